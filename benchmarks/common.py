"""What the benchmarks share. Each prints its figures beside their targets, and exits with 1 if it misses one."""

import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("DISTBANDIT_DATA", ROOT / "data"))
"""Real data sets, which are not in the repository. docs/benchmarks.md lists them."""
_missed: list[str] = []


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def side_by_side(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Give each one's median time. They take turns, after one warm-up, so noise falls on all alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def peak_megabytes() -> float:
    """Give this process's peak resident memory, on Linux."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def watch(folder: str, *arguments: str) -> tuple[float, float, float]:
    """Run a command. Give its seconds, and the peak megabytes of all its processes together and of the largest."""
    started, together, largest = time.perf_counter(), 0, 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen([sys.executable, "-m", "distbandit", *arguments], cwd=folder, stdout=log, stderr=log)
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in (process, *process.children(recursive=True))]
                together, largest = max(together, sum(sizes)), max(largest, *sizes)
            time.sleep(0.2)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return time.perf_counter() - started, together / 2**20, largest / 2**20


def check(name: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    target = f"at least {at_least:g}" if at_least is not None else f"at most {at_most:g}"
    print(f"{'ok  ' if met else 'MISS'} {name}: {value:,.3f} ({target})", flush=True)
    if not met:
        _missed.append(name)


def finish() -> None:
    sys.exit(f"missed: {'; '.join(_missed)}" if _missed else 0)
