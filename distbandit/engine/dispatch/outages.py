"""Telling a service that is down from a pull that fails."""

import math
import time
from collections.abc import Iterable

ROUNDS = 4  # Pauses that a service gets to recover in, however long it makes them.
PULLS, CASES = 32, 4  # So many pulls in a row, over so many cases, do not fail by their own fault.
LAST_PULLS = 8  # The same, where a batch has no more to try.
SHORT, SHORT_STALL = 2, 3  # So many errors in a row, or time-outs of several arms, may be a short outage.


class Outages:
    """What has gone wrong since a call was last served. With no `patience`, a service is never given up."""

    def __init__(self, patience: float | None, arms: int) -> None:
        self._patience, self._arms = patience, arms
        self._refused_since = self._failing_since = math.inf
        self._rounds, self._has_served = 0, False
        self.failing: dict[int, int] = {}  # By ticket, its case or else the ticket again.
        self._stalled: dict[int, int] = {}  # The same for the calls that hung beside one that timed out.
        self._has_errors = False  # Some of the failures were no time-outs.
        self._served_at = self.up_at = -math.inf  # When the latest call that was served ended, and when it began.

    def served(self, seconds: float) -> None:
        """Hear of a call that took so long. It clears the service of failures that came before it began."""
        self._served_at = time.monotonic()
        self.up_at = max(self.up_at, self._served_at - seconds)
        self._refused_since, self._rounds, self._has_served = math.inf, 0, True
        if self.up_at >= self._failing_since:
            self._failing_since, self.failing, self._stalled, self._has_errors = math.inf, {}, {}, False

    def refused(self, late: bool) -> None:
        self._refused_since = min(self._refused_since, time.monotonic())
        self._rounds += not late

    def failed(self, ticket: int, case: int, is_timeout: bool) -> None:
        """Hear of a pull's first failure."""
        self._has_errors |= not is_timeout
        self._failing_since = min(self._failing_since, time.monotonic())
        self.failing[ticket] = case

    def timed_out(self, seconds: float, in_flight: Iterable[tuple[int, int]]) -> None:
        """If nothing was served for most of so long a call, then the tickets in flight, with their cases, hang too."""
        if not self._stalled and time.monotonic() - self._served_at > seconds / 2:
            self._stalled = dict(in_flight)

    def short_outage(self, in_flight: set[int]) -> set[int]:
        """Give the tickets that a short outage has hit, if the failures in a row are enough for one."""
        pulls = self.failing | self._stalled
        arms, cases = {ticket % self._arms for ticket in pulls}, set(pulls.values())
        is_wide = len(arms) >= min(self._arms, 2) and len(cases) >= 2  # One arm or one case may just be slow.
        if not (len(pulls) >= SHORT if self._has_errors else len(pulls) >= SHORT_STALL and is_wide):
            return set()
        return {*pulls, *in_flight} if self._stalled else set(pulls)

    @property
    def refuses_for_good(self) -> bool:
        waited = time.monotonic() - self._refused_since
        return self._patience is not None and self._rounds >= ROUNDS and waited > self._patience

    def fails_everything(self, slots: int) -> bool:
        """A failure may come sooner than an answer, so more are needed than there are calls in flight."""
        return self._in_a_row(PULLS + slots)

    @property
    def fails_much(self) -> bool:
        return len(self.failing) >= LAST_PULLS

    @property
    def went_down(self) -> bool:
        """Judge at a batch's end. If that proves wrong, the resume has served nothing, and so skips these pulls."""
        return self._has_served and self._in_a_row(LAST_PULLS)

    def _in_a_row(self, pulls: int) -> bool:
        return len(self.failing) >= pulls and len(set(self.failing.values())) >= CASES
