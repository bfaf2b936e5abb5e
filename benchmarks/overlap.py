"""Overlapping batches beside a thread pool that runs every cell, on 64 slots with log-normal call times.

Give a seed to draw the same times again.
"""

import heapq
import logging
import secrets
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import virtual
from common import DATA, check, finish, seconds
from numpy.typing import NDArray

import distbandit
from distbandit.engine.on_ray.connection import connect

SLOTS, ACTORS, SIGMA, MEDIAN = 64, 4, 1.5, 0.1  # The median call takes so many seconds.
REAL_RUNS, AT_ONCE, SIMULATED_RUNS = 24, 4, 60  # One slow call can double a run's time, so a few runs say little.
Matrix = NDArray[np.float64]


def job(rewards: Matrix, seed: int) -> dict[str, Any]:
    arms, cases = rewards.shape
    return {"arms": range(arms), "cases": range(cases), "policy": "top-two", "stop_at": 0.95, "seed": seed}


def times(rewards: Matrix, seed: int) -> Matrix:
    return MEDIAN * np.random.default_rng(seed).lognormal(0, SIGMA, rewards.shape)


def ours(rewards: Matrix, waits: Matrix, seed: int, engine: str, **execution: Any) -> tuple[float, int]:
    """Give the seconds of a whole run, with the start of its actors, and its calls."""

    def reward(pull: distbandit.Pull) -> float:
        time.sleep(waits[cell := (int(pull.arm), pull.case["value"])])
        return float(rewards[cell])

    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result = distbandit.run(job(rewards, seed) | {"worker": reward, "execution": execution}, folder, engine)
        return time.perf_counter() - started, result.summary()["pulls"]


def every_cell(waits: Matrix) -> None:
    with ThreadPoolExecutor(SLOTS) as pool:
        list(pool.map(time.sleep, waits.T.ravel()))


def on_the_clock(rewards: Matrix, seed: int, calls: float) -> list[float]:
    """All three wait for most of their time, so they run side by side. Without overlap there are so many `calls`."""
    waits = times(rewards, seed)
    with ThreadPoolExecutor(3) as threads:
        pool = threads.submit(seconds, partial(every_cell, waits))
        run = partial(threads.submit, ours, rewards, waits, seed, overlap=True)
        inline, on_ray = run("inline", concurrency=SLOTS), run("ray", actors=ACTORS, concurrency=SLOTS // ACTORS)
    return [pool.result(), calls, *inline.result(), *on_ray.result()]


def simulated(rewards: Matrix, seed: int) -> list[float]:
    waits, ends = times(rewards, seed), [0.0] * SLOTS
    for wait in waits.T.ravel():
        heapq.heapreplace(ends, ends[0] + wait)

    def oracle(arm: int, index: int, case: Any) -> tuple[float, float, None]:
        return rewards[arm, case["value"]], waits[arm, case["value"]], None

    in_turn, overlapping = (virtual.run(job(rewards, seed), oracle, SLOTS, overlap) for overlap in (False, True))
    return [max(ends), len(in_turn.result.pulls), overlapping.time, len(overlapping.result.pulls), in_turn.time]


def report(name: str, rows: Matrix, column: int, most_time: float) -> None:
    """A row has the pool's time and the calls without overlap. From `column` on, it has a time and calls with it."""
    ratios, (pool, calls) = rows[:, column] / rows[:, 0], rows[:, :2].mean(0)
    taken, made = rows[:, column : column + 2].mean(0)
    each = f"single runs {ratios.min():.2f} to {ratios.max():.2f}"
    check(f"{name}, time / the pool's: {taken:.1f} s / {pool:.1f} s, {each}", taken / pool, at_most=most_time)
    check(f"{name}, calls / those without overlap: {made:,.0f} / {calls:,.0f}", made / calls, at_most=1.2)


if __name__ == "__main__":
    logging.getLogger("distbandit").setLevel(logging.ERROR)
    seed = int(sys.argv[1]) if sys.argv[1:] else secrets.randbits(30)
    print(f"     seed {seed}")
    tied = np.random.default_rng(seed).permuted(np.tile(np.arange(500) % 2, (12, 1)), axis=1).astype(float)
    matrices = {"12 arms that tie on 500 cases": (tied, 1.25)}
    if (path := DATA / "matrices/swebench-bash-only.parquet").exists():
        table = pd.read_parquet(path).pivot(index="arm", columns="case", values="reward")
        matrices["swebench-bash-only"] = table.to_numpy(float), 0.5
    calls = {}
    with ProcessPoolExecutor(2) as processes:
        for name, (rewards, most) in matrices.items():
            rows = np.array(list(processes.map(partial(simulated, rewards), range(seed, seed + SIMULATED_RUNS))))
            print(f"     {name}, without overlap: {rows[:, 4].sum() / rows[:, 0].sum():.2f} of the pool's time")
            report(f"{name}, simulated clock", rows, 2, most)
            calls[name] = rows[:, 1]
    with connect(None), ThreadPoolExecutor(AT_ONCE) as threads:
        for name, (rewards, most) in matrices.items():
            seeds = range(seed, seed + REAL_RUNS)
            rows = np.array(list(threads.map(partial(on_the_clock, rewards), seeds, calls[name])))
            report(f"{name}, inline", rows, 2, most)
            report(f"{name}, {ACTORS} actors on Ray", rows, 4, most)
    finish()
