"""The rewards of a test set that was run in full, which are looked up rather than drawn."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.pulls import FAILED, Pulls
from distbandit.errors import InputError
from distbandit.spec.cases import Cases
from distbandit.spec.simulated.resampled import Resampled, weighted
from distbandit.spec.simulated.source import Distribution, Source

Playback = Callable[[Ints, Ints], Pulls]
"""Makes the pulls that have these arms and indexes."""


class Recorded(Resampled):
    """The matrix has a row for each arm and a column for each case."""

    cases: Cases

    def __init__(self, distributions: list[Distribution], means: Floats, cases: Cases, matrix: Floats) -> None:
        super().__init__(distributions, means)
        self.cases, self._matrix = cases, matrix

    def playback(self, seed: int) -> Playback:
        """Play the cases in the order that a run with this seed has them in."""
        rows_of = self.cases.shuffled(seed)
        return lambda arms, indexes: Pulls(arms, indexes, self._matrix[arms, rows_of(indexes)])

    def arranged(self, rows: list[int], means: Floats, cases: Cases | None) -> Source:
        assert cases
        columns = {case: place for place, case in enumerate(self.cases.ids)}
        matrix = self._matrix[np.ix_(rows, [columns[case] for case in cases.ids])]
        return Recorded([self._distributions[row] for row in rows], means, cases, matrix)

    def scoring(self, if_failed: float) -> "Recorded":
        """Count each missing cell with this reward in the means. Its pull still fails, and is scored as any is."""
        full = np.where(self._matrix == FAILED, if_failed, self._matrix)
        scored = from_matrix(list(map(str, range(len(full)))), self.cases.ids, full)
        return Recorded(scored.distributions(), scored.means, self.cases, self._matrix)

    def signature(self) -> bytes:
        return super().signature() + "\0".join(["", *self.cases.ids]).encode() + self._matrix.astype("<f4").tobytes()


def from_matrix(arms: Sequence[str], ids: list[str], matrix: Floats) -> Recorded:
    """Check a matrix in which NaN stands for a pull that fails."""
    if matrix.shape != (len(arms), len(set(ids))) or len(ids) != len(set(ids)):
        raise InputError("the rewards need a row for each arm and a column for each case, and no case may repeat.")
    known = [row[~np.isnan(row)] for row in matrix]
    for arm, row in zip(arms, known, strict=True):
        if not len(row):
            raise InputError(f'arm "{arm}" has no reward on any case.')
    distributions = weighted(arms, [np.unique(row, return_counts=True) for row in known]).distributions()
    means = np.array([math.fsum(row) / len(row) for row in known])  # Exact sums keep ties.
    return Recorded(distributions, means, Cases(ids), np.where(np.isnan(matrix), FAILED, matrix))
