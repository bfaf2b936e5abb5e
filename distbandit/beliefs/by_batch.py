"""The design for drift, in which each batch may lift or lower all arms alike."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from distbandit.beliefs import drift, tally
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.cached import cached
from distbandit.beliefs.independent import Independent
from distbandit.beliefs.means import Means
from distbandit.beliefs.sample import Sample, sample
from distbandit.beliefs.tally import PULLS, SUM, Tally

FLOOR, ALL_FLOORS = 0.02, 0.1
"""Only pulls in one batch compare arms. So each arm has this share of it, or all together that one."""


class ByBatch(Independent):
    """Pulls are numbered as independent ones are, and each batch's tally is kept.

    A question about a fixed value is about batches to come, so for it the batches made are a sample.
    """

    has_blocks = True
    _parts: tuple[Tally, ...] = ()

    def __init__(self, arms: int, is_sample: bool = False) -> None:
        super().__init__(arms)
        self._is_sample = is_sample

    def add(self, part: Tally, asked: Ints) -> None:
        super().add(part, asked)
        if part[PULLS].any():
            self._parts += (part.copy(),)

    def scaled(self, sizes: Floats) -> Self:
        other = super().scaled(sizes)
        other._parts = tuple(tally.scaled(part, sizes) for part in self._parts)
        return other

    def belief(self, reading: Reading) -> Belief:
        if not self._parts:
            return super().belief(reading)
        return BeliefByBatch(self.tally, reading, self._parts, self._is_sample)

    def least_share(self, arms: int) -> float:
        return min(FLOOR, ALL_FLOORS / arms)


class BeliefByBatch(Belief):
    """What the `parts`, a tally for each batch, say of each arm's mean at the batches' average level."""

    anchor: int
    most_endings = 2  # No arm is ever left alone. It ends at its floor, or among the leaders.

    def __init__(self, total: Tally, reading: Reading, parts: Sequence[Tally], is_sample: bool) -> None:
        super().__init__(total, reading)
        self._parts, self._level, self._pivot = parts, drift.Level(0.0, 0.0, is_factor=False), 0.0
        self._levels = self._at_usual_level(reading.swing) if is_sample else drift.fit(parts, total)
        # Arms are levelled against the leader, or if means matter on their own, against the arm that is best known.
        merit = total[PULLS] if is_sample else self._levels.means * self.scale.unit
        self.anchor = int(np.where(self.alive & self.heard, merit, -np.inf).argmax())

    def _at_usual_level(self, swing: float) -> drift.Fit:
        """Where most rewards are at the top of their range, it is what they lack that moves by a factor."""
        total, parts, (low, high) = self._total, self._parts, self.scale.bounds or (0.0, 1.0)
        is_mirrored = self.ends.known and total[SUM].sum() > total[PULLS].sum() * (low + high) / 2
        if is_mirrored:
            self._pivot = high
            total, parts = tally.mirrored(total, high), [tally.mirrored(part, high) for part in parts]
        found = drift.fit(parts, total)
        self._level = level = drift.typical(found, parts, total, swing)
        means = found.means + level.shift * (found.means if level.is_factor else 1)
        return found._replace(means=high - means if is_mirrored else means)

    @cached
    def sample(self) -> Sample:
        return self._levelled(self.anchor)

    def beside(self, arm: int) -> Means:
        return self.means if arm == self.anchor else self._fit(self._levelled(arm))

    def level_variance(self, values: Floats | float, of_gap: bool = False) -> Floats | float:
        origin, unit, _ = self.scale
        if self._level.is_factor:
            return self._level.variance * (values if of_gap else values + (origin - self._pivot) / unit) ** 2
        return 0.0 if of_gap else self._level.variance / unit**2

    def _levelled(self, reference: int) -> Sample:
        return sample(drift.levelled(self._levels, self._parts, self._total, reference), self.scale)
