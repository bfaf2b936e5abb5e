"""The pulls of a group that wait for an actor: new ones, those given back, and retries."""

import heapq
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from distbandit.engine.protocol import Failure

FIRST_BACKOFF, LONGEST_BACKOFF = 0.25, 30.0  # Seconds.
MOST_OUTAGES = 2  # A pull that seems to meet more fails by itself, as in a row of cases that no arm can do.


@dataclass
class RetryCounts:
    """What has gone wrong with one pull so far."""

    attempts: int = 0
    refusals: int = 0  # How often it was told to wait, which is no attempt.
    losses: int = 0  # How often an actor died while it held the pull.
    outages: int = 0  # How often it was made again, because it may have failed in an outage.

    @property
    def calls(self) -> int:
        return self.attempts + self.refusals


class Backlog:
    """Hands out tickets, and decides whether a pull that failed is tried again."""

    def __init__(self, retries: int) -> None:
        self._retries = retries
        self._streams: deque[Iterator[list[int]]] = deque()  # Of tickets that are still to be made.
        self._fresh: deque[int] = deque()
        self._waiting: list[tuple[float, int]] = []  # A heap of when a retry is due, and its ticket.
        self.suspects: deque[int] = deque()  # These may kill actors, so each runs alone.
        self.retry_counts: dict[int, RetryCounts] = {}
        self._is_wanted: Callable[[int], bool] | None = None

    def add(self, windows: Iterator[list[int]]) -> None:
        self._streams.append(windows)

    def keep_only(self, is_wanted: Callable[[int], bool]) -> None:
        """Drop the tickets that are no longer wanted, and such as are still to be made."""
        self._is_wanted = is_wanted
        self._fresh, self.suspects = deque(filter(is_wanted, self._fresh)), deque(filter(is_wanted, self.suspects))
        self._waiting = sorted(retry for retry in self._waiting if is_wanted(retry[1]))

    def fresh(self, wanted: int) -> int:
        """Count the fresh tickets, and look no further than `wanted`."""
        while len(self._fresh) < wanted and self._streams:
            if (window := next(self._streams[0], None)) is None:
                self._streams.popleft()
            else:
                self._fresh += self._wanted(window)
        return len(self._fresh)

    def __bool__(self) -> bool:
        return bool(self._waiting or self.suspects or self.fresh(1))

    @property
    def waiting(self) -> int:
        """The number of pulls that wait for a retry."""
        return len(self._waiting)

    @property
    def retry_is_due(self) -> bool:
        return bool(self._waiting) and self._waiting[0][0] <= time.monotonic()

    def take(self, most: int) -> list[int]:
        return [self._fresh.popleft() for _ in range(min(most, self.fresh(most)))]

    def take_retries(self, most: int) -> list[int]:
        due: list[int] = []
        while len(due) < most and self.retry_is_due:
            due.append(heapq.heappop(self._waiting)[1])
        return due

    def give_back(self, tickets: list[int]) -> None:
        self._fresh.extendleft(reversed(self._wanted(tickets)))

    def _wanted(self, tickets: list[int]) -> list[int]:
        return list(filter(self._is_wanted, tickets)) if self._is_wanted else tickets

    def retry(self, failure: Failure) -> bool:
        """Count a failed attempt, and queue another unless the pull has had its last."""
        counts = self.retry_counts.setdefault(failure.ticket, RetryCounts())
        counts.attempts += 1
        if not failure.retry or counts.attempts > self._retries:
            return False
        self._queue(failure.ticket, min(FIRST_BACKOFF * 2 ** (counts.attempts - 1), LONGEST_BACKOFF))
        return True

    def put_off(self, ticket: int) -> None:
        """Queue a pull that was told to wait. One that is told so again and again lets others go first."""
        counts = self.retry_counts.setdefault(ticket, RetryCounts())
        self._queue(ticket, min(FIRST_BACKOFF * counts.refusals, LONGEST_BACKOFF))
        counts.refusals += 1

    def _queue(self, ticket: int, backoff: float) -> None:
        heapq.heappush(self._waiting, (time.monotonic() + backoff * random.uniform(0.5, 1), ticket))

    def after_outage(self, ticket: int) -> bool:
        """Queue a pull that may have failed in an outage, unless that has been thought too often."""
        counts = self.retry_counts.setdefault(ticket, RetryCounts())
        if counts.outages >= MOST_OUTAGES:
            return False
        counts.outages += 1
        self.give_back([ticket])
        return True

    def has_failed(self, ticket: int) -> bool:
        return ticket in self.retry_counts and self.retry_counts[ticket].attempts > 0

    def redo(self, tickets: list[int], timed_out: bool, alone: bool) -> bool:
        """Queue the pulls of an actor that died, unless it held one `alone` that has had its last attempt.

        A first loss may be no fault of the pull's, so it is always forgiven. After a second, the
        pull runs alone, which shows whether it is the cause. A time-out counts as two.
        """
        for ticket in self._wanted(tickets):
            counts = self.retry_counts.setdefault(ticket, RetryCounts())
            counts.losses += 2 if timed_out else 1
            if alone:
                counts.attempts += 1
            if counts.losses < 2:
                self._fresh.appendleft(ticket)
            elif alone and counts.attempts > self._retries:
                return False
            else:
                self.suspects.append(ticket)
        return True
