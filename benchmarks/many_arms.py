"""A fixed horizon among many arms: how far from the best is the arm that top-two, halving and an even split name?"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from common import check, finish
from numpy.random import Generator
from numpy.typing import NDArray

from distbandit.beliefs import tally
from distbandit.core.prepared import prepare

Means = NDArray[np.float64]
NOISE = 2.0


def grid(values: int, params: int) -> Callable[[Generator], Means]:
    """The loss is the squared distance from a point."""
    points = np.array(list(itertools.product(range(values), repeat=params)))
    return lambda rng: np.square(points - rng.uniform(0, values - 1, params)).sum(axis=1)


INSTANCES: dict[str, tuple[Callable[[Generator], Means], int, int]] = {
    "a grid of 100": (grid(10, 2), 1000, 1000),
    "100 from a normal": (lambda rng: rng.normal(size=100), 2000, 1000),
    "a grid of 1,024": (grid(4, 5), 10_000, 300),
    "a grid of 1,024, longer": (grid(4, 5), 40_000, 300),
    "1,000 from a normal": (lambda rng: rng.normal(size=1000), 10_000, 300),
    "a grid of 10,000": (grid(10, 4), 50_000, 60),
    "10,000 from a normal": (lambda rng: rng.normal(size=10_000), 100_000, 60),
}
"""The arms' mean losses, the horizon and the runs."""


def ours(policy: str, means: Means, horizon: int, rng: Generator) -> int:
    job = {"arms": list(range(len(means))), "horizon": horizon, "policy": policy, "reward": {"goal": "min"}, "seed": 1}
    bandit = prepare(job).bandit()
    while batch := bandit.plan():
        arms = np.repeat(np.arange(len(means)), batch.asked)
        losses, batch.tally = rng.normal(means[arms], NOISE), tally.empty(len(means))
        pulls, sums, squares, low, high = batch.tally
        pulls[:], sums[:] = batch.asked, np.bincount(arms, losses, len(means))
        np.add.at(squares, arms, np.square(losses - sums[arms] / pulls[arms]))
        np.minimum.at(low, arms, losses)
        np.maximum.at(high, arms, losses)
        bandit.record(batch)
    return int(bandit.verdict.chosen[0])


def halving(means: Means, horizon: int, rng: Generator) -> int:
    """Sequential halving (Karnin, Koren and Somekh 2013), keeping all that earlier rounds paid for."""
    alive, sums = np.arange(len(means)), np.zeros(len(means))
    for rounds_left in range(math.ceil(math.log2(len(means))), 0, -1):
        each = max(horizon // rounds_left // len(alive), 1)
        sums[alive] += rng.normal(each * means[alive], NOISE * math.sqrt(each))
        horizon, alive = horizon - each * len(alive), alive[np.argsort(sums[alive])][: math.ceil(len(alive) / 2)]
    return int(alive[0])


if __name__ == "__main__":
    for name, (draw, horizon, runs) in INSTANCES.items():
        gaps = np.zeros(3)
        for run in range(runs):
            means = draw(rng := np.random.default_rng([24, run]))
            gaps[:2] += [means[ours(policy, means, horizon, rng)] - means.min() for policy in ("top-two", "uniform")]
            gaps[2] += np.mean([means[halving(means, horizon, rng)] for _ in range(10)]) - means.min()
        top_two, uniform, halved = gaps / runs
        print(f"{name}, {horizon:,} pulls: top-two {top_two:.4f}, halving {halved:.4f}, uniform {uniform:.4f}")
        check("    top-two over halving", top_two / halved, at_most=2)
        check("    top-two over uniform", top_two / uniform, at_most=1)
    finish()
