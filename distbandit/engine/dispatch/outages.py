"""Telling a service that is down from a pull that fails."""

import math
import time

PULLS, CASES = 32, 4  # So many pulls in a row, over so many cases, do not fail by their own fault.
LAST_PULLS = 8  # The same, where a batch has no more to try.
SHORT, SHORT_STALL = 2, 3  # So many errors in a row, or time-outs of several arms, may be a short outage.


class Outages:
    """The pulls that have failed since a call was last served."""

    def __init__(self, arms: int, has_cases: bool) -> None:
        self._arms, self._has_cases = arms, has_cases
        self.failing_since = math.inf
        self.failing: set[int] = set()
        self._stalled: set[int] = set()  # The pulls that hung beside one that timed out.
        self._has_errors = False  # Some of the failures were no time-outs.
        self._served_at = self.up_at = -math.inf  # When the latest call that was served ended, and when it began.

    def served(self, seconds: float) -> None:
        """Hear of a call that took so long. It clears the service of failures that came before it began."""
        self._served_at = time.monotonic()
        self.up_at = max(self.up_at, self._served_at - seconds)
        if self.up_at >= self.failing_since:
            self.failing_since, self.failing, self._stalled, self._has_errors = math.inf, set(), set(), False

    def failed(self, ticket: int, is_timeout: bool) -> None:
        """Hear of a pull's first failure."""
        self._has_errors |= not is_timeout
        self.failing_since = min(self.failing_since, time.monotonic())
        self.failing.add(ticket)

    def timed_out(self, seconds: float, in_flight: set[int]) -> None:
        """If nothing was served for most of so long a call, then the tickets in flight hang too."""
        if not self._stalled and time.monotonic() - self._served_at > seconds / 2:
            self._stalled = in_flight.copy()

    def short_outage(self, in_flight: set[int]) -> set[int]:
        """Give the tickets that a short outage has hit, if the failures in a row are enough for one."""
        pulls = self.failing | self._stalled
        arms = {ticket % self._arms for ticket in pulls}
        is_wide = len(arms) >= min(self._arms, 2) and self._cases(pulls) >= 2  # One arm or one case may just be slow.
        if not (len(pulls) >= SHORT if self._has_errors else len(pulls) >= SHORT_STALL and is_wide):
            return set()
        return pulls | in_flight if self._stalled else pulls

    def fails_everything(self, slots: int) -> bool:
        """A failure may come sooner than an answer, so more are needed than there are calls in flight."""
        return self._in_a_row(PULLS + slots)

    @property
    def fails_much(self) -> bool:
        return len(self.failing) >= LAST_PULLS

    @property
    def went_down(self) -> bool:
        """Judge at a batch's end. If that proves wrong, the resume has served nothing, and so skips these pulls."""
        return self._served_at > -math.inf and self._in_a_row(LAST_PULLS)

    def _in_a_row(self, pulls: int) -> bool:
        return len(self.failing) >= pulls and self._cases(self.failing) >= CASES

    def _cases(self, tickets: set[int]) -> int:
        """With no test set, each pull is a case of its own."""
        return len({ticket // self._arms for ticket in tickets} if self._has_cases else tickets)
