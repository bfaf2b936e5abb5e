"""Improved UCB (Auer and Ortner 2010), one round a batch."""

import math

import numpy as np

from distbandit.policies.base import Allocation, Policy, State


class UCBI(Policy):
    """With d = 1, 1/2, 1/4, ... top each survivor up to n = ceil(2 ln(T d^2) / d^2) pulls.

    Then drop the arms with mean + r < max(mean) - r, where r = sqrt(ln(T d^2) / 2n). The rounds
    end when T d^2 < e, and the best survivor gets what remains.
    """

    def allocate(self, state: State) -> Allocation:
        def log_term(batch: int) -> float:
            return math.log(state.horizon) - batch * math.log(4)

        def target(batch: int) -> int:
            return math.ceil(2 * log_term(batch) * 4.0**batch)

        if state.batch == 0:
            return Allocation(state.split(max(target(0), 1) * len(state.alive), state.alive))
        means = np.where(state.alive, state.means, -np.inf)
        if log_term(state.batch) < 1:
            alive = np.arange(len(means)) == state.rng.choice(np.flatnonzero(means == means.max()))
            return Allocation(state.split(state.left, alive), alive)
        radius = math.sqrt(log_term(state.batch - 1) / (2 * target(state.batch - 1)))
        alive = means + radius >= means.max() - radius
        missing = np.where(alive, np.maximum(target(state.batch) - state.pulls, 1), 0)
        return Allocation(state.split(missing.sum(), missing), alive)
