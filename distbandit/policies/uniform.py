"""An A/B/n test."""

from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.schedules import geometric, next_size
from distbandit.policies.top_two import OPENING_PULLS


class Uniform(Policy):
    """Split the horizon evenly: in one batch, or on top-two's grid if the job may stop early."""

    needs_range = False

    def allocate(self, state: State) -> Allocation:
        first = OPENING_PULLS * len(state.alive) if state.may_stop else state.horizon
        size = next_size(geometric(first, state.horizon, state.batches), state.batch, state.spent)
        return Allocation(state.split(size, state.alive))
