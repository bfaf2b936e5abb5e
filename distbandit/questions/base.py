"""What every question has: a rule for when to stop, and a verdict that the rest of the package reads."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief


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
    def needs_range(self) -> bool:
        """Whether a rare reward, which a `reward.range` would bound, could well change the answer."""

    @property
    def is_settled(self) -> bool:
        """Whether the run's `stop_at` is reached. It is not while a living arm has not been heard from."""
        question, alive = self._question, self._belief.alive
        if not (question.may_settle and (question.probability or question.error)):
            return False
        if not (alive.any() and self._belief.heard[alive].all()):
            return False
        if question.probability:
            return self.confidence >= question.probability
        return self.shortfall is not None and bool(self.shortfall.max() <= 1)

    @abstractmethod
    def needs_pulls_of(self, arms: Bools) -> bool:
        """Whether more pulls of these arms alone could help to settle the answer."""
