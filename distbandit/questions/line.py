"""Which arms have a mean of at least some value, or at most?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from distbandit.beliefs.arrays import Ints
from distbandit.questions.by_claims import ByClaims, Words
from distbandit.questions.claims import Claims
from distbandit.questions.facts import Facts


@dataclass(frozen=True, kw_only=True)
class Line(ByClaims):
    """An arm within the tolerance of the line is right on either side of it."""

    value: float
    is_least: bool

    @property
    def line(self) -> float:
        return self.value

    def choose(self, facts: Facts) -> Ints:
        low, high = (self.value, math.inf) if self.is_least else (-math.inf, self.value)
        return facts.ranked(facts.allowed & facts.reward.seems_between(low, high))

    def claims(self, facts: Facts, chosen: Ints) -> Iterator[Claims]:
        above = facts.reward.at_least(self.value - self.tolerance)
        below = facts.reward.at_most(self.value + self.tolerance)
        passes, fails = (above, below) if self.is_least else (below, above)
        yield passes.of(facts.only(chosen))
        yield (fails | facts.breaks).of(facts.other_than(chosen))

    def sentence(self, words: Words) -> str:
        passing, failing = ("at least", "below") if self.is_least else ("at most", "above")
        value = words.amount(self.value)
        return words.sorted(("has", "have"), f"a mean of {passing} {value}", f"a mean {failing} {value}")
