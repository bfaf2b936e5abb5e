"""A package of someone else's, which adds a worker and a policy."""

from dataclasses import dataclass

from distbandit import Allocation, Oracle, Policy


class Dice(Oracle):
    throws: int = 1

    def open(self):
        return lambda pull: pull.rng.integers(1, int(pull.arm) + 1, self.throws).sum()


@dataclass
class Greedy(Policy):
    needs_range = False
    first: int = 10

    def allocate(self, state):
        if state.batch == 0:
            return Allocation(state.split(self.first * len(state.alive), state.alive))
        return Allocation(state.split(state.left, state.means == state.means.max()))
