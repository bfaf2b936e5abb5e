"""Calls that were told to wait."""

import math
import time
from collections.abc import Callable, Iterable

from distbandit.engine.dispatch.pace import Pace
from distbandit.engine.protocol import Failure
from distbandit.errors import shorten

ROUNDS = 4  # Pauses that a service gets to recover in, however long it makes them.
LONG_PAUSE = 5.0  # Seconds of waiting that get a line.


class Refusals:
    """Slows a group down and says why, of `who`. With no `patience`, a service is never given up."""

    def __init__(self, pace: Pace, patience: float | None, who: str | None, note: Callable[[str], None]) -> None:
        self._pace, self._patience, self._who, self._note = pace, patience, who, note
        self._late: set[int] = set()  # The pulls that were in flight when the last pause began.
        self.since, self._rounds = math.inf, 0  # The first refusal since a call was served, and the pauses.
        self._told_until = -math.inf

    def served(self) -> None:
        self.since, self._rounds = math.inf, 0

    def forget(self, tickets: Iterable[int]) -> None:
        """Hear of pulls that are no longer in flight."""
        self._late.difference_update(tickets)

    def refused(self, failure: Failure, in_flight: set[int]) -> None:
        is_late = failure.ticket in self._late
        if not is_late:
            self._late, self._rounds = in_flight.copy(), self._rounds + 1
        self.since = min(self.since, time.monotonic())
        pause, now = self._pace.refused(failure.share, failure.wait, is_late), time.time()
        cause = shorten(" ".join(failure.message.split()), 300)
        if pause >= LONG_PAUSE and now + pause > self._told_until + LONG_PAUSE:
            until = time.strftime("%H:%M:%S %Z", time.localtime(now + pause))
            waits = f"{self._who} waits" if self._who else "Waiting"
            self._note(f"{waits} {pause:,.0f} s, until {until}, because {cause}")
            self._told_until = now + pause
        elif self._told_until < 0:
            self._note(f"{self._who or 'The run'} slows down to the rate that is accepted, because {cause}")
            self._told_until = now

    @property
    def are_permanent(self) -> bool:
        waited = time.monotonic() - self.since
        return self._patience is not None and self._rounds >= ROUNDS and waited > self._patience
