"""What every question has: limits, a rule for when to stop, and a verdict that the rest of the package reads."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.cached import cached
from distbandit.beliefs.constants import RARE
from distbandit.beliefs.evidence import NONE
from distbandit.beliefs.measured import COST, REWARD, SECONDS, Share
from distbandit.beliefs.measures import Measures
from distbandit.beliefs.sample import Scale
from distbandit.questions.limits import Limit

USUAL_ERROR = 0.05  # What a run with no `stop_at` takes as settled.
MARGIN = 1.05  # Times the evidence that a claim needs. One that is only just proved is often back in doubt.


@dataclass(frozen=True)
class Question(ABC):
    """The first three fields are those of the job's `stop_at`. With no `probability` or `error`, it has none."""

    probability: float | None = None
    error: float | None = None
    tolerance: float = 0.0
    seed: int = 0  # Settles ties.
    may_settle: bool = True  # If not, a run is planned for its stop, but never reaches it.
    most_looks: float = np.inf  # The batches that the run may take.
    limits: tuple[Limit, ...] = ()
    ruled_out: tuple[int, ...] = ()  # The arms that were shown to break a limit before the last batch.

    @abstractmethod
    def verdict(self, belief: Belief, offered: Bools, measures: Measures) -> "Verdict":
        """Answer for the arms that the job still offers, those that the policy has dropped too."""

    @abstractmethod
    def is_right(self, chosen: Ints, truth: Mapping[str, Belief]) -> bool:
        """Judge an answer by beliefs that are certain, about the reward and the question's `measures`."""

    @property
    def fixed_arms(self) -> list[int]:
        """The arms that the question names, and cannot do without."""
        return []

    @property
    def line(self) -> float | None:
        """The mean that parts the arms chosen from the others, if that is a fixed value."""
        return None

    @property
    def margin(self) -> float | None:
        """How much worse than the verdict's `reference` an arm may be, if that is what parts them."""
        return None

    @property
    def measures(self) -> list[str]:
        """The measures that it reads beside the reward."""
        return [name for name in self._is_less_better if name != REWARD]

    @property
    def shares(self) -> list[Share]:
        """Those of them that are counted from another."""
        return [share for limit in self.limits if (share := limit.counted)]

    @property
    def reported(self) -> list[str]:
        """The measures that pulls have to report for it. The reward is one only where a share of it is counted."""
        return list(dict.fromkeys(map(self.source_of, self.measures)))

    def source_of(self, measure: str) -> str:
        """Give the measure that a share is counted from. Any other is its own source."""
        return next((share.measure for share in self.shares if share.name == measure), measure)

    def scale_of(self, measure: str) -> Scale:
        if measure in (share.name for share in self.shares):
            return Scale(0.0, 1.0, (0.0, 1.0))
        return Scale(0.0, -1.0 if self._is_less_better.get(measure, measure in (COST, SECONDS)) else 1.0)

    @property
    def _is_less_better(self) -> dict[str, bool]:
        return {limit.on_mean.measure: limit.on_mean.high < np.inf for limit in self.limits}


class Verdict(ABC):
    """The answer to a run's question as it stands, and how sure that is."""

    def __init__(self, question: Question, belief: Belief, offered: Bools) -> None:
        self._question, self._belief, self._offered = question, belief, offered

    @property
    @abstractmethod
    def chosen(self) -> Ints:
        """The numbers of the arms that are the answer, which may be none. The best arm is followed by its ties."""

    @property
    @abstractmethod
    def confidence(self) -> float:
        """The probability that the answer is right, within the tolerance of the job's `stop_at`."""

    @property
    def confidence_needed(self) -> float | None:
        """The confidence at which the run stops, if its `stop_at` is a probability."""
        return self._question.probability

    @property
    @abstractmethod
    def win_probability(self) -> Floats:
        """Each arm's chance of being the best that keeps the limits, with room for rewards that have not been seen."""

    @property
    @abstractmethod
    def shortfall(self) -> Floats | None:
        """How many times its evidence each arm needs for the run to stop, if its `stop_at` bounds the error."""

    @property
    @abstractmethod
    def doubt(self) -> Floats:
        """Each arm's chance of being the one that shows the answer to be wrong, rare rewards aside."""

    @property
    @abstractmethod
    def lacking(self) -> Floats:
        """The pulls that each arm lacks before a stop, because a rare value could have been missed."""

    @property
    def seeks_best(self) -> bool:
        """Whether the question is simply the best arm, so that the win probabilities are about its answer."""
        return False

    def pulls_needed(self, most: float) -> Floats:
        """Give the pulls that each arm should have in all to settle the answer, growing at most `most` times.

        Evidence is taken to grow with the pulls of whichever of two arms has fewer.
        """
        arms, others, times = self._claims_to_prove
        belief, counts = self._belief, np.append(self._belief.counts, np.inf)
        if belief.anchor is not None:  # Both arms have to be in the next batch, however many pulls they have had.
            others = np.where(others < 0, belief.anchor, others)
        behind = np.maximum(np.minimum(counts[arms], counts[others]), 1)
        each = np.minimum(belief.pulls_for(behind, np.maximum(MARGIN * times, 1 / NONE)), most * behind)
        more = np.where(times > 1, np.maximum(each - behind, 1), np.minimum(each - behind, 0))
        needed = np.zeros(len(counts))
        for side in (arms, others):
            np.maximum.at(needed, side, more + (behind if belief.anchor is None else counts[side]))
        return needed[:-1]

    @property
    @abstractmethod
    def _claims_to_prove(self) -> tuple[Ints, Ints, Floats]:
        """Each claim's arm, its other arm or -1, and how many times its evidence it needs."""

    @cached
    def _doubt_allowed(self) -> float:
        """The most doubt that a claim may keep, if all that have more are brought down to it."""
        rising, error = np.sort(self._doubts, axis=None), self._error or USUAL_ERROR
        levels = (error - (np.cumsum(rising) - rising)) / np.arange(len(rising), 0, -1)
        return float(min(levels.max(), error / self._looks))

    @property
    def eligible(self) -> Floats:
        """Each arm's chance of keeping the limit that it most likely breaks, or 0 once it is shown to break one."""
        return np.ones(len(self._offered))

    @property
    def kept_limits(self) -> list[Bools]:
        """For each limit, the arms whose estimates keep it."""
        return []

    @property
    def reference(self) -> int | None:
        """The arm that the answer is to be set beside."""
        return None

    @property
    @abstractmethod
    def rests_on_failures(self) -> bool:
        """Whether the answer depends on what failed pulls are worth."""

    @property
    @abstractmethod
    def assumed(self) -> list[str]:
        """The measures of whose unseen values the answer assumes something, since they have no range."""

    @abstractmethod
    def needs_pulls_of(self, arms: Bools) -> bool:
        """Whether more pulls of these arms alone could help to settle the answer."""

    @property
    @abstractmethod
    def _unproved(self) -> Bools:
        """The arms that would keep the run from being sure, even if all others were beyond doubt."""

    @property
    def in_doubt(self) -> Bools:
        """The arms that are not yet shown to be rightly chosen, or rightly left out."""
        belief = self._belief
        if self.is_settled if self._error else (self.confidence >= 1 - USUAL_ERROR and self._has_heard_all):
            return np.zeros(len(self._offered), bool)
        unsure = self._unproved | ~belief.heard
        unsure[self.chosen] |= self._hangs_on_failures
        return unsure & belief.alive

    @property
    def is_settled(self) -> bool:
        """Whether the run's `stop_at` is reached."""
        if not (self._question.may_settle and self.is_sure) or self.lacking.any():
            return False
        return self.confidence >= (self.confidence_needed or 0)

    @property
    def _error(self) -> float:
        return self._question.error or 1 - (self._question.probability or 1)

    @property
    def _looks(self) -> float:
        """How many times the largest doubt counts, for the run's having looked after every batch."""
        return min(self._belief.looks, self._question.most_looks)

    @property
    def _doubts(self) -> Floats:
        """Each arm's doubt, in a row for each measure if there are several."""
        return self.doubt

    @property
    def _negligible(self) -> float:
        """The doubt that each of those could be, and the run still be sure."""
        return (self._error or USUAL_ERROR) / max(self._looks, self._doubts[..., self._belief.alive].size)

    @property
    def _has_heard_all(self) -> bool:
        return bool(self._belief.alive.any() and self._belief.heard[self._belief.alive].all())

    @cached
    def is_sure(self) -> bool:
        """Whether only the pulls that are `lacking` keep the run from its stop. Every living arm has to be heard."""
        if not (self._error and self._has_heard_all) or self._hangs_on_failures:
            return False
        if self.shortfall is not None:
            return bool(self.shortfall.max() <= 1)
        return bool(max(self._doubts.sum(), self._doubts.max() * self._looks) <= self._error)

    @cached
    def _hangs_on_failures(self) -> bool:
        """With no range, a failed pull may be worse than any reward. Only failures far below rare are let pass."""
        belief = self._belief
        if not belief.has_failures or belief.ends.known or self._is_beyond_question:
            return False
        return bool(belief.failure_rates[self.chosen].max(initial=0) > RARE / 10)

    @property
    def _is_beyond_question(self) -> bool:
        """Whether no rewards at all could change the answer."""
        return False
