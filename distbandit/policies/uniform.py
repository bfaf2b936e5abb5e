"""An A/B/n test."""

from distbandit.policies.base import Allocation, Policy, State
from distbandit.policies.schedules import learning_size


class Uniform(Policy):
    """Split the horizon evenly: in one batch, or on top-two's grid if the job may stop early."""

    needs_range, takes_batch_size = False, True
    takes_find = takes_require = True

    def allocate(self, state: State) -> Allocation:
        size = learning_size(state, None if state.may_stop else 1)
        if not size and state.batch < state.batches:  # Pulls are left over, such as a retired arm's.
            size = state.left
        return Allocation(state.split(size, state.alive))
