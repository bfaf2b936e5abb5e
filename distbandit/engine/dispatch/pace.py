"""A group's pace: the strictest of the job's rate limits, the service's own headers, and what its refusals show."""

import time
from collections.abc import Callable, Iterable

from distbandit.engine.dispatch.meters import FixedWindow, Meter, Starts, TokenBucket
from distbandit.engine.dispatch.pacing import LONGEST_PAUSE, Pacer
from distbandit.spec.quota import Quota


class Pace:
    """Says how many calls may start. The `limits` may be shared with other groups."""

    def __init__(self, limits: Iterable[Pacer], gentle: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._own, self._clock = Pacer(None, gentle, clock), clock
        self._pacers = [self._own, *limits]
        self._meters: dict[str, Meter] = {}
        self._starts, self._last_start = Starts(), 0.0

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
        if now - self._last_start > LONGEST_PAUSE:
            metered = max(metered, 1)
        return min(calls, metered)

    def spend(self, calls: list[int], is_followed: bool) -> None:
        """Hear of calls that start, each by its first ticket. Their times are kept if replies may tell of limits."""
        for pacer in self._pacers:
            pacer.spend(len(calls))
        for meter in self._meters.values():
            meter.spend(len(calls))
        self._last_start = self._clock()
        if is_followed or self._meters:
            self._starts.add(calls, self._last_start)

    def hear(self, ticket: int, quotas: list[Quota]) -> None:
        """Take in what a reply said of the limits."""
        now = self._clock()
        for quota in quotas:
            if quota.name not in self._meters:
                self._meters[quota.name] = (TokenBucket if quota.refills else FixedWindow)(quota, self._starts)
            self._meters[quota.name].hear(quota, self._starts.of.get(ticket, self._last_start), now)

    def refused(self, calls: float, wait: float, late: bool) -> float:
        """Slow down, and give the seconds of the pause."""
        return self._own.refused(calls, wait, late, any(meter.is_spent for meter in self._meters.values()))

    def pause(self, seconds: float) -> None:
        self._own.pause(seconds)

    def wait(self, most: float) -> float:
        """Give the seconds until a call may start, or `most` if that is sooner or not known."""
        return min([pacer.wait(most) for pacer in self._pacers])
