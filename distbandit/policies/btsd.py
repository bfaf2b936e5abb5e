"""Batched-TS-D, Algorithm 1 of Karpov and Zhang: batches that grow by the factor T^(1/M)."""

import math

import numpy as np

from distbandit.policies.base import Allocation, State
from distbandit.policies.schedules import snap
from distbandit.policies.thompson import BatchedThompson


class BTSD(BatchedThompson):
    """Pull each arm once; then batch r = 1..M has survivors x T^(r/M) pulls, split by win probability."""

    def allocate(self, state: State) -> Allocation:
        if state.batch == 0:
            return Allocation(state.split(len(state.alive), state.alive))
        alive = self.survivors(state)
        growth = state.horizon ** (state.batch / state.batches)
        size = math.ceil(snap(int(np.count_nonzero(alive)) * growth)) if state.batch <= state.batches else 0
        return Allocation(state.split(size, state.win_probability * alive), alive)
