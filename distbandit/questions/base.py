"""What every question has: a rule for when to stop, and a verdict that the rest of the package reads."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.cached import cached
from distbandit.beliefs.constants import RARE


@dataclass(frozen=True)
class Question(ABC):
    """The first three fields are those of the job's `stop_at`. With no `probability` or `error`, it has none."""

    probability: float | None = None
    error: float | None = None
    tolerance: float = 0.0
    seed: int = 0  # Settles ties.
    may_settle: bool = True  # If not, a run is planned for its stop, but never reaches it.

    @abstractmethod
    def verdict(self, belief: Belief, offered: Bools) -> "Verdict":
        """Answer for the arms that the job still offers, those that the policy has dropped too."""


class Verdict(ABC):
    """The answer to a run's question as it stands, and how sure that is."""

    def __init__(self, question: Question, belief: Belief, offered: Bools) -> None:
        self._question, self._belief, self._offered = question, belief, offered

    @property
    @abstractmethod
    def chosen(self) -> Ints:
        """The numbers of the arms that are the answer. The arm named is first, and any that tie with it follow."""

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
        """Each arm's chance of being the answer, with room left for rewards that have not been seen."""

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
    def _exposed(self) -> Bools:
        """The arms in which one rare reward, of a size that nothing bounds, could overturn the answer."""

    @property
    @abstractmethod
    def rests_on_failures(self) -> bool:
        """Whether the answer depends on what failed pulls are worth."""

    @cached
    def lacking(self) -> Floats:
        """The pulls that each arm lacks before a stop, because a rare reward could have been missed."""
        if not self._exposed.any():
            return np.zeros(len(self._offered))
        return np.where(self._exposed, self._belief.pulls_to_meet_rare((self._error or 0.05) / 2), 0)

    @property
    def needs_range(self) -> bool:
        """Whether the answer assumes something of unseen rewards, which a `reward.range` would settle."""
        belief = self._belief
        at_risk = belief.alive & ~belief.exact
        if belief.ends.ceiling <= 0 and not belief.ends.is_crowd:  # A rival cannot pass 0, which is no assumption.
            at_risk &= self._exposed
        if not self.is_sure:
            at_risk &= belief.chance_to_miss_rare() > 0.05
        return belief.ends.is_assumed and bool(at_risk.any())

    @property
    def is_settled(self) -> bool:
        """Whether the run's `stop_at` is reached."""
        if not (self._question.may_settle and self.is_sure) or self.lacking.any():
            return False
        return self.confidence >= (self.confidence_needed or 0)

    def needs_pulls_of(self, arms: Bools) -> bool:
        """Whether more pulls of these arms alone could help to settle the answer."""
        if arms[self.chosen[0]] or (arms & ~self._belief.heard).any() or (self.is_sure and self.lacking[arms].any()):
            return True
        if self.confidence_needed:
            return bool(self.doubt[arms].sum() * self._belief.looks > self._error / 2)
        return bool(arms.any() if self.shortfall is None else (self.shortfall[arms] > 1).any())

    @property
    def _error(self) -> float:
        return self._question.error or 1 - (self._question.probability or 1)

    @cached
    def is_sure(self) -> bool:
        """Whether only the pulls that are `lacking` keep the run from its stop. Every living arm has to be heard."""
        belief = self._belief
        if not (self._error and belief.alive.any() and belief.heard[belief.alive].all()) or self._hangs_on_failures:
            return False
        if self.shortfall is not None:
            return bool(self.shortfall.max() <= 1)
        return bool(max(self.doubt.sum(), self.doubt.max() * belief.looks) <= self._error)

    @cached
    def _hangs_on_failures(self) -> bool:
        """With no range, a failed pull may be worse than any reward. Only failures far below rare are let pass."""
        belief = self._belief
        if not belief.has_failures or belief.ends.known or np.count_nonzero(belief.alive) < 2:
            return False
        return bool(belief.failure_rates[self.chosen].max() > RARE / 10)
