"""Finding the best arm of a recorded test set: what it costs, how often it is missed, and two peers beside it."""

import math
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from common import DATA, check, finish
from numpy.typing import NDArray
from simulate import BATCHES, FOUND, PULLS, play

import distbandit
from distbandit import Instance, Simulator

Matrix = NDArray[np.float64]
RUNS = 500
PUBLIC = ("cruxeval_output", "mbpp+", "lcb_codegen")
FILES = {"swebench": "swebench-bash-only.parquet", "alpacaeval": "alpacaeval2.parquet"}
FILES |= {"sat20": "aslib-sat20.parquet", "svc-digits": "svc-digits.csv"}
MADE_UP = {"5 arms": (5, 600, 0.3), "30 arms": (30, 500, 0.6), "100 arms": (100, 1000, 0.5), "graded": (12, 250, 0.25)}
"""Arms, cases and the spread of the arms' skill. Each run has a matrix of its own."""


@cache
def real(name: str) -> Matrix:
    if name in FILES:
        table = (pd.read_csv if name == "svc-digits" else pd.read_parquet)(DATA / "matrices" / FILES[name])
        table["reward"] = -table["par2"] if name == "sat20" else table["reward"]
        return table.pivot(index="arm", columns="case", values="reward").to_numpy(float)
    if name == "humaneval":
        table = pd.read_json(DATA / "humaneval-results.jsonl", lines=True)
    else:
        table = pd.read_parquet(DATA / "model-results.parquet").query("benchmark == @name")
    return table.pivot(index="model", columns="example_id", values="pass1").to_numpy(float)


def matrix(name: str, run: int) -> Matrix:
    """Give a real matrix, or draw one in which an arm passes a case by its skill less the case's difficulty."""
    if name not in MADE_UP:
        return real(name)
    (arms, cases, spread), rng = MADE_UP[name], np.random.default_rng([8, run])
    margin = rng.normal(0, spread, (arms, 1)) - rng.normal(0, 2, cases) + rng.logistic(size=(arms, cases))
    return 1 / (1 + np.exp(-margin)) if name == "graded" else (margin > 0).astype(float)


def recorded(rewards: Matrix) -> Instance:
    return Instance.recorded(range(len(rewards)), range(rewards.shape[1]), rewards)


def ours(rewards: Matrix, horizon: int, run: int, policy: str = "top-two", **rules: Any) -> NDArray[np.float64]:
    return play(recorded(rewards), policy, 1, horizon, seed=run, **rules)[:, 0]


def halving(rewards: Matrix, horizon: int, rng: np.random.Generator) -> int:
    """Sequential halving (Karnin, Koren and Somekh 2013), on shared cases, keeping all that earlier rounds paid for."""
    rewards, alive, seen = rewards[:, rng.permutation(rewards.shape[1])], np.arange(len(rewards)), 0
    for rounds_left in range(math.ceil(math.log2(len(alive))), 0, -1):
        more = min(horizon // rounds_left // len(alive), rewards.shape[1] - seen)
        seen, horizon, alive = seen + more, horizon - more * len(alive), rng.permutation(alive)
        alive = alive[np.argsort(-rewards[alive, :seen].sum(axis=1), kind="stable")][: math.ceil(len(alive) / 2)]
    return int(alive[0])


def ucb_e(rewards: Matrix, horizon: int, rng: np.random.Generator) -> int:
    """UCB-E (Audibert, Bubeck and Munos 2010) with a = 1: the highest bound gets 32 cases that it has not met."""
    (arms, cases), lots = rewards.shape, rng.random(len(rewards)) * 1e-12
    sums, counts = np.c_[np.zeros(arms), rng.permuted(rewards, axis=1).cumsum(axis=1)], np.zeros(arms, int)
    while True:
        means = sums[range(arms), counts] / np.maximum(counts, 1) + lots
        if counts.sum() == horizon:
            return int(means.argmax())
        arm = np.where(counts < cases, means + (counts + 1e-12) ** -0.5, -np.inf).argmax()
        counts[arm] += min(32, cases - counts[arm], horizon - counts.sum())


def stopping(name: str, rules: dict[str, Any]) -> NDArray[np.float64]:
    """Give the share of the cells paid for, the share of runs that missed the best arm, and the mean batches."""
    size = matrix(name, 0).size
    rows = np.array([ours(matrix(name, run), size, run, **rules) for run in range(RUNS)]).mean(axis=0)
    return np.array([rows[PULLS] / size, 1 - rows[FOUND], rows[BATCHES]])


def fixed(name: str, share: float) -> NDArray[np.float64]:
    """Give the share of runs in which top-two, halving and UCB-E missed the best arm."""
    missed = np.zeros(3)
    for run in range(RUNS):
        rewards = matrix(name, run)
        horizon, means = int(share * rewards.size), rewards.mean(axis=1)
        peers = [means[peer(rewards, horizon, np.random.default_rng(run))] for peer in (halving, ucb_e)]
        missed += [1 - ours(rewards, horizon, run)[FOUND], *(means.max() - np.array(peers) > 1e-12)]
    return missed / RUNS


def near_ties(lead: int, policy: str) -> float:
    """Give how often a stop with an error of 0.05 names the wrong one of two arms, where one leads by a few cases."""
    wrong = 0
    for run in range(2 * RUNS):
        rewards = np.zeros((2, 1000))
        rewards[0, : 500 + lead], rewards[1, 200:700] = 1, 1
        wrong += 1 - ours(rewards, rewards.size, run, policy, stop_at={"error": 0.05}, batches=50)[FOUND]
    return wrong / (2 * RUNS)


def queue() -> None:
    """A queue at ten service rates, whose cost is the mean time in it plus the rate's price, on 2,000 seeds."""
    rng, rates = np.random.default_rng(9), np.c_[np.linspace(1.1, 1.55, 10)]
    waits, times = np.zeros((2, 10, 2000))
    for service, gap in rng.exponential(size=(200, 2, 2000)):
        times += (waits + service / rates) / 200
        waits = np.maximum(waits + service / rates - gap, 0)
    costs, rules = 3 * times + 20 * rates, {"stop_at": {"error": 0.05, "tolerance": 0.5}, "reward": {"goal": "min"}}
    shared, apart = (play(recorded(each), "top-two", 200, **rules) for each in (costs, rng.permuted(costs, axis=1)))
    label = f"queue, {shared[PULLS].mean():,.0f} pulls on shared seeds, over those on independent ones"
    check(label, shared[PULLS].mean() / apart[PULLS].mean(), at_most=1 / 3)
    check("queue, missed", 1 - shared[FOUND].mean(), at_most=0.05)


class Recorded(Simulator):
    name: str
    run: int

    def load(self) -> Instance:
        return recorded(matrix(self.name, self.run))


def coverage(name: str) -> tuple[float, float]:
    """Give how often the interval of the arm named holds its mean over all the cases, and how often any arm's does."""
    held = []
    for seed in range(RUNS // 5):
        job = {"policy": "top-two", "stop_at": 0.95, "seed": seed, "worker": Recorded(name=name, run=seed)}
        arms = (result := distbandit.run(job, engine="inline")).arms.set_index("arm")
        inside = arms.eval("mean_low - 1e-12 <= true_mean <= mean_high + 1e-12")
        held.append((inside[result.best_arm], inside.mean()))
    return tuple(np.mean(held, axis=0))


def table(measure: Callable[..., NDArray[np.float64]], setting: object, names: list[str]) -> pd.DataFrame:
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(measure, names, [setting] * len(names)))
    columns = ["cells", "missed", "batches"] if measure is stopping else ["top-two", "halving", "UCB-E"]
    print(f"\n{measure.__name__}, {setting}\n{pd.DataFrame(rows, names, columns).round(3)}", flush=True)
    return pd.DataFrame(rows, names, columns)


if __name__ == "__main__":
    has_data = (DATA / "model-results.parquet").exists()
    names = [*PUBLIC, "humaneval", *FILES, *MADE_UP] if has_data else list(MADE_UP)
    groups = {"public": list(PUBLIC)} if has_data else {}
    found = table(stopping, {"stop_at": 0.95}, names)
    for column, most in {"cells": 0.15, "missed": 0.03, "batches": 11}.items() if has_data else ():
        check(f"stop_at 0.95, {column}, mean of the three", found[column][list(PUBLIC)].mean(), at_most=most)
    check("stop_at 0.95, missed, worst", found["missed"].max(), at_most=0.05)
    for tolerance, most in ((0, 0.6), (0.01, 0.25)) if has_data else ():
        cells, missed, _ = stopping("svc-digits", {"stop_at": {"probability": 0.95, "tolerance": tolerance}})
        check(f"svc-digits, tolerance {tolerance} ({missed:.1%} missed), cells", cells, at_most=most)
    queue()
    table(stopping, {"stop_at": 0.95, "batches": 5}, names)
    found = table(stopping, {"stop_at": {"error": 0.05}}, names)
    check("error 0.05, missed, worst", found["missed"].max(), at_most=0.05)
    with ProcessPoolExecutor(2) as pool:
        named, every = np.min(list(pool.map(coverage, names)), axis=0)
    check("intervals, worst coverage of the arm named", named, at_least=0.93)
    check("intervals, worst coverage of all arms", every, at_least=0.93)
    for policy in ("top-two", "uniform"):
        check(f"error 0.05, {policy}, a lead of 1 case in 1,000, missed", near_ties(1, policy), at_most=0.05)
    for share in (0.1, 0.2):
        found = table(fixed, share, [name for name in names if name not in FILES])
        for group, members in (groups | {"made-up": list(MADE_UP)}).items():
            means = found.loc[members].mean()
            check(f"{share:.0%}, {group}, missed less the better peer's", means.iloc[0] - means[1:].min(), at_most=0)
    finish()
