"""One group's queue, pace and calls in flight."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from distbandit.beliefs.arrays import Ints
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.pace import Pace
from distbandit.engine.dispatch.times import Times


@dataclass(eq=False)
class Lane:
    """It has no name if it is the run's only one."""

    name: str | None
    arms: Ints
    backlog: Backlog
    pace: Pace
    in_flight: set[int] = field(default_factory=set)
    times: Times = field(default_factory=Times)
    silent_since: float = 0.0  # When a call last ended, or the first of those in flight began.
    on_trial: deque[tuple[Ints, Iterator[list[int]]]] = field(default_factory=deque)
    """For each batch, the arms that have to show a reward, and the tickets that wait for that."""

    @property
    def title(self) -> str | None:
        """What a sentence calls it."""
        return None if self.name is None else f'Group "{self.name}"'

    @property
    def has_calls(self) -> bool:
        """Whether any are in flight, or queued."""
        return bool(self.in_flight or self.backlog)
