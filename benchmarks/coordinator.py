"""What an actor with calls of 1 s costs the coordinator: on Ray, and in its loop alone with simulated actors."""

import heapq
import itertools
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
from common import check, finish

import distbandit
from distbandit.engine.on_ray.connection import connect

MEASURED = 20  # Seconds.


def job(actors: int, seconds: int) -> dict[str, object]:
    return {"horizon": actors * seconds, "batches": 1, "policy": "uniform", "arms": ["a", "b"], "worker": float}


def on_ray(actors: int, seconds: float = 1) -> tuple[float, float]:
    """Give the share of a core that the coordinator's process takes, and the pulls a second, once all actors work."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as thread:
        started, over = Path(folder, "started"), Path(folder, "over")

        def reward(pull: distbandit.Pull) -> float:
            assert not over.exists()
            with started.open("a") as file:
                print(psutil.Process().pid, file=file)
            time.sleep(seconds * random.uniform(0.9, 1.1))
            return 0.5

        started.touch()
        # Under a rate limit no pull is queued ahead, so each takes a message of its own, however quick it is.
        fields = job(actors, int(400 / seconds)) | {"worker": reward, "execution": {"rate_limit": 10**6, "retries": 0}}
        running = thread.submit(distbandit.run, fields, f"{folder}/out", actors=actors)
        while len(set(started.read_text().split())) < actors and not running.done():
            time.sleep(1)
        time.sleep(3)
        family = psutil.Process().children(recursive=True)
        coordinator = next(each for each in family if "Coordinator" in " ".join(each.cmdline()))
        spent, pulls = -sum(coordinator.cpu_times()[:2]), -len(started.read_text().split())
        time.sleep(MEASURED)
        spent, pulls = spent + sum(coordinator.cpu_times()[:2]), pulls + len(started.read_text().split())
        over.touch()  # The oracle fails, which ends the run.
        assert isinstance(running.exception(), distbandit.RunError)
    return spent / MEASURED, pulls / MEASURED


def simulated(actors: int) -> tuple[float, float]:
    """Give the same for the coordinator's thread, with the real journal, and actors that one thread stands in for."""
    from distbandit.core.prepared import prepare
    from distbandit.engine.coordinator import Coordinator
    from distbandit.engine.protocol import Closed, Layout, Node, Opened, Report, Tell, Work
    from distbandit.runs.identity import describe
    from distbandit.store.folder import Folder

    due: list[tuple[float, int, Tell]] = []
    lock, over, turns = threading.Lock(), threading.Event(), itertools.count()

    class Actor:
        def __init__(self, place: str, tell: Tell) -> None:
            self._tell, self._seconds = tell, 0.9 + 0.2 * (next(turns) * 0.618 % 1)
            tell(Node(place, place))

        def open(self) -> None:
            self._tell(Opened(1))

        def give(self, work: list[Work]) -> None:
            with lock:
                for ticket in (ticket for each in work for ticket in each.tickets):
                    heapq.heappush(due, (time.monotonic() + self._seconds, ticket, self._tell))

        def close(self) -> None:
            self._tell(Closed())

        def kill(self) -> None:
            pass

    class Pool:
        spawn = Actor

        def layout(self, useful: int, placed: int) -> Layout:
            return Layout(Counter({f"node {node}": 50 for node in range(actors // 50)}))

        def close(self) -> None:
            pass

    def answer() -> None:
        while not over.wait(0.001):
            with lock:
                while due and due[0][0] < time.monotonic():
                    _, ticket, tell = heapq.heappop(due)
                    tell(Report([(ticket, 0.5, 1.0, None)], [], [], False, None))

    prepared = prepare(job(actors, MEASURED))
    with tempfile.TemporaryDirectory() as path, (folder := Folder(path)).create("run", **describe(prepared)):
        threading.Thread(target=answer).start()
        started, spent = time.monotonic(), time.thread_time()
        Coordinator(folder, prepared, Pool()).run()
        seconds, spent = time.monotonic() - started, time.thread_time() - spent
        over.set()
    return spent / seconds, actors * MEASURED / seconds


if __name__ == "__main__":
    most = int(sys.argv[1]) if sys.argv[1:] else min(psutil.virtual_memory().available // (200 * 2**20), 100)
    with connect(None):
        idle = on_ray(1)[0]
        print(f"     on Ray, with 1 actor: {idle:.1%} of a core")
        for actors, seconds in ((30, 1), (most, 1), (10, 0.01)):
            share, rate = on_ray(actors, seconds)
            print(
                f"     on Ray, {actors} actors with calls of {seconds} s: {rate:,.0f} pulls/s, {share:.1%} of a core,"
                f" {(share - idle) / (rate - 1) * 1e3:.2f} ms for each further pull"
            )
            if actors == most:
                check("the share of the time that those actors work", rate / actors, at_least=0.95)
    costs, _ = [], simulated(50)  # That loads the kernels.
    for actors in (100, 1_000, 10_000):
        share, rate = simulated(actors)
        costs.append(share / rate * 1e3)
        print(
            f"     {actors:,} simulated actors: {rate:,.0f} pulls/s, {share:.1%} of a core, {costs[-1]:.3f} ms a pull"
        )
    check("the loop's time for a pull, 10,000 simulated actors / 100", costs[-1] / costs[0], at_most=1.2)
    finish()
