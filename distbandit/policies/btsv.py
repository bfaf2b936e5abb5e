"""A batched policy for earning that learns each arm's variance, and so takes rewards in any unit.

btsd assumes a variance of 1, which for click rates is some 60 times too much.
"""

import math

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.schedules import growth, learning_grid, learning_size, most_growth

# These were fitted on random instances, and benchmarks/regret.py checks them on fresh ones.
# AHEAD_IN_SENDS was tuned on the click rates of benchmarks/drift.py.
AHEAD = 20.0  # Exploring is planned for a run this many times as long as the one so far, or for the pulls that remain.
AHEAD_IN_SENDS = 3.0  # The same for batches of a set size, whose winner is kept after the last of them.
BASE, SLOPE = 2.45, 1 / 3  # Of the evidence that rules an arm out.
LATE = 3.0  # The pulls that remain count for this many times fewer, since a close rival that wins gains little.
OPTIMISM = 2.0  # Standard errors. Rivals wait while the leader's own mean is in doubt, since its pulls cost nothing.
OPTIMISM_CUT = 2.5  # Times ln(growth), taken off that. Where batches grow fast, there are too few of them to wait.
SUSPECT = 0.02  # The share of a batch that an arm may have, to show whether it breaks a limit.


class BTSV(Policy):
    """Give each arm the pulls that it lacks to be ruled out, and the rest of the batch to the best mean.

    This is KL-UCB+ (Garivier and Cappe 2011) solved for the pulls, so that a whole batch can be planned at once. No arm
    is dropped. Exploring pays only in later batches, so it fades as they run out, and the last batch has none.

    Under limits, the best mean is that of an arm that seems to keep them. An arm that seems to break one gets a share
    no larger than its chance of keeping it, and none once it is shown not to.
    """

    needs_range, takes_batch_size, takes_require = False, True, True

    def allocate(self, state: State) -> Allocation:
        size, eligible = learning_size(state), state.verdict.eligible
        known = state.alive & state.heard & (eligible >= 0.5)
        if size == 0 or not known.any():
            return Allocation(state.split(size, state.alive * eligible))

        means = np.where(known, state.belief[0], -np.inf)
        leader = int(means.argmax())
        leaders = means == means[leader]
        # An estimate that is due many more pulls may be wrong, so an arm grows at most three times as fast as the run.
        first = state.batch_size or learning_grid(len(means), state.horizon, state.batches)[0]
        most = np.maximum(state.pulls * (3 * growth(size, state.spent)), first / len(means))
        shares = np.minimum(np.maximum(_due(state, leader, size) - state.pulls, 0), most)
        if state.may_stop and size < state.left:  # A stop asks for more evidence than earning does.
            asked = state.verdict.pulls_needed(most_growth(size, state)) - state.pulls
            shares = np.maximum(shares, state.verdict.lacking if state.verdict.is_sure else asked)
        shares = np.where(eligible < 0.5, np.minimum(shares, size * np.maximum(eligible, SUSPECT)), shares)
        shares[leaders | ~state.alive | (eligible == 0)] = 0
        rest = max(size - shares.sum(), shares.max())
        return Allocation(state.split(size, np.where(leaders, rest / np.count_nonzero(leaders), shares)))


def _due(state: State, leader: int, size: int) -> Floats:
    """Give the pulls at which each arm's evidence against matching the leader would reach the bar.

    With t pulls to plan for, an arm with n is worth at most ln(t / n) nats, and less where many arms share them.
    """
    pulls, (means, stds) = state.pulls, state.belief
    made, late = state.spent + size, max(LATE / growth(size, state.spent), 1)  # With few batches, a mistake stays.
    ahead = AHEAD_IN_SENDS * made if state.batch_size else min(AHEAD * made, (state.left - size) / late)
    worth = np.log(np.maximum(ahead / pulls, 1))
    bar = np.minimum(worth, BASE + SLOPE * (worth - math.log(len(pulls))))
    optimism = OPTIMISM - OPTIMISM_CUT * math.log(growth(size, state.spent))
    target = min(
        means[leader] + optimism * stds[leader] * math.sqrt(pulls[leader] / (pulls[leader] + size)),
        state.ceiling - (state.ceiling - state.means.min()) / (pulls[leader] + 2),
    )
    due: Floats = bar / np.maximum(state.evidence_per_pull(target, leader), 1e-100)
    return due
