"""The baselines that see each reward before the next pull: compiled loops over simulated arms."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.policies.base import check_pull_by_pull
from distbandit.policies.sampling import best_beta, best_normal


class Distributions(NamedTuple):
    """Arm i's rewards are values[starts[i]:starts[i + 1]], in [0, 1], and `cdf` is laid out alike."""

    values: Floats
    cdf: Floats
    starts: Ints


class Sequential(ABC):
    """A policy that plays a whole experiment by itself."""

    needs_range: ClassVar[bool] = True

    @abstractmethod
    def play(self, distributions: Distributions, horizon: int, rng: np.random.Generator) -> Floats:
        """Play to the horizon, and count each arm's pulls."""

    def check(self, arms: int, horizon: int) -> None:
        check_pull_by_pull(arms, horizon)


class TS(Sequential):
    """Pull each arm once, then the one with the largest draw from Normal(mean, 1 / pulls)."""

    def play(self, distributions: Distributions, horizon: int, rng: np.random.Generator) -> Floats:
        return _ts(*distributions, horizon, rng)


class TSBeta(Sequential):
    """Pull the arm with the largest draw from Beta(1 + successes, 1 + failures)."""

    def play(self, distributions: Distributions, horizon: int, rng: np.random.Generator) -> Floats:
        return _ts_beta(*distributions, horizon, rng)


class UCB(Sequential):
    """UCB1: pull each arm once, then the one with the largest mean + sqrt(2 ln t / pulls)."""

    def play(self, distributions: Distributions, horizon: int, rng: np.random.Generator) -> Floats:
        # Ties go to the first in this order, which favours no arm. Numba would take seconds to compile the shuffle.
        return _ucb(*distributions, rng.permutation(len(distributions.starts) - 1), horizon, rng)


@compiled
def _outcome(cdf: Floats, low: int, end: int, chance: float) -> int:
    """Find the first of cdf[low:end] that is above `chance`."""
    high = end - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cdf[middle] <= chance else (low, middle)
    return low


@compiled
def _ts(values: Floats, cdf: Floats, starts: Ints, horizon: int, rng: np.random.Generator) -> Floats:
    arms = len(starts) - 1
    pulls, means, stds = np.zeros(arms), np.zeros(arms), np.zeros(arms)
    for t in range(horizon):
        arm = t if t < arms else best_normal(means, stds, rng)
        pulls[arm] += 1
        means[arm] += (values[_outcome(cdf, starts[arm], starts[arm + 1], rng.random())] - means[arm]) / pulls[arm]
        stds[arm] = 1 / math.sqrt(pulls[arm])
    return pulls


@compiled
def _ts_beta(values: Floats, cdf: Floats, starts: Ints, horizon: int, rng: np.random.Generator) -> Floats:
    successes, failures = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for _ in range(horizon):
        arm = best_beta(successes, failures, rng)
        reward = values[_outcome(cdf, starts[arm], starts[arm + 1], rng.random())]
        successes[arm] += reward
        failures[arm] += 1 - reward
    return np.rint(successes + failures)


@compiled
def _ucb(values: Floats, cdf: Floats, starts: Ints, order: Ints, horizon: int, rng: np.random.Generator) -> Floats:
    arms = len(starts) - 1
    pulls, means, stds = np.zeros(arms), np.zeros(arms), np.zeros(arms)
    for t in range(horizon):
        place, largest, scale = min(t, arms - 1), -np.inf, math.sqrt(2 * math.log(max(t, 1)))
        for other in range(arms if t >= arms else 0):
            if means[other] + scale * stds[other] > largest:
                place, largest = other, means[other] + scale * stds[other]
        arm = order[place]
        pulls[arm] += 1
        reward = values[_outcome(cdf, starts[arm], starts[arm + 1], rng.random())]
        means[place] += (reward - means[place]) / pulls[arm]
        stds[place] = 1 / math.sqrt(pulls[arm])
    return pulls
