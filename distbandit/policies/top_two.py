"""Top-two Thompson sampling (Russo 2016), in batches: for finding the best arm rather than earning."""

import math

import numpy as np

from distbandit.beliefs.win import win_probabilities
from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.proving import pulls_to_prove
from distbandit.policies.racing import race
from distbandit.policies.schedules import learning_size


class TopTwo(Policy):
    """Half of a batch goes to arms as they are likely to be best, half to their likely challengers."""

    needs_range, takes_batch_size = False, True

    def allocate(self, state: State) -> Allocation:
        size = learning_size(state)
        if not state.heard[state.alive].any() or np.count_nonzero(state.alive) == 1:
            return Allocation(state.split(size, state.alive))

        if cases := state.cases:
            return Allocation(race(state, size, *cases))

        chances, shortfall = state.verdict.win_probability, state.verdict.shortfall
        if shortfall is not None and (lacking := pulls_to_prove(state, size, shortfall)).any():
            if size < state.left and not state.batch_size:  # A batch that would prove more than is asked is cut short.
                size = min(size, math.ceil(2 * lacking.sum()))
            return Allocation(state.split(size, chances + lacking / lacking.sum()))

        leader = np.arange(len(chances)) == chances.argmax()
        rivals = np.where(leader, 0, chances)
        odds = rivals / (1 - rivals)
        if rivals.sum() < 1e-9:  # Too small to tell apart, so ask who would win without the leader.
            others, (means, stds) = state.alive & ~leader, state.belief
            rivals[others] = win_probabilities(means[others], stds[others])
        # w_i = q_i (1 + the sum over j != i of q_j / (1 - q_j)), with the leader's term kept finite.
        weights = chances * (1 + odds.sum() - odds) + chances.max() * rivals / rivals.sum()
        return Allocation(state.split(size, weights))
