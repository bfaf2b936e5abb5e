"""Beta Thompson sampling with the posterior frozen for each batch: the common practice."""

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.policies.base import Allocation, Policy, State, check_pull_by_pull
from distbandit.policies.sampling import best_beta
from distbandit.policies.schedules import geometric, next_size


class BatchedTS(Policy):
    """Batches grow geometrically from two pulls an arm to the horizon; each later pull is sampled."""

    takes_batch_size = True

    def allocate(self, state: State) -> Allocation:
        size = state.batch_size or next_size(
            geometric(2 * len(state.alive), state.horizon, state.batches), state.batch, state.spent
        )
        if state.batch == 0:
            return Allocation(state.split(size, state.alive))
        counts, means = state.pulls[state.alive], state.means[state.alive]
        pulls = np.zeros(len(state.alive), np.int64)
        pulls[state.alive] = _sample(counts * means, counts * (1 - means), size, state.rng)
        return Allocation(pulls)

    def check(self, arms: int, horizon: int) -> None:
        check_pull_by_pull(arms, horizon)


@compiled
def _sample(successes: Floats, failures: Floats, size: int, rng: np.random.Generator) -> Ints:
    pulls = np.zeros(len(successes), np.int64)
    for _ in range(size):
        pulls[best_beta(successes, failures, rng)] += 1
    return pulls
