"""Batched successive elimination (Gao, Han, Ren and Zhou 2019), on two grids.

Karpov and Zhang's text swaps the names BSE and BAE. These follow their results.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.schedules import geometric, minimax, next_size


@dataclass(frozen=True)
class Elimination(Policy):
    """Survivors share a batch equally, and the best of them gets the last batch.

    An arm is dropped once it trails the best by sqrt(gamma ln(TN) / pulls).
    """

    gamma: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.gamma < math.inf:
            raise ValueError(f"gamma must be above 0 and finite; got {self.gamma}")

    @abstractmethod
    def grid(self, horizon: int, batches: int) -> tuple[int, ...]:
        """List the ends of the batches."""

    def allocate(self, state: State) -> Allocation:
        arms = len(state.alive)
        size = next_size(self.grid(state.horizon, state.batches), state.batch, state.spent)
        if state.batch == 0:
            return Allocation(state.split(max(size, arms), state.alive))
        means = np.where(state.alive, state.means, -np.inf)
        if size == state.left:
            alive = np.arange(arms) == state.rng.choice(np.flatnonzero(means == means.max()))
        else:
            alive = means.max() - means < np.sqrt(self.gamma * math.log(state.horizon * arms) / state.pulls)
        return Allocation(state.split(size, alive), alive)


class BSE(Elimination):
    """Elimination on BTSI's minimax grid."""

    def grid(self, horizon: int, batches: int) -> tuple[int, ...]:
        return minimax(horizon, batches)


class BAE(Elimination):
    """Elimination on the geometric grid T^(m/M)."""

    def grid(self, horizon: int, batches: int) -> tuple[int, ...]:
        return geometric(horizon ** (1 / batches), horizon, batches)
