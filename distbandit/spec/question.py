"""The keys `find` and `require`, and the question that they make."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from distbandit import limits
from distbandit.beliefs.measured import COST, REWARD, SECONDS
from distbandit.errors import KeyedError, unknown
from distbandit.questions.base import Question
from distbandit.questions.best import Best
from distbandit.questions.limits import Limit
from distbandit.questions.line import Line
from distbandit.questions.lowest import Lowest
from distbandit.questions.no_worse import NoWorse
from distbandit.questions.top import Top
from distbandit.reading.blocks import Options, at
from distbandit.spec.options import Percent, Whole

Value = Annotated[float, Field(ge=-limits.REWARD, le=limits.REWARD), Percent]
Distance = Annotated[float, Field(ge=0, le=limits.REWARD), Percent]
KINDS = ("top", "at_least", "at_most", "lowest", "highest", "no_worse_than")


def _measure(name: str) -> str:
    """A metric's name is the oracle's own. The others are read in any letter case."""
    if not (name := name.strip()):
        raise ValueError("expected the name of a measure: cost, seconds or a metric")
    return name.lower() if name.lower() in (REWARD, COST, SECONDS) else name


MeasureName = Annotated[str, AfterValidator(_measure)]


class Find(Options):
    """What a run is to find, if not the best arm. `tolerance` is in the measure of `lowest` or `highest`."""

    top: Annotated[Whole, Field(ge=1)] | None = None
    at_least: Value | None = None
    at_most: Value | None = None
    lowest: MeasureName | None = None
    highest: MeasureName | None = None
    no_worse_than: str | None = None
    within: Distance | None = None
    tolerance: Distance | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in KINDS) != 1:
            raise ValueError(
                f"give one of {', '.join(f'`{kind}`' for kind in KINDS)}. For further limits, use `require`"
            )
        measure = self.lowest or self.highest
        if measure == REWARD:
            raise ValueError("name a measure other than the reward. For the best reward, use `find: best`")
        if measure and self.within is None:
            raise ValueError("`within` is required: how far below the best reward an arm may be, such as 0.02")
        if self.within is not None and not (measure or self.no_worse_than is not None):
            raise at("`within` goes with `lowest`, `highest` or `no_worse_than`. `stop_at` takes a tolerance", "within")
        if self.tolerance is not None and not measure:
            raise at("a tolerance in the reward belongs in `stop_at`", "tolerance")
        return self

    def out_of_reach(self, low: float, high: float) -> str | None:
        """Name a value that decides the answer by itself, if rewards lie between these. It is likely a percentage."""
        for key, value in (("at_least", self.at_least), ("at_most", self.at_most)):
            if value is not None and not low <= value <= high:
                return f"`{key}` is {value:g}. For a percentage, write `{value:g}%`"
        if self.within is not None and self.within >= high - low:
            return f"`within` is {self.within:g}. For percentage points, write `{self.within:g}%`"
        return None

    def question(self, arms: Sequence[str], **keys: Any) -> Question:
        within = self.within or 0.0
        if self.top:
            if self.top > len(arms):
                raise KeyedError(f"find: top is {self.top:,}, and there are only {len(arms):,} arms.", "find")
            return Top(count=self.top, **keys)
        if measure := self.lowest or self.highest:
            return Lowest(measure=measure, is_lowest=bool(self.lowest), within=within, slack=self.tolerance, **keys)
        if self.no_worse_than is not None:
            if self.no_worse_than not in arms:
                raise KeyedError(f"find: {unknown('arm', self.no_worse_than, arms)}", "find")
            return NoWorse(baseline=arms.index(self.no_worse_than), within=within, **keys)
        value = self.at_most if self.at_least is None else self.at_least
        return Line(value=value or 0.0, is_least=self.at_least is not None, **keys)


class Requirement(Options):
    """A limit on a measure's mean, or with `share`, on its value in that share of the pulls."""

    at_least: Value | None = None
    at_most: Value | None = None
    share: Annotated[float, Field(gt=0, le=1), Percent] | None = None
    tolerance: Distance = 0.0

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if self.at_least is None and self.at_most is None:
            raise ValueError("give `at_most`, `at_least` or both")
        if (limit := self.limit("")).low > limit.high:
            raise ValueError(f"no value is at least {limit.low:g} and at most {limit.high:g}")
        return self

    def limit(self, measure: str) -> Limit:
        low = -math.inf if self.at_least is None else self.at_least
        high = math.inf if self.at_most is None else self.at_most
        return Limit(measure, low, high, self.share, self.tolerance)


def _find(value: Any) -> Any:
    if isinstance(value, Mapping | Find | None):
        return value
    if not (isinstance(value, str) and value.strip().lower() == "best"):
        raise ValueError("expected `best`, or a question such as {top: 3} or {at_least: 0.8}")
    return None


FindChoice = Annotated[Find | None, BeforeValidator(_find, Literal["best"] | Find | None)]
Require = Annotated[dict[MeasureName, Requirement] | None, AfterValidator(lambda required: required or None)]


class Asked(Options):
    """The two keys together. With neither, the question is the paper's."""

    find: FindChoice = None
    require: Require = None

    @staticmethod
    def of(job: Mapping[str, Any]) -> "Asked":
        """Read the question of a job as a results folder keeps it."""
        return Asked(find=job.get("find"), require=job.get("require"))

    @property
    def seeks_best(self) -> bool:
        return not (self.find or self.require)

    def question(self, arms: Sequence[str], **keys: Any) -> Question:
        """`keys` are those that every question has."""
        if self.require:
            keys["limits"] = tuple(each.limit(measure) for measure, each in self.require.items())
        if self.find:
            return self.find.question(arms, **keys)
        return Top(count=1, **keys) if self.require else Best(**keys)
