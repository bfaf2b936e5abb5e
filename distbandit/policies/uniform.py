"""An A/B/n test."""

from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.schedules import learning_grid, next_size


class Uniform(Policy):
    """Split the horizon evenly: in one batch, or on top-two's grid if the job may stop early."""

    needs_range = False

    def allocate(self, state: State) -> Allocation:
        ends = learning_grid(len(state.alive), state.horizon, state.batches if state.may_stop else 1)
        size = next_size(ends, state.batch, state.spent)
        if not size and state.batch < state.batches:  # Pulls are left over, such as a retired arm's.
            size = state.left
        return Allocation(state.split(size, state.alive))
