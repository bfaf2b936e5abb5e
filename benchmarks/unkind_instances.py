"""Instances that are made to mislead. Each is drawn fresh, as a table of rewards with a row for each arm."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
POPULATION = 4000  # The cases of an instance. A test set is the first of them.


class Unkind(NamedTuple):
    rewards: Matrix
    goal: str
    cases: int
    fails: NDArray[np.bool_] | None = None  # The cells whose reward is never seen.


def _cases(rng: Generator) -> int:
    return int(rng.choice([50, 150, 500, 1000]))


def _steady(rng: Generator, arms: int) -> Matrix:
    """Positive rewards whose means rise from the first arm to the last. Some have no noise, and some share it."""
    means, own, shared = 1 + np.cumsum(rng.uniform(0.1, 0.5, arms)), *rng.choice([0, 0.05, 0.3], 2)
    return means[:, None] * rng.lognormal(0, own, (arms, POPULATION)) * rng.lognormal(0, shared, POPULATION)


def _with_spikes(rng: Generator, arms: int, goal: str) -> Unkind:
    """The first arm pays least on nearly every case, and most on average. Spikes come once in 4 to 50 cases."""
    rewards, every = _steady(rng, arms), int(rng.choice([4, 20, 50, 50]))
    rewards[0, ::every] += every * (rewards[-1].mean() - rewards[0].mean()) * rng.uniform(1.3, 4)
    return Unkind(rewards, goal, _cases(rng))


def slow_spikes(rng: Generator) -> Unkind:
    return _with_spikes(rng, rng.integers(2, 16), "min")


def jackpots(rng: Generator) -> Unkind:
    return _with_spikes(rng, rng.integers(2, 8), "max")


def jackpots_in_a_crowd(rng: Generator) -> Unkind:
    return _with_spikes(rng, rng.integers(8, 16), "max")


def cache_hits(rng: Generator) -> Unkind:
    """The arm that is slowest on most cases takes no time on the others, and so is the fastest."""
    rewards = _steady(rng, rng.integers(2, 6))
    share = 1 - rewards[0].mean() / rewards[1].mean() * rng.uniform(0.85, 0.97)
    rewards[1, rng.random(POPULATION) < share] = 0
    return Unkind(rewards, "min", _cases(rng))


def timeouts(rng: Generator) -> Unkind:
    """Solvers with log-normal times, of which the quickest are the most erratic. A timeout counts ten times."""
    arms = rng.integers(3, 30)
    erratic = rng.uniform(0.2, 1.5, (arms, 1))
    logs = rng.normal(-erratic, 0.3) + rng.normal(0, 1, POPULATION) + erratic * rng.normal(size=(arms, POPULATION))
    limit = np.quantile(np.exp(logs), rng.uniform(0.7, 0.97))
    return Unkind(np.where(np.exp(logs) < limit, np.exp(logs), 10 * limit), "min", _cases(rng))


def _passes(rng: Generator, margins: Matrix) -> Matrix:
    return (margins - rng.normal(0, 1.5, POPULATION) + rng.logistic(size=margins.shape) > 0).astype(float)


def failures(rng: Generator) -> Unkind:
    """Some arms fail on most of the cases that they would get wrong, or that would take them long."""
    arms = rng.integers(2, 10)
    flaky = rng.uniform(0.3, 0.95, (arms, 1)) * (rng.random((arms, 1)) < 0.4)
    if rng.random() < 0.5:
        rewards = _passes(rng, rng.normal(0, 0.8, (arms, 1)) + np.zeros(POPULATION))
        return Unkind(rewards, "max", _cases(rng), (rewards == 0) & (rng.random(rewards.shape) < flaky))
    times = rng.lognormal(rng.normal(0, 0.3, (arms, 1)) - flaky, 0.2 + 2 * flaky, (arms, POPULATION))
    return Unkind(times, "min", _cases(rng), times > 4)


def bad_corners(rng: Generator) -> Unkind:
    """A grid whose loss grows with the distance from a point, and whose worst corners are wild."""
    points = np.array(list(itertools.product(range(4), repeat=3)))
    loss = np.square(points - rng.uniform(0, 3, 3)).sum(axis=1)[:, None]
    noise = rng.normal(size=(len(points), POPULATION)) * (0.5 + 0.02 * loss**2) + rng.normal(0, 1, POPULATION)
    return Unkind(10 + loss + 0.1 * loss**3 + noise, "min", _cases(rng))


def near_twins(rng: Generator) -> Unkind:
    """The best arm has copies that differ from it on a few cases."""
    rewards = _passes(rng, np.sort(rng.normal(0, 0.6, rng.integers(2, 12)))[:, None] + np.zeros(POPULATION))
    flips = rng.random((rng.integers(1, 4), POPULATION)) < rng.choice([0.01, 0.03, 0.1])
    return Unkind(np.vstack([rewards, abs(rewards[-1] - flips)]), "max", _cases(rng))


def photo_finish(rng: Generator) -> Unkind:
    """The two best arms are equally skilled and unrelated, and on the test set they are one case apart."""
    skills, cases = np.r_[1, 1, rng.uniform(-1.5, 0.6, rng.choice([0, 3, 10, 30]))], _cases(rng)
    rewards = _passes(rng, skills[:, None] + np.zeros(POPULATION))
    while (lead := rewards[0, :cases].sum() - rewards[1, :cases].sum()) != 1:
        rewards[int(lead > 1), rng.integers(cases)] = 1
    return Unkind(rewards, "max", cases)


def specialists(rng: Generator) -> Unkind:
    """Arms come in families, each good at its own kinds of case. Some kinds are rare."""
    arms, kinds = rng.integers(4, 25), rng.choice(5, POPULATION, p=[0.5, 0.3, 0.12, 0.06, 0.02])
    talent = rng.normal(0, 2, (3, 5))[rng.integers(3, size=arms)]
    return Unkind(_passes(rng, rng.normal(0, 0.4, (arms, 1)) + talent[:, kinds]), "max", _cases(rng))


KINDS: list[Callable[[Generator], Unkind]] = [
    *(slow_spikes, jackpots, jackpots_in_a_crowd, cache_hits, timeouts),
    *(failures, bad_corners, near_twins, photo_finish, specialists),
]
