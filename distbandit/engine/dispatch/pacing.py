"""Spacing calls evenly: at a job's rate limit, or at the rate that a service turns out to take.

The constants were chosen by simulation, on token buckets, fixed windows and limits on the calls in flight.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

SHORTEST_PAUSE, LONGEST_PAUSE = 0.05, 10.0  # Seconds, unless the service asks for longer.
BACKOFF = 1.3  # How the pause grows while every call is refused.
FIRST_RATE, DOUBLING = 20.0, 0.1  # A gentle start: calls a second, and the seconds in which that doubles.
CUT, HEADROOM = 0.8, 1.1  # The next rate, as a share of the one that was refused and of the one that was accepted.
CALM_PAUSES, CALM_CALLS = 12.0, 25.0  # How long a rate is kept, more or less.
METERED_CALLS = 5  # The calls that have to be accepted between refusals, for headers to be believed.
SLOWEST, UNLIMITED = 1.0, 1e6  # Calls a second.


@dataclass
class Period:
    """The calls from the end of one pause to the next refusal."""

    began: float
    gentle: bool = False
    pause: float = 0.0  # Seconds, before it began.
    rate: float = math.inf  # What it sets out at, once any gentle start is over.
    calls: float = 0.0  # Less those that were refused.

    def rate_at(self, now: float) -> float:
        """Stay near the first rate for a while, and then try ever higher ones. Long pauses make trying dear."""
        age, rate = max(now - self.began, 0.0), self.rate
        if self.pause:
            rate *= math.exp(min(age / max(CALM_PAUSES * min(self.pause, 1), CALM_CALLS / rate), 3) ** 3)
        return min(rate, FIRST_RATE * 2 ** min(age / DOUBLING, 50)) if self.gentle else rate


class Pacer:
    """Spaces calls evenly. A refusal pauses them all, and they go on at about the rate that was being accepted."""

    def __init__(self, limit: float | None, gentle: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._limit, self._clock = limit or math.inf, clock
        self._next = self._ended_at = 0.0  # When the next call may start, and when the last pause began.
        self._period = self._ended = Period(math.inf, gentle)

    @property
    def rate(self) -> float:
        """Calls a second, now."""
        rate = self._period.rate_at(self._clock())
        return min(self._limit, rate if rate < UNLIMITED else math.inf)

    @property
    def steady_rate(self) -> float:
        """The same, with no gentle start, and no trying of higher rates."""
        return min(self._limit, self._period.rate)

    def allowance(self) -> int:
        """Count the calls that may start now. Only the last 10 ms of unused time can be made up for."""
        now = self._clock()
        self._next = max(self._next, now - 0.01)
        return 0 if now < self._next else 1 + int(min((now - self._next + 1e-9) * self.rate, 1e9))

    def spend(self, calls: int) -> None:
        self._period.began = min(self._period.began, self._clock())
        self._period.calls += calls
        self._next += calls / self.rate

    def refused(self, calls: float, wait: float, late: bool, is_metered: bool = False) -> float:
        """Slow down, and give the seconds of the pause. A `late` refusal is of a call from before the last pause.

        Where the service's headers meter the calls, and explain a rare refusal, a pause is enough.
        """
        now = self._clock()
        if not late:
            self._ended, self._ended_at, self._period = self._period, now, Period(now)
        ended, period = self._ended, self._period
        ended.calls -= calls
        period.gentle = in_vain = ended.calls < 0.5
        rest = BACKOFF * ended.pause if in_vain else 0.5 / ended.rate
        period.pause = max(wait, min(max(rest, SHORTEST_PAUSE), LONGEST_PAUSE))
        if in_vain or (is_metered and ended.calls >= METERED_CALLS):  # That says nothing about the rate.
            period.rate = ended.rate
        else:
            seconds = max(self._ended_at - ended.began, 1e-3)
            sent = min(ended.rate_at(self._ended_at), ended.calls / seconds)
            period.rate = max(CUT * sent, HEADROOM * ended.calls / (seconds + period.pause), SLOWEST)
        self.pause(max(wait, self._ended_at + period.pause - now))
        period.began = self._next
        return period.pause

    def pause(self, seconds: float) -> None:
        self._next = max(self._next, self._clock() + seconds)

    def wait(self, most: float) -> float:
        """Give the seconds until a call may start, or `most` if that is sooner or one may start already."""
        ahead = self._next - self._clock()
        return min(ahead, most) if ahead > 0 else most
