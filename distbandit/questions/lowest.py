"""Of the arms that are nearly the best, which is the lowest in another measure, or the highest?"""

from collections.abc import Iterator
from dataclasses import dataclass

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.measured import COST, SECONDS
from distbandit.questions.by_claims import ByClaims, Words
from distbandit.questions.claims import Claims
from distbandit.questions.facts import Facts

AS_GOOD = 0.05
"""By default, costs or times within this share of each other count as equal. It was chosen with SWE-bench in view."""


@dataclass(frozen=True, kw_only=True)
class Lowest(ByClaims):
    """The best is the best that keeps the limits. `slack` is the error in the measure that does not matter."""

    measure: str
    is_lowest: bool
    within: float = 0.0
    slack: float | None = None

    @property
    def _is_less_better(self) -> dict[str, bool]:
        return super()._is_less_better | {self.measure: self.is_lowest}

    @property
    def margin(self) -> float:
        return self.within

    def choose(self, facts: Facts) -> Ints:
        if not len(arms := facts.ranked(facts.allowed)):
            return arms
        arms = arms[facts.reward.seems_no_worse_than(arms[0], self.within)[arms]]
        return arms[[facts.measures[self.measure].belief.means.value[arms].argmax()]]

    def claims(self, facts: Facts, chosen: Ints) -> Iterator[Claims]:
        others, measure = facts.other_than(chosen), facts.measures[self.measure]
        if (best := self.reference(facts, chosen)) is None or not len(chosen):
            yield facts.breaks.of(others)
            return
        arm = chosen[0]
        price = abs(measure.means[arm]) or min(measure.means[measure.means > 0], default=1.0)  # A free arm has none.
        slack = self.slack or self._equal_share * price
        yield (facts.reward.no_better_than(arm, self.within + self.tolerance) | facts.breaks).of(others)
        too_far = facts.reward.no_better_than(best, self.tolerance - self.within)
        yield (rivals := (measure.no_better_than(arm, slack) | too_far | facts.breaks).of(others))
        if best != arm and (rivals.other == best).any():  # They are too far from an arm that has to keep the limits.
            yield from (each.of(facts.only(best)) for each in facts.keeps())

    def reference(self, facts: Facts, chosen: Ints) -> int | None:
        return next(map(int, facts.ranked(facts.allowed)), None)

    def sentence(self, words: Words) -> str:
        near = f"within {words.gap(self.within)} of the best" if self.within else "as good as the best"
        least = f"{'lowest' if self.is_lowest else 'highest'} mean {self.measure}"
        roughly = f", give or take {self._equal_share:.0%}" if self._equal_share else ""
        return f"of the arms {near}, {words.names} has the {least}{roughly}"

    @property
    def _equal_share(self) -> float:
        return AS_GOOD if self.slack is None and self.measure in (COST, SECONDS) else 0.0
