"""The design in which no pull shares anything with another."""

from collections.abc import Iterable

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.design import Design, Due
from distbandit.beliefs.pulls import Pulls, starts
from distbandit.beliefs.tally import Tally


class Independent(Design):
    """Each batch takes the next indexes of each arm, and one tally holds all that is known."""

    def add(self, part: Tally, asked: Ints) -> None:
        super().add(part, asked)
        self.reached = self.reached + asked

    def belief(self, reading: Reading) -> Belief:
        return Belief(self.tally, reading)

    def lay_out(self, asked: Ints, made: Iterable[Pulls] = ()) -> Due:
        first, offsets, is_made = self.reached, starts(asked), np.zeros(asked.sum(), bool)
        for block in made:
            is_made[offsets[block.arms] + block.indexes - first[block.arms]] = True

        def due(arms: Ints, nths: Ints) -> tuple[Ints, Ints]:
            is_due = ~is_made[offsets[arms] + nths]
            return arms[is_due], (first[arms] + nths)[is_due]

        return due

    def extent(self, made: Pulls) -> Ints:
        asked = np.zeros_like(self.reached)
        np.maximum.at(asked, made.arms, made.indexes + 1 - self.reached[made.arms])
        return asked
