"""Time and memory on a large test set: 200 arms, with 2 million cells paid for."""

import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import yaml
from common import check, finish, peak_megabytes, seconds, watch

from distbandit.core.prepared import prepare
from distbandit.runs.ledger import Ledger
from distbandit.store.folder import Folder

ARMS, PAID = 200, 2_000_000
ORACLE = """
def reward(pull):
    return float(pull.seed / 2**31 < float(pull.case["ease"]) + pull.params["skill"] / 1e5)
"""


def write_job(folder: str, cases: int, horizon: int) -> Path:
    ease = np.random.default_rng(1).random(cases) * 0.9
    rows = "".join(f"q{case},What is {case} times {case + 1}?,{value:.3f}\n" for case, value in enumerate(ease))
    Path(folder, "cases.csv").write_text(f"id,question,ease\n{rows}")
    Path(folder, "oracle.py").write_text(ORACLE)
    job = {"horizon": horizon, "policy": "top-two", "seed": 1, "cases": "cases.csv"}
    job |= {"grid": {"skill": list(range(ARMS))}, "worker": {"name": "python", "target": "oracle.py:reward"}}
    Path(folder, "job.yaml").write_text(yaml.safe_dump(job))
    return Path(folder, "job.yaml")


def plan_again(folder: str, cases: int, stop_at: object) -> tuple[float, float, float]:
    """Give the seconds to read a run back and to plan a further batch, and this process's peak megabytes."""
    job = write_job(folder, cases, 2 * PAID)
    job.write_text(job.read_text() + yaml.safe_dump({"stop_at": stop_at, "batches": 30}))
    prepared, ledgers = prepare(job), []
    for _ in range(2):  # The first time may compile.
        reading = seconds(lambda: ledgers.insert(0, Ledger(Folder(Path(folder, "out")), prepared)))
        del ledgers[1:]
        planning = seconds(ledgers[0].ask)
    assert ledgers[0].open
    assert ledgers[0].bandit.spent == PAID
    return reading, planning, peak_megabytes()


def measure(cases: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        taken, _, largest = watch(folder, "run", str(write_job(folder, cases, PAID)), "--out", "out")
        print(f"{cases:,} cases: the run on Ray took {taken:.0f} s, and its largest process {largest:,.0f} MB")
        for stop_at in ({"error": 1e-9}, None):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                reading, planning, megabytes = fresh.submit(plan_again, folder, cases, stop_at).result()
            check(f"stop_at {stop_at}: seconds to plan a batch (and {reading:.2f} to resume)", planning, at_most=1)
            check(f"stop_at {stop_at}: megabytes", megabytes, at_most=1000)
    return planning, megabytes


if __name__ == "__main__":
    small, large = measure(25_000), measure(100_000)
    for name, before, after in zip(("time", "memory"), small, large, strict=True):
        check(f"{name}, a matrix 4 times as large with as many cells paid for", after / before, at_most=2)
    finish()
