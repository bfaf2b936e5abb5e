"""One-sided claims, of which every answer is made: this arm is above that arm or that value, or below it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import evidence
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.evidence import Evidence

NO_ARM = -1  # Stands for the other arm, where a claim is about a fixed value.


class Claims(NamedTuple):
    """Each array has an entry for each claim. Until `of` picks some out, there is one for each arm."""

    arm: Ints
    other: Ints
    is_above: Bools  # Whether `arm` is claimed to be on the better side.
    measure: Ints  # Its place among those that the question reads.
    nats: Floats
    noise: Floats
    ways: Ints  # How many claims it was the strongest of. Any of them could have been borne out by luck.

    @classmethod
    def weighed(cls, found: Evidence, measure: int, is_above: bool, other: int = NO_ARM) -> "Claims":
        arms = len(found.nats)
        others, sides, measures = np.full(arms, other), np.full(arms, is_above), np.full(arms, measure)
        return cls(np.arange(arms), others, sides, measures, found.nats, found.noise, np.ones(arms, np.int64))

    @classmethod
    def none(cls, arms: int) -> "Claims":
        """Make claims that are false of every arm."""
        false = cls.weighed(Evidence(np.full(arms, -np.inf), np.zeros(arms)), 0, False)
        return false._replace(ways=np.zeros(arms, np.int64))

    @classmethod
    def joined(cls, parts: Iterable["Claims"]) -> "Claims":
        return cls(*map(np.concatenate, zip(cls.none(0), *parts, strict=True)))

    def __or__(self, other: "Claims") -> "Claims":
        """Claim of each arm that at least one of the two holds. The one with more evidence has to show it."""
        stronger = Claims(*(np.where(self.nats >= other.nats, *pair) for pair in zip(self, other, strict=True)))
        return stronger._replace(ways=self.ways + other.ways)

    def of(self, arms: Bools) -> "Claims":
        return Claims._make(each[arms[self.arm]] for each in self)

    @property
    def doubt(self) -> Floats:
        return evidence.doubt(self.nats)
