"""How long calls take, and how long slots stand idle."""

import time
from dataclasses import dataclass

IDLE_SHARE, IDLE_SECONDS = 1 / 3, 1.0  # A run says so if its slots have waited for more than both.


@dataclass
class Times:
    """The mean seconds of some calls."""

    total: float = 0.0
    calls: int = 0

    def add(self, seconds: list[float]) -> None:
        self.total, self.calls = self.total + sum(seconds), self.calls + len(seconds)

    @property
    def mean(self) -> float:
        return self.total / max(self.calls, 1)


class Idleness:
    """Adds up the time in which slots waited for a batch's last pulls. That of the last batch cannot be helped."""

    def __init__(self) -> None:
        self._at = time.monotonic()
        self._all = self._lost = self._in_this_batch = 0.0

    def passed(self, idle_share: float) -> None:
        """Count the time since the last call, in which this share of the slots had nothing to do."""
        since, self._at = self._at, time.monotonic()
        self._all += self._at - since
        self._in_this_batch += idle_share * (self._at - since)

    def skip(self) -> None:
        """Leave out the time since the last call."""
        self._at = time.monotonic()

    def next_batch(self) -> None:
        self._lost, self._in_this_batch = self._lost + self._in_this_batch, 0.0

    @property
    def share_lost(self) -> float | None:
        """The share of all the time, if it is worth a remark."""
        return self._lost / self._all if self._lost >= max(IDLE_SECONDS, IDLE_SHARE * self._all) else None
