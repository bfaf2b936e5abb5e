"""Rewards of 0 or 1, at rates that may move together from batch to batch."""

import copy
from collections.abc import Iterable, Sequence

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.tally import Tally
from distbandit.errors import InputError
from distbandit.policies import streams
from distbandit.spec.cases import Cases
from distbandit.spec.simulated.source import Distribution, Source, as_digits

FEW_ARMS = 24  # Up to here, a draw for each arm is quicker than one for all. The numbers are the same.


class Coins(Source):
    """Each arm gives 1 with the probability of its mean."""

    def __init__(self, means: Floats) -> None:
        self.means = means

    def draw(self, pulls: Ints, rng: np.random.Generator, first: int = 0, factor: float = 1.0) -> Tally:
        return _tally(pulls, rng.binomial(pulls, self.means[first : first + len(pulls)] * factor))

    def draw_each(
        self, pulls: Sequence[Ints], rngs: Sequence[np.random.Generator], factors: Sequence[float]
    ) -> Sequence[Tally]:
        if len(self.means) > FEW_ARMS:
            return super().draw_each(pulls, rngs, factors)
        counts, means = np.array(pulls), self.means.tolist()
        ones = [
            rng.binomial(count, mean * factor) if count else 0
            for row, rng, factor in zip(counts.tolist(), rngs, factors, strict=True)
            for count, mean in zip(row, means, strict=True)
        ]
        return list(_tally(counts, np.array(ones).reshape(counts.shape)).swapaxes(0, 1).copy())

    def distributions(self) -> list[Distribution]:
        return [(np.array([0.0, 1.0]), np.array([1 - mean, mean])) for mean in self.means]

    def extremes(self) -> Iterable[tuple[float, float]]:
        return [(0.0, 1.0)]

    def arranged(self, rows: list[int], means: Floats, cases: Cases | None) -> Source:
        other = copy.copy(self)
        other.means = means
        return other

    def signature(self) -> bytes:
        return as_digits(self.means).encode()


class DriftingCoins(Coins):
    """All means are multiplied, batch by batch, by `factors` in turn and by 1 +- `jitter`."""

    drifts = True

    def __init__(self, means: Floats, factors: Sequence[float], jitter: float) -> None:
        if not (len(factors) and min(factors) >= 0 and 0 <= jitter <= 1):
            raise InputError("the factors must be 0 or more, and the jitter from 0 to 1.")
        if (highest := means.max() * max(factors) * (1 + jitter)) > 1:
            raise InputError(f"in some batches a mean would be {highest:.4g}, which is over 1.")
        super().__init__(means)
        self._factors, self._jitter = list(map(float, factors)), jitter

    def factor(self, seed: int, batch: int) -> float:
        wobble = self._jitter * (2 * streams.chance(seed, "level", batch) - 1)
        return self._factors[batch % len(self._factors)] * (1 + wobble)

    def signature(self) -> bytes:
        return super().signature() + f"\0{self._factors!s}\0{self._jitter!s}".encode()


def _tally(pulls: Ints, ones: Ints) -> Tally:
    zeros = pulls - ones
    return np.array([pulls, ones, ones / np.maximum(pulls, 1) * zeros, zeros == 0, ones > 0], dtype=float)
