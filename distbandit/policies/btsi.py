"""Batched-TS-I, Algorithm 2 of Karpov and Zhang: batches on the minimax grid."""

from dataclasses import dataclass

from distbandit.policies.base import Allocation, State
from distbandit.policies.schedules import minimax, next_size
from distbandit.policies.thompson import BatchedThompson


@dataclass(frozen=True)
class BTSI(BatchedThompson):
    """The first batch is uniform, as in the paper's experiments; `opening_batch` is Algorithm 2 as printed."""

    opening_batch: bool = False

    def allocate(self, state: State) -> Allocation:
        arms = len(state.alive)
        if self.opening_batch:
            ends = (arms, *(arms + end for end in minimax(state.horizon - arms, state.batches)))
        else:
            ends = minimax(state.horizon, state.batches)
        size = next_size(ends, state.batch, state.spent)
        if state.batch == 0:
            return Allocation(state.split(max(size, arms), state.alive))
        alive = self.survivors(state)
        return Allocation(state.split(size, state.win_probability * alive), alive)
