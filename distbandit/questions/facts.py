"""What a question may ask of the beliefs, in the user's units."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.cached import cached
from distbandit.beliefs.evidence import Evidence
from distbandit.beliefs.measured import REWARD
from distbandit.questions.claims import NO_ARM, Claims
from distbandit.questions.limits import Limit

ROUNDING = 1e-12  # A mean that misses a line by this share of the values' size is on it.


class Measure:
    """One measure of every arm: its estimates, and the claims that can be made of it."""

    def __init__(self, belief: Belief, place: int, harshly: bool) -> None:
        self.belief, self._place, self._harshly = belief, place, harshly
        self._origin, self._unit, _ = belief.scale
        self._rounding = ROUNDING * max(abs(belief.ends.floor), abs(belief.ends.ceiling))

    @cached
    def means(self) -> Floats:
        return self._origin + self._unit * self.belief.means.value

    def seems_between(self, low: float, high: float) -> Bools:
        """Go by the estimates alone."""
        slack = self._rounding * abs(self._unit)
        return (low - slack <= self.means) & (self.means <= high + slack) & self.belief.heard

    def seems_no_worse_than(self, arm: int, by: float) -> Bools:
        return (self.belief.gaps(arm).value >= -self._margin(by)) & self.belief.heard

    def at_least(self, value: float) -> Claims:
        return self._held_to(value, above=self._unit > 0)

    def at_most(self, value: float) -> Claims:
        return self._held_to(value, above=self._unit < 0)

    def no_better_than(self, arm: int, by: float) -> Claims:
        """Claim that each arm is at most so much better than this one. If that is negative, it has to be worse."""
        return self._claims(self.belief.compared(arm, self._margin(by), False, self._harshly), False, arm)

    def no_worse_than(self, arm: int, by: float) -> Claims:
        return self._claims(self.belief.compared(arm, self._margin(by), True, self._harshly), True, arm)

    def _margin(self, by: float) -> float:
        return by / abs(self._unit) + self._rounding

    def _held_to(self, value: float, above: bool) -> Claims:
        line = (value - self._origin) / self._unit + (-self._rounding if above else self._rounding)
        return self._claims(self.belief.held_to(line, above, self._harshly), above, NO_ARM)

    def _claims(self, found: Evidence, above: bool, other: int) -> Claims:
        is_heard = self.belief.heard & (other == NO_ARM or self.belief.heard[other])
        return Claims.weighed(found._replace(nats=np.where(is_heard, found.nats, 0)), self._place, above, other)


class Facts:
    """The measures that a question reads, and what its limits make of each arm.

    `harshly` counts an arm's failed pulls against it, wherever it is claimed to be on the better side.
    """

    def __init__(self, beliefs: Mapping[str, Belief], limits: Sequence[Limit], harshly: bool = True) -> None:
        self.measures = {name: Measure(each, place, harshly) for place, (name, each) in enumerate(beliefs.items())}
        self.reward, self.arms = self.measures[REWARD], beliefs[REWARD].alive
        self._limits = [limit.on_mean for limit in limits]

    def only(self, arms: Ints | int) -> Bools:
        return np.isin(np.arange(len(self.arms)), arms)

    def other_than(self, arms: Ints | int) -> Bools:
        return self.arms & ~self.only(arms)

    def ranked(self, arms: Bools) -> Ints:
        """List those of these arms that have a reward, from the best down. A lucky arm in a crowd is drawn back."""
        belief = self.reward.belief
        ranking = np.argsort(-belief.learned[0], kind="stable")
        return ranking[(arms & belief.heard)[ranking]]

    @cached
    def seem_to_keep(self) -> list[Bools]:
        """For each limit, the arms whose estimates keep it. An arm that has yet to report its measure may."""
        measures = (self.measures[limit.measure] for limit in self._limits)
        return [
            measure.seems_between(limit.low, limit.high) | ~measure.belief.heard
            for measure, limit in zip(measures, self._limits, strict=True)
        ]

    @cached
    def allowed(self) -> Bools:
        """The living arms that seem to keep every limit."""
        return reduce(np.logical_and, self.seem_to_keep, self.arms)

    def keeps(self, strictly: bool = False) -> list[Claims]:
        """Claim of each end of each limit that an arm keeps to it: within its tolerance, or `strictly`."""
        found = []
        for name, low, high, _, tolerance in self._limits:
            slack = 0 if strictly else tolerance
            if math.isfinite(low):
                found.append(self.measures[name].at_least(low - slack))
            if math.isfinite(high):
                found.append(self.measures[name].at_most(high + slack))
        return found

    @cached
    def breaks(self) -> Claims:
        """The claim that an arm breaks some limit."""
        found = [Claims.none(len(self.arms))]
        for name, low, high, _, tolerance in self._limits:
            if math.isfinite(low):
                found.append(self.measures[name].at_most(low + tolerance))
            if math.isfinite(high):
                found.append(self.measures[name].at_least(high - tolerance))
        return reduce(or_, found)
