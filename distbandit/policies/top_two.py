"""Top-two Thompson sampling (Russo 2016), in batches: for finding the best arm rather than earning."""

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.win import win_probabilities
from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.racing import race, settle
from distbandit.policies.schedules import learning_size
from distbandit.policies.shortlist import is_stop_in_sight, shortlist

FINALISTS = 8  # The shortlist of independent arms narrows to so many.
FEW_BATCHES = 10  # A race to a probability plans for half of those beyond this, since each batch is a wait.


class TopTwo(Policy):
    """Half of a batch goes to arms as they are likely to be best, half to their likely challengers.

    On the way to a stop, and under any other question, each arm gets the pulls that its part of the answer needs.
    """

    needs_range, takes_batch_size = False, True
    takes_find = takes_require = True

    def allocate(self, state: State) -> Allocation:
        size, verdict = _size(state), state.verdict
        if not (size and state.heard[state.alive].any()) or (verdict.seeks_best and np.count_nonzero(state.alive) == 1):
            return Allocation(state.split(size, state.alive))

        # Looking for rare rewards comes last, unless the batch can easily spare the pulls, or no other will follow.
        lacking, is_settling = verdict.lacking.astype(np.int64), _is_settling(state)
        is_last_chance = is_settling and state.cases and state.batch + 1 == state.batches and lacking.sum() < size
        if verdict.is_sure and lacking.any() and not is_last_chance:
            return Allocation(state.split(state.batch_size or lacking.sum(), lacking))
        if lacking.sum() > size / 2 and not is_last_chance:
            lacking = np.zeros_like(lacking)
        size -= int(lacking.sum())
        if is_settling:
            return Allocation(lacking + settle(state, size, lacking))
        if cases := state.cases:
            counts, room = cases
            return Allocation(lacking + race(state, size, counts + lacking, room - lacking))
        return Allocation(lacking + _split(state, size))


def _is_settling(state: State) -> bool:
    """Win probabilities find the best arm where no stop is near, and race it to a probability on a test set."""
    if not state.verdict.seeks_best:
        return True
    if not state.may_stop or (state.cases and state.verdict.confidence_needed):
        return False
    return is_stop_in_sight(state) or bool((shortlist(state, FINALISTS) == state.alive).all())


def _size(state: State) -> int:
    if not (state.cases and state.verdict.confidence_needed):
        return learning_size(state)
    planned = learning_size(state, min(state.batches, (state.batches + FEW_BATCHES) // 2))
    return planned or (state.left if state.batch < state.batches else 0)


def _split(state: State, size: int) -> Ints:
    chances, (means, stds) = state.verdict.win_probability, state.belief
    if (state.alive & ~(arms := shortlist(state, FINALISTS))).any():
        chances = np.zeros(len(means))
        chances[arms] = win_probabilities(means[arms], stds[arms])

    leader = np.arange(len(chances)) == chances.argmax()
    rivals = np.where(leader, 0, chances)
    odds = rivals / (1 - rivals)
    if rivals.sum() < 1e-9:  # Too small to tell apart, so ask who would win without the leader.
        others = state.alive & ~leader
        rivals[others] = win_probabilities(means[others], stds[others])
    # w_i = q_i (1 + the sum over j != i of q_j / (1 - q_j)), with the leader's term kept finite.
    return state.split(size, chances * (1 + odds.sum() - odds) + chances.max() * rivals / rivals.sum())
