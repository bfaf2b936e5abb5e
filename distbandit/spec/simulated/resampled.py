"""Rewards that each arm draws from a distribution of its own."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.tally import Tally
from distbandit.errors import InputError
from distbandit.spec.cases import Cases
from distbandit.spec.simulated.source import Distribution, Source, as_digits


class Resampled(Source):
    def __init__(self, distributions: list[Distribution], means: Floats) -> None:
        self._distributions, self.means = distributions, means

    def draw(self, pulls: Ints, rng: np.random.Generator, first: int = 0, factor: float = 1.0) -> Tally:
        drawn = tally.empty(len(pulls))
        for arm in np.flatnonzero(pulls):
            values, shares = self._distributions[first + arm]
            counts = rng.multinomial(pulls[arm], shares)
            total, seen = (counts * values).sum(), values[counts > 0]
            squares = (counts * np.square(values - total / pulls[arm])).sum()
            drawn[:, arm] = pulls[arm], total, squares, seen.min(), seen.max()
        return drawn

    def distributions(self) -> list[Distribution]:
        return self._distributions

    def extremes(self) -> Iterable[tuple[float, float]]:
        return ((values.min(), values.max()) for values, _ in self._distributions)

    def arranged(self, rows: list[int], means: Floats, cases: Cases | None) -> Source:
        return Resampled([self._distributions[row] for row in rows], means)

    def signature(self) -> bytes:
        return as_digits(np.concatenate([part for pair in self._distributions for part in pair])).encode()


def weighted(arms: Sequence[str], outcomes: Sequence[tuple[ArrayLike, ArrayLike]]) -> Resampled:
    """Check each arm's `(rewards, weights)`."""
    distributions, means = [], []
    for arm, (rewards, weights) in zip(arms, outcomes, strict=True):
        values, shares = np.array(rewards, dtype=float), np.array(weights, dtype=float)
        if values.shape != shares.shape or (shares < 0).any() or not 0 < shares.sum() < np.inf:
            raise InputError(f'arm "{arm}": each reward needs a weight of 0 or more, and one above 0.')
        distributions.append((values[shares > 0], shares[shares > 0] / shares.sum()))
        means.append(np.average(values, weights=shares))
    return Resampled(distributions, np.array(means))
