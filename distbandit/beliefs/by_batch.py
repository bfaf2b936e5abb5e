"""The design for drift, in which each batch may lift or lower all arms alike."""

from collections.abc import Sequence

import numpy as np

from distbandit.beliefs import drift
from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.cached import cached
from distbandit.beliefs.independent import Independent
from distbandit.beliefs.means import Means
from distbandit.beliefs.sample import Sample, sample
from distbandit.beliefs.tally import PULLS, Tally

FLOOR, ALL_FLOORS = 0.02, 0.1
"""Only pulls in one batch compare arms. So each arm has this share of it, or all together that one."""


class ByBatch(Independent):
    """Pulls are numbered as independent ones are, and each batch's tally is kept."""

    has_blocks = True
    _parts: tuple[Tally, ...] = ()

    def add(self, part: Tally, asked: Ints) -> None:
        super().add(part, asked)
        if part[PULLS].any():
            self._parts += (part.copy(),)

    def belief(self, reading: Reading) -> Belief:
        if not self._parts:
            return super().belief(reading)
        return BeliefByBatch(self.tally, reading, self._parts)

    def least_share(self, arms: int) -> float:
        return min(FLOOR, ALL_FLOORS / arms)


class BeliefByBatch(Belief):
    """What the `parts`, a tally for each batch, say of each arm's mean at the batches' average level."""

    most_endings = 2  # No arm is ever left alone. It ends at its floor, or among the leaders.

    def __init__(self, total: Tally, reading: Reading, parts: Sequence[Tally]) -> None:
        super().__init__(total, reading)
        self._levels, self._parts = drift.fit(parts, total), parts
        self._top = int(np.where(self.alive & self.heard, self._levels.means * self.scale.unit, -np.inf).argmax())

    @cached
    def sample(self) -> Sample:
        return self._levelled(self._top)

    def beside(self, arm: int) -> Means:
        return self.means if arm == self._top else self._fit(self._levelled(arm))

    def _levelled(self, reference: int) -> Sample:
        return sample(drift.levelled(self._levels, self._parts, self._total, reference), self.scale)
