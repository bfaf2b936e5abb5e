"""The engine with real oracles: pulls a second, how busy it keeps 64 slots, and its memory."""

import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ray
import yaml
from common import check, finish, side_by_side, watch

import distbandit
from distbandit.engine.on_ray.connection import connect

TASKS, DEPTHS = 12_000, (300, 1000, 3000, 12_000)  # The peer counts at the queue depth that suits it best.


def nothing(pull: object) -> float:
    return 0.5


def slow(pull: distbandit.Pull) -> float:
    time.sleep(0.05)
    return float(pull.seed % 100 < pull.params["percent"])


def run(**job: Any) -> distbandit.Result:
    with tempfile.TemporaryDirectory() as folder:
        result = distbandit.run({"policy": "btsd", "seed": 1, **job}, folder)
        assert len(result.pulls) == job["horizon"]
    return result


def throughput() -> None:
    task = ray.remote(enable_task_events=False)(nothing)  # As our actors do, since it is quicker.

    def tasks_queued(depth: int) -> Callable[[], object]:
        return lambda: [ray.get([task.remote(pull) for pull in range(depth)]) for _ in range(TASKS // depth)]

    our_seconds, *their_seconds = side_by_side(
        lambda: run(worker=nothing, arms=range(10), horizon=3_000_000), *map(tasks_queued, DEPTHS)
    )
    for depth, seconds in zip(DEPTHS, their_seconds, strict=True):
        print(f"     one Ray task a pull, {depth:,} queued at a time: {TASKS / seconds:,.0f} a second")
    tasks, ours = TASKS / min(their_seconds), 3e6 / our_seconds
    check(
        f"pulls a second, start-up included / one Ray task a pull: {ours:,.0f} / {tasks:,.0f}",
        ours / tasks,
        at_least=100,
    )


def efficiency() -> None:
    """Start-up is left out by timing the calls themselves, from the first one after the opening batch."""
    arms = {arm: {"percent": 50 + arm} for arm in range(10)}
    with tempfile.NamedTemporaryFile("r") as stamps:

        def stamped(pull: distbandit.Pull, path: str = stamps.name) -> float:
            started, reward = time.time(), slow(pull)
            with open(path, "a") as file:
                file.write(f"{started} {time.time()}\n")
            return reward

        result = run(worker=stamped, arms=arms, horizon=20_000, execution={"actors": 2, "concurrency": 32})
        calls = sorted(tuple(map(float, line.split())) for line in stamps)[len(arms) :]
    ideal = sum(math.ceil(size / 64) * 0.05 for size in result.batches.groupby("batch")["pulls"].sum()[1:])
    taken = max(end for _, end in calls) - calls[0][0]
    check(f"50 ms oracle, 64 in flight, ideal / taken: {ideal:.2f} s / {taken:.2f} s", ideal / taken, at_least=0.9)


def peak_memory(horizon: int) -> tuple[float, float]:
    """Run the command, and give the peak of all its processes together and of the largest, in megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "oracle.py").write_text("def reward(pull):\n    return 0.5\n")
        job = {
            "horizon": horizon,
            "policy": "btsd",
            "arms": list("abcdefghij"),
            "worker": {"name": "python", "target": "oracle.py:reward"},
        }
        Path(folder, "job.yaml").write_text(yaml.safe_dump(job))
        return watch(folder, "run", "job.yaml", "--out", "out")[1:]


if __name__ == "__main__":
    with connect(None):
        throughput()
        efficiency()
    for name, small, large in zip(
        ("all processes", "the largest"), peak_memory(10**6), peak_memory(10**7), strict=True
    ):
        check(
            f"memory of {name}, 10 million pulls / 1 million: {large:.0f} MB / {small:.0f} MB",
            large / small,
            at_most=1.5,
        )
    finish()
