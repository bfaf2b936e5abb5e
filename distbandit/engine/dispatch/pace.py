"""A group's pace: the strictest of the job's rate limits, the service's own headers, and what its refusals show."""

import math
import time
from collections.abc import Callable, Iterable

from distbandit.engine.dispatch.pacing import LONGEST_PAUSE, Pacer
from distbandit.spec.quota import Quota

TRANSIT = 0.03  # Seconds that a call may take to reach the service.
RECENT = 4096  # The calls whose start is remembered.


class Meter:
    """Follows one of a service's limits, from what a reply said of it and the calls that have started since."""

    def __init__(self, quota: Quota) -> None:
        self._quota, self._each = quota, quota.used or 0.0  # What a call takes of it, as a running mean.
        self._left = self._rate = self._at = self._window = 0.0
        self._full_at = math.inf

    def hear(self, quota: Quota, at: float, calls_since: int, now: float) -> None:
        if quota.used:
            self._each += (quota.used - self._each) * (0.1 if self._each else 1)
        self._quota, self._window = quota, max(self._window, quota.reset + TRANSIT)
        lacking = quota.limit - quota.remaining
        self._rate = lacking / quota.reset if quota.refills and quota.reset else 0.0
        if self._rate or now < at + quota.reset + TRANSIT or self._full_at == math.inf:  # Or it is of a past window.
            self._left = min(quota.remaining + self._rate * (now - at) - calls_since * self._each, quota.limit)
            self._at, self._full_at = now, at + quota.reset + TRANSIT

    @property
    def is_spent(self) -> bool:
        """Whether the last reply said that there was no room for a call."""
        return self._quota.remaining < self._each

    def allowance(self, now: float) -> int:
        limit = self._quota.limit
        self._left, self._at = min(self._left + self._rate * (now - self._at), limit), now
        if not self._rate and now >= self._full_at:
            self._left, self._full_at = limit, now + self._window
        if not self._each:
            return 10**9
        spare = min(self._each, limit / 4) if self._rate else 0.0  # Calls do not arrive quite in their order.
        return max(int((self._left - spare) / self._each), 0)

    def spend(self, calls: int) -> None:
        self._left -= calls * self._each


class Pace:
    """Says how many calls may start. The `limits` may be shared with other groups."""

    def __init__(self, limits: Iterable[Pacer], gentle: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._own, self._clock = Pacer(None, gentle, clock), clock
        self._pacers = [self._own, *limits]
        self._meters: dict[str, Meter] = {}
        self._calls = self._heard = 0  # The calls that have started, and the number of the last whose reply was heard.
        self._started: dict[int, tuple[int, float]] = {}  # By a recent call's first ticket, its number and its time.
        self._last_start = 0.0

    @property
    def rate(self) -> float:
        """The calls a second that can be kept up, as far as that is known."""
        return min(pacer.steady_rate for pacer in self._pacers)

    @property
    def is_metered(self) -> bool:
        return bool(self._meters)

    def allowance(self) -> int:
        """Headers hold calls back for a while at most. The refusal of one call then says why, and for how long."""
        calls = min([pacer.allowance() for pacer in self._pacers])
        if not self._meters:
            return calls
        now = self._clock()
        metered = min(meter.allowance(now) for meter in self._meters.values())
        return min(calls, max(metered, int(now - self._last_start > LONGEST_PAUSE)))

    def spend(self, calls: list[int], is_followed: bool) -> None:
        """Hear of calls that start, each by its first ticket. Only the replies to those `followed` can be heard."""
        for pacer in self._pacers:
            pacer.spend(len(calls))
        for meter in self._meters.values():
            meter.spend(len(calls))
        self._last_start = self._clock()
        if is_followed or self._meters:
            for number, ticket in enumerate(calls, self._calls + 1):
                self._started.pop(ticket, None)
                self._started[ticket] = number, self._last_start
            if len(self._started) > 2 * RECENT:
                self._started = dict(list(self._started.items())[-RECENT:])
        self._calls += len(calls)

    def hear(self, ticket: int, quotas: list[Quota]) -> None:
        """Take in what a reply said of the limits, unless that of a later call has been."""
        now = self._clock()
        number, at = self._started.pop(ticket, (0, now) if self._meters else (self._calls, now))
        if number > self._heard:
            self._heard = number
            for quota in quotas:
                self._meters.setdefault(quota.name, Meter(quota)).hear(quota, at, self._calls - number, now)

    def refused(self, calls: float, wait: float, late: bool) -> float:
        """Slow down, and give the seconds of the pause."""
        return self._own.refused(calls, wait, late, any(meter.is_spent for meter in self._meters.values()))

    def pause(self, seconds: float) -> None:
        self._own.pause(seconds)

    def wait(self, most: float) -> float:
        """Give the seconds until a call may start, or `most` if that is sooner or not known."""
        return min([pacer.wait(most) for pacer in self._pacers])
