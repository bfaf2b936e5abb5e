"""The rewards of a test set that was run in full, which are looked up rather than drawn."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distbandit import limits
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.measured import COST, REWARD, SECONDS
from distbandit.beliefs.pulls import FAILED, Pulls
from distbandit.errors import InputError
from distbandit.spec.answer import Extras
from distbandit.spec.cases import Cases
from distbandit.spec.simulated.resampled import Resampled, weighted
from distbandit.spec.simulated.source import Distribution, Source

Outputs = NDArray[np.object_]


class Recorded(Resampled):
    """Each matrix has a row for each arm and a column for each case."""

    cases: Cases

    def __init__(
        self,
        distributions: list[Distribution],
        means: Floats,
        cases: Cases,
        matrix: Floats,
        measures: Mapping[str, Floats],
        outputs: Outputs | None,
    ) -> None:
        super().__init__(distributions, means)
        self.cases, self.matrix, self.measures, self.outputs = cases, matrix, measures, outputs

    def arranged(self, rows: list[int], means: Floats, cases: Cases | None) -> Source:
        assert cases
        columns = {case: place for place, case in enumerate(self.cases.ids)}
        cells = np.ix_(rows, [columns[case] for case in cases.ids])
        measures = {name: matrix[cells] for name, matrix in self.measures.items()}
        outputs = None if self.outputs is None else self.outputs[cells]
        return Recorded([self._distributions[row] for row in rows], means, cases, self.matrix[cells], measures, outputs)

    def scoring(self, if_failed: float) -> "Recorded":
        """Count each missing cell with this reward in the means. Its pull still fails, and is scored as any is."""
        full = np.where(self.matrix == FAILED, if_failed, self.matrix)
        scored = from_matrix(list(map(str, range(len(full)))), self.cases.ids, full, {}, None)
        return Recorded(scored.distributions(), scored.means, self.cases, self.matrix, self.measures, self.outputs)

    def signature(self) -> bytes:
        parts = [super().signature(), "\0".join(["", *self.cases.ids]).encode(), self.matrix.astype("<f4").tobytes()]
        parts += [name.encode() + self.measures[name].astype("<f4").tobytes() for name in sorted(self.measures)]
        return b"".join(parts)


class Playback:
    """Plays the cases in the order that a run with this seed has them in. Each method takes arms and indexes."""

    def __init__(self, source: Recorded, seed: int) -> None:
        self._source, self._order = source, source.cases.order(seed)
        self.measure_names = list(source.measures)

    def _rows_of(self, indexes: Ints) -> Ints:
        return self._order.at(indexes)[0]

    def __call__(self, arms: Ints, indexes: Ints) -> Pulls:
        return Pulls(arms, indexes, self._source.matrix[arms, self._rows_of(indexes)])

    def measures(self, arms: Ints, indexes: Ints) -> dict[str, Floats]:
        """Give the reward and the other measures, with NaN for none."""
        cells = arms, self._rows_of(indexes)
        rewards = self._source.matrix[cells]
        others = {name: matrix[cells] for name, matrix in self._source.measures.items()}
        return {REWARD: np.where(rewards > FAILED, rewards, np.nan), **others}

    def answers(self, arms: Ints, indexes: Ints) -> tuple[list[float | None] | None, list[Extras | None] | None]:
        """Give the pulls' seconds, and the rest of their answers as an oracle would."""
        if not self.measure_names and self._source.outputs is None:
            return None, None
        columns = {
            name: [None if math.isnan(value) else value for value in values.tolist()]
            for name, values in self.measures(arms, indexes).items()
            if name != REWARD
        }
        nothing: list[Any] = [None] * len(arms)
        seconds, costs = columns.pop(SECONDS, None), columns.pop(COST, nothing)
        outputs = nothing if self._source.outputs is None else self._source.outputs[arms, self._rows_of(indexes)]
        return seconds, [
            Extras(cost, output, {name: value for name in columns if (value := columns[name][row]) is not None})
            for row, (cost, output) in enumerate(zip(costs, outputs, strict=True))
        ]

    def affordable(self, arms: Ints, indexes: Ints, left: float) -> int:
        """Count the first of these pulls that start while some of a budget is `left`."""
        costs = np.nan_to_num(self.measures(arms, indexes)[COST])
        return int(np.searchsorted(np.cumsum(costs) - costs, left * (1 - 1e-6)))


def from_matrix(
    arms: Sequence[str], ids: Sequence[str], matrix: Floats, measures: Mapping[str, Floats], outputs: Outputs | None
) -> Recorded:
    """Check a matrix in which NaN stands for a pull that fails."""
    if matrix.shape != (len(arms), len(set(ids))) or len(ids) != len(set(ids)):
        raise InputError("the rewards need a row for each arm and a column for each case, and no case may repeat.")
    for name, other in {**measures, "output": matrix if outputs is None else outputs}.items():
        if other.shape != matrix.shape:
            raise InputError(f'"{name}" needs a row for each arm and a column for each case, as the rewards have.')
    for name, other in measures.items():
        least = 0 if name in (COST, SECONDS) else -limits.REWARD
        if len(outside := np.argwhere((other < least) | (other > limits.REWARD))):
            arm, case = outside[0]
            cell = f'arm "{arms[arm]}" on case "{ids[case]}"'
            raise InputError(f"the {name} of {cell} is {other[arm, case]:g}, outside [{least:g}, {limits.REWARD:g}].")
    known = [row[~np.isnan(row)] for row in matrix]
    for arm, row in zip(arms, known, strict=True):
        if not len(row):
            raise InputError(f'arm "{arm}" has no reward on any case.')
    distributions = weighted(arms, [np.unique(row, return_counts=True) for row in known]).distributions()
    means = np.array([math.fsum(row) / len(row) for row in known])  # Exact sums keep ties.
    return Recorded(distributions, means, Cases(ids), np.where(np.isnan(matrix), FAILED, matrix), measures, outputs)
