"""Replications of one policy on one instance, for the benchmarks that measure choices rather than time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distbandit import Instance
from distbandit.reading.blocks import parse
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting

REGRET, BATCHES, PULLS, FOUND, COST = range(5)


def arms(means: ArrayLike) -> Instance:
    return Instance(range(np.size(means)), means)


def play(instance: Instance, policy: object, runs: int, horizon: int = 100_000, **rules: Any) -> NDArray[np.float64]:
    """Give the rows REGRET, BATCHES, PULLS, FOUND and COST, with a column for each run."""
    setting = Setting(
        instance.digest(), instance, parse(Rules, {"horizon": horizon, "policy": policy, "seed": 1, **rules})
    )
    return np.array(setting.replicate(range(runs)), dtype=float).T
