"""Following a service's limits, from what its replies say of them and the calls that have started since.

A reply is old news when it comes, and calls do not arrive quite in their order. So it only bounds what is left.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left

from distbandit.spec.quota import Quota

TRANSIT = 0.03  # Seconds by which calls may differ in reaching the service.
RECENT = 50_000  # The calls whose start is remembered.
ANY = 10**9


class Starts:
    """When a group's recent calls started."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self.of: dict[int, float] = {}  # By a call's first ticket.

    def add(self, calls: list[int], now: float) -> None:
        if len(self._times) > 2 * RECENT:
            del self._times[:RECENT]
            self.of = {ticket: at for ticket, at in self.of.items() if at >= self._times[0]}
        self._times += [now] * len(calls)
        self.of.update(dict.fromkeys(calls, now))

    def since(self, moment: float) -> int:
        return len(self._times) - bisect_left(self._times, moment)


class Meter(ABC):
    """One limit. It holds no call back until it is known how much of it a call takes."""

    def __init__(self, quota: Quota, starts: Starts) -> None:
        self._quota, self._starts = quota, starts
        self._heard_at = float("-inf")  # The start of the latest call whose reply has come.
        self._each = 0.0  # A running mean.

    def hear(self, quota: Quota, at: float, now: float) -> None:
        """Take in the reply to a call that started `at` that time, unless a clearly later call's has come."""
        if quota.used:
            self._each += (min(quota.used, quota.limit) - self._each) * (0.1 if self._each else 1)
        if at >= self._heard_at - TRANSIT:
            self._quota, self._heard_at = quota, max(at, self._heard_at)
            self._correct(quota, at, now)

    @property
    def is_spent(self) -> bool:
        """Whether the last reply said that there was hardly room for a call."""
        return self._quota.remaining < 2 * self._each

    def allowance(self, now: float) -> int:
        return max(int(self._left(now) / self._each + 1e-9), 0) if self._each else ANY

    def spend(self, calls: int) -> None:  # noqa: B027
        """Hear of calls that start."""

    def _taken_since(self, moment: float) -> float:
        return self._each * self._starts.since(moment)

    @abstractmethod
    def _correct(self, quota: Quota, at: float, now: float) -> None: ...

    @abstractmethod
    def _left(self, now: float) -> float: ...


class TokenBucket(Meter):
    """A limit that refills at a steady rate."""

    _level, _rate, _at = float("-inf"), 0.0, 0.0

    def _correct(self, quota: Quota, at: float, now: float) -> None:
        lacking = quota.limit - quota.remaining  # The rest is rounded down, so this may be up to 1 too large.
        if not (lacking and quota.reset):
            self._level = quota.limit
            return
        self._fill(now)
        self._rate = min(max(self._rate or ANY, (lacking - 1) / quota.reset), lacking / quota.reset)
        refilled = self._rate * (now - at)
        least = quota.remaining + refilled - self._taken_since(at - TRANSIT)
        most = quota.remaining + 1 + refilled - self._taken_since(at + TRANSIT)
        may_have_overflowed = refilled > lacking and self._level > float("-inf")
        self._level = min(self._level if may_have_overflowed else max(self._level, least), most, quota.limit)

    def _fill(self, now: float) -> None:
        self._level, self._at = min(self._level + self._rate * (now - self._at), self._quota.limit), now

    def _left(self, now: float) -> float:
        if not self._rate:
            return self._quota.limit
        self._fill(now)
        spare = min(self._each + self._rate * TRANSIT, (self._quota.limit - self._each) / 3)
        return self._level - spare

    def spend(self, calls: int) -> None:
        self._level -= calls * self._each


class FixedWindow(Meter):
    """A limit that comes back all at once. A window is taken to be as long as the longest wait for that."""

    _length = _end = _at = 0.0

    def hear(self, quota: Quota, at: float, now: float) -> None:
        self._length = max(self._length, quota.reset + TRANSIT)
        super().hear(quota, at, now)

    def _correct(self, quota: Quota, at: float, now: float) -> None:
        self._end, self._at = at + quota.reset + TRANSIT, at

    def _left(self, now: float) -> float:
        began = self._end + (now - self._end) // self._length * self._length
        left = self._quota.limit - self._taken_since(began if now < self._end else began - 2 * TRANSIT)
        return min(left, self._quota.remaining - self._taken_since(self._at + TRANSIT)) if now < self._end else left
