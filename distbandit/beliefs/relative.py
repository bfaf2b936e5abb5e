"""The belief about an amount, such as a cost or a time, of which one arm may have a hundred times another's."""

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.cached import cached
from distbandit.beliefs.design import Design
from distbandit.beliefs.means import Means
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SUM

SMALLEST = 1e-100  # Its square is still a number.
LEVEL = 2.0  # What each arm's mean is brought to. At 1, fixed prices would pass for rewards of 0 or 1.


class RelativeBelief(Belief):
    """The design fits each arm's values as multiples of their own mean, so a costly arm's noise stays its own."""

    def __init__(self, design: Design, reading: Reading) -> None:
        total = design.tally
        super().__init__(total, reading)
        means = np.where(total[LOW] == total[HIGH], total[LOW], total[SUM] / np.maximum(total[PULLS], 1))
        self._sizes = (
            np.maximum(np.where(means > 0, means, means[means > 0].min(initial=means.max())), SMALLEST) / LEVEL
        )
        self._multiples = design.scaled(self._sizes).belief(reading)
        self.looks = self._multiples.looks

    @cached
    def means(self) -> Means:
        return self._multiples.means.times(self._sizes)

    @property
    def as_shown(self) -> Means:
        """An interval allows for the arm's own extremes alone, so a fixed price has none to speak of."""
        means = self.means
        ends = np.where(self.heard, self._total[[LOW, HIGH]] / self.scale.unit, means.value)
        step = means.noise / (1 + means.noise)
        rise, fall = np.maximum((ends.max(0) - means.value, means.value - ends.min(0)), 0) * step
        return means._replace(rise=rise, fall=fall)

    def beside(self, arm: int) -> Means:
        return self._multiples.beside(arm).times(self._sizes)

    @property
    def exact(self) -> Bools:
        return self._multiples.exact

    def level_variance(self, values: Floats | float, of_gap: bool = False) -> Floats | float:
        return self._multiples.level_variance(values, of_gap)  # It is a share of the value, whatever the size.

    def may_rise(self, leader: int) -> Bools:
        return self._multiples.may_rise(leader) & (not self.ends.is_capped)

    def chance_to_miss_rare(self) -> Floats:
        return self._multiples.chance_to_miss_rare()

    def pulls_to_meet_rare(self, chance: float) -> Floats:
        return self._multiples.pulls_to_meet_rare(chance)
