"""A policy of your own, in one file."""

from dataclasses import dataclass

from distbandit import Allocation, Policy, State


@dataclass
class ExploreFirst(Policy):
    """Spend a share of the horizon evenly, and the rest on the best mean."""

    share: float = 0.1

    def allocate(self, state: State) -> Allocation:
        if state.batch == 0:
            size = max(int(self.share * state.horizon), len(state.alive))
            return Allocation(state.split(size, state.alive))
        best = state.alive & (state.means == state.means[state.alive].max())
        return Allocation(state.split(state.left, best))
