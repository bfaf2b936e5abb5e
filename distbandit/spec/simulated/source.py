"""What every source of simulated rewards does."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.tally import Tally
from distbandit.spec.cases import Cases

Distribution = tuple[Floats, Floats]  # An arm's possible rewards, and their probabilities.


class Source(ABC):
    """The rewards of arms that are numbered from 0. A batch costs one draw an arm, however many pulls it has."""

    means: Floats
    cases: Cases | None = None
    drifts = False
    measures: Mapping[str, Floats] = MappingProxyType({})  # A test set's cost and metrics, laid out as its rewards.

    @abstractmethod
    def draw(self, pulls: Ints, rng: np.random.Generator, first: int = 0, factor: float = 1.0) -> Tally:
        """Pull the arms from `first` on, in a batch that has this `factor`."""

    def draw_each(
        self, pulls: Sequence[Ints], rngs: Sequence[np.random.Generator], factors: Sequence[float]
    ) -> Sequence[Tally]:
        """Pull a batch of each of several experiments, with the results that `draw` would give."""
        return [self.draw(asked, rng, 0, factor) for asked, rng, factor in zip(pulls, rngs, factors, strict=True)]

    def factor(self, seed: int, batch: int) -> float:
        """Give what all means are multiplied by in a batch."""
        return 1.0

    @abstractmethod
    def distributions(self) -> list[Distribution]: ...

    @abstractmethod
    def extremes(self) -> Iterable[tuple[float, float]]:
        """Give each arm's least and largest reward, or the first arm's alone if all have the same."""

    @abstractmethod
    def arranged(self, rows: list[int], means: Floats, cases: Cases | None) -> "Source":
        """Take these arms, with these means, on the cases in this order."""

    @abstractmethod
    def signature(self) -> bytes:
        """Give all that the rewards depend on. Results folders keep a digest of it, so it never changes."""


def as_digits(numbers: Floats) -> str:
    """Write twelve digits, so that the last bit of a mean may differ between machines."""
    return " ".join(f"{number:.12g}" for number in numbers.tolist())
