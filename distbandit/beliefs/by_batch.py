"""The design for drift, in which each batch may lift or lower all arms alike."""

from collections.abc import Sequence

import numpy as np

from distbandit.beliefs import drift
from distbandit.beliefs.arrays import Bools, Ints
from distbandit.beliefs.belief import Belief, Posterior
from distbandit.beliefs.independent import Independent
from distbandit.beliefs.intervals import Estimates, estimates
from distbandit.beliefs.sample import Scale
from distbandit.beliefs.tally import PULLS, Tally

FLOOR, ALL_FLOORS = 0.02, 0.1
"""Only pulls in one batch compare arms. So each arm has this share of it, or all together that one."""
LIFT_STRETCH = 1.1  # In place of the intervals' own, since the floor keeps pulling an arm that looks bad.


class ByBatch(Independent):
    """Pulls are numbered as independent ones are, and each batch's tally is kept."""

    has_blocks = True
    _parts: tuple[Tally, ...] = ()

    def add(self, part: Tally, asked: Ints) -> None:
        super().add(part, asked)
        if part[PULLS].any():
            self._parts += (part.copy(),)

    def belief(self, scale: Scale, alive: Bools, posterior: Posterior | None) -> Belief:
        if not self._parts:
            return super().belief(scale, alive, posterior)
        return BeliefByBatch(self.tally, scale, alive, posterior, self._parts)

    def least_share(self, arms: int) -> float:
        return min(FLOOR, ALL_FLOORS / arms)


class BeliefByBatch(Belief):
    """What the `parts`, a tally for each batch, say of each arm's mean at the batches' average level."""

    def __init__(
        self, total: Tally, scale: Scale, alive: Bools, posterior: Posterior | None, parts: Sequence[Tally]
    ) -> None:
        self._fit, self._parts = drift.fit(parts, total), parts
        worth = np.where(alive & (total[PULLS] > 0), self._fit.means * scale.unit, -np.inf)
        super().__init__(total, scale, alive, posterior, drift.levelled(self._fit, parts, total, int(worth.argmax())))

    def estimates(self, control: int | None = None) -> Estimates:
        if control is None:
            return estimates(self._levelled, self.scale.bounds, self._total)
        beside = drift.levelled(self._fit, self._parts, self._total, control)
        return estimates(beside, self.scale.bounds, self._total, LIFT_STRETCH)
