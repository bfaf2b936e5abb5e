"""The real coordinator, with its journal, and one actor whose calls take time on a simulated clock."""

import heapq
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest.mock import patch

from distbandit import Result
from distbandit.core.prepared import prepare
from distbandit.engine.coordinator import Coordinator
from distbandit.engine.dispatch.fleet import Fleet
from distbandit.engine.protocol import Closed, Layout, Node, Opened, Report, Tell, Work
from distbandit.runs.identity import describe
from distbandit.spec.answer import Extras
from distbandit.store.folder import Folder

Oracle = Callable[[int, int, dict[str, Any] | None], tuple[float, float, float | None]]
"""Takes an arm's number, a pull's index and its case. Gives the reward, the time that the call takes, and its cost."""


class Played(NamedTuple):
    result: Result
    time: float


class Stage:
    """It is both the pool and its actor. Whenever the coordinator waits, the call that is due next ends."""

    def __init__(self, oracle: Oracle, arms: int) -> None:
        self._oracle, self._arms = oracle, arms
        self._calls: list[tuple[float, int, float, float, float | None]] = []
        self.now = 0.0

    def layout(self, useful: int, placed: int) -> Layout:
        return Layout(Counter(here=1))

    def spawn(self, place: str, tell: Tell) -> "Stage":
        self._tell = tell
        tell(Node(place, place))
        return self

    def open(self) -> None:
        self._tell(Opened(1))

    def give(self, work: list[Work]) -> None:
        for tickets, _, inputs, _ in work:
            for ticket in tickets:
                index, arm = divmod(ticket, self._arms)
                reward, time, cost = self._oracle(arm, index, inputs[ticket][0] if inputs else None)
                heapq.heappush(self._calls, (self.now + time, ticket, float(reward), time, cost))

    def end_calls(self, most: int) -> None:
        answers = []
        while self._calls and len(answers) < most:
            self.now, ticket, reward, time, cost = heapq.heappop(self._calls)
            seconds = 1 + time  # The coordinator queues calls ahead behind quick ones, which this actor cannot do.
            answers.append((ticket, reward, seconds, None if cost is None else Extras(cost)))
        if answers:
            self._tell(Report(answers, [], [], False, None))

    def close(self) -> None:
        self._tell(Closed())

    def kill(self) -> None:
        pass


def run(job: dict[str, Any], oracle: Oracle, slots: int, overlap: bool, is_timed: bool = True) -> Played:
    """Unless it `is_timed`, all calls in flight end together, which is quicker to play."""
    prepared = prepare(job | {"worker": float, "execution": {"concurrency": slots, "overlap": overlap}})
    stage, hear = Stage(oracle, len(prepared.arms)), Fleet.hear

    def wait(fleet: Fleet, seconds: float) -> Iterator[Any]:
        stage.end_calls(1 if is_timed else slots)
        return hear(fleet, seconds)

    with tempfile.TemporaryDirectory() as path, patch.object(Fleet, "hear", wait):
        with (folder := Folder(path)).create("run", **describe(prepared)), folder.tracking(new=True):
            Coordinator(folder, prepared, stage).run()
        result = Result(folder)
        _ = result.pulls  # Read while there is a folder.
    return Played(result, stage.now)
