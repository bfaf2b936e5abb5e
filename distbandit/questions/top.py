"""Which k arms have the best means?"""

from collections.abc import Iterator
from dataclasses import dataclass

from distbandit.beliefs.arrays import Ints
from distbandit.questions.by_claims import ByClaims, Words
from distbandit.questions.claims import Claims
from distbandit.questions.facts import Facts


@dataclass(frozen=True, kw_only=True)
class Top(ByClaims):
    """The best arm under limits is the top 1."""

    count: int

    def choose(self, facts: Facts) -> Ints:
        return facts.ranked(facts.allowed)[: self.count]

    def claims(self, facts: Facts, chosen: Ints) -> Iterator[Claims]:
        others = facts.other_than(chosen)
        if len(chosen) < self.count:
            yield facts.breaks.of(others)
            return
        for arm in chosen:
            yield (facts.reward.no_better_than(arm, self.tolerance) | facts.breaks).of(others)

    def reference(self, facts: Facts, chosen: Ints) -> int | None:
        """The best arm of all shows what the limits give up."""
        return int(facts.ranked(facts.arms)[0]) if len(chosen) == 1 and self.limits else None

    def sentence(self, words: Words) -> str:
        if words.chosen < self.count:
            return f"only {words.names} can be chosen, and not {self.count:,} arms"
        return (
            f"the best arm is {words.names}" if self.count == 1 else f"the {self.count:,} best arms are {words.names}"
        )
