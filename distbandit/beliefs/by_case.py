"""The design for a finite test set, in which each case may lift or lower all arms alike."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.design import Design, Due
from distbandit.beliefs.paired_belief import PairedBelief
from distbandit.beliefs.pulls import FAILED, Pulls, joined, spelled_out, starts
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SUM

FIRST_CASES = 8  # The fewest that a new arm meets while the others catch up.


class ByCase(Design):
    """All arms go through the cases in one order. `layers` counts the first pulls, and each layer that was added.

    Cases that are a sample stand for more like them, so no mean becomes exact.
    """

    is_finite = has_blocks = True

    def __init__(self, arms: int, layers: Sequence[int], repeats: int = 1, is_sample: bool = False) -> None:
        super().__init__(arms, sum(layers))
        self._cells, self._is_sample = Cells.untried(arms, layers, repeats), is_sample

    def add_pulls(self, pulls: Pulls) -> None:
        self._cells = self._cells.filled(pulls)
        self.reached = self._cells.counts

    def expect(self, pending: Ints) -> None:
        """A guess is the arm's mean, and the ease of the case. Cells beyond the guesses are met, with no reward."""
        total, pending = self.tally, np.minimum(pending, self.room)
        (arms, nths), indexes = spelled_out(pending), self._cells.next(pending)
        means, counts = total[SUM] / np.maximum(total[PULLS], 1), np.minimum(pending, total[PULLS])
        guesses = np.clip(means[arms] + self._cells.ease(indexes, means), total[LOW, arms], total[HIGH, arms])
        is_guessed = nths < counts[arms]
        sums = np.bincount(arms[is_guessed], guesses[is_guessed], len(pending))
        self._add_guesses(counts, sums / np.maximum(counts, 1))
        self.add_pulls(Pulls(arms, indexes, np.where(is_guessed, guesses, FAILED)))

    def scaled(self, sizes: Floats) -> Self:
        other, cells = super().scaled(sizes), self._cells
        other._cells = cells._replace(rewards=cells.rewards / np.repeat(sizes, cells.counts))
        return other

    def belief(self, reading: Reading) -> Belief:
        return PairedBelief(self.tally, reading, self._cells, self._is_sample)

    def lay_out(self, asked: Ints, made: Iterable[Pulls] = ()) -> Due:
        pulls = joined(made)
        counts = self.extent(pulls)
        indexes, offsets = self._cells.filled(pulls).next(asked - counts), starts(asked - counts) - counts

        def due(arms: Ints, nths: Ints) -> tuple[Ints, Ints]:
            is_due = nths >= counts[arms]
            return arms[is_due], indexes[(offsets[arms] + nths)[is_due]]

        return due

    def extent(self, made: Pulls) -> Ints:
        return np.bincount(made.arms, minlength=len(self.reached))

    @property
    def room(self) -> Ints:
        return super().room + self._cells.gaps

    def catch_up(self, alive: Bools) -> Ints | None:
        """Cases that were added lie among those that an arm has met. Until it meets them, its sample is not fair."""
        gaps = np.where(alive, self._cells.gaps, 0)
        if not gaps.any():
            return None
        is_new = alive & (self.tally[PULLS] == 0)
        return np.where(is_new, np.minimum(max(gaps.max(), FIRST_CASES), self.room), gaps)

    def failed_indexes(self) -> Ints:
        return self._cells.failed_indexes()
