"""Which arms are no worse than a given one?"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.questions.by_claims import ByClaims, Words
from distbandit.questions.claims import Claims
from distbandit.questions.facts import Facts


@dataclass(frozen=True, kw_only=True)
class NoWorse(ByClaims):
    """The baseline is no worse than itself, so it is chosen too, last, unless it breaks a limit."""

    baseline: int
    within: float = 0.0

    @property
    def fixed_arms(self) -> list[int]:
        return [self.baseline]

    @property
    def margin(self) -> float:
        return self.within

    def choose(self, facts: Facts) -> Ints:
        arms = facts.ranked(facts.allowed & facts.reward.seems_no_worse_than(self.baseline, self.within))
        return np.append(arms[arms != self.baseline], arms[arms == self.baseline])

    def claims(self, facts: Facts, chosen: Ints) -> Iterator[Claims]:
        passes = facts.reward.no_worse_than(self.baseline, self.within + self.tolerance)
        fails = facts.reward.no_better_than(self.baseline, self.tolerance - self.within)
        yield passes.of(facts.only(chosen) & facts.other_than(self.baseline))
        yield (fails | facts.breaks).of(facts.other_than(chosen) & facts.other_than(self.baseline))
        yield facts.breaks.of(facts.other_than(chosen) & facts.only(self.baseline))

    def reference(self, facts: Facts, chosen: Ints) -> int:
        return self.baseline

    def sentence(self, words: Words) -> str:
        than = f"worse than {words.name(self.baseline)}"
        if self.within:
            than = f"more than {words.gap(self.within)} {than}"
        return words.sorted(("is", "are"), f"no {than}", than)
