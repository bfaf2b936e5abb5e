"""Telling whoever watches a run what is in flight, and how long the rest may take."""

import time

from distbandit.engine.dispatch.fleet import Fleet
from distbandit.engine.dispatch.rows import pull_name
from distbandit.runs.ledger import Ledger
from distbandit.runs.recorder import Recorder
from distbandit.runs.underway import Underway
from distbandit.store.folder import Folder

EVERY = 1.0  # Seconds.


class ProgressFile:
    """Writes `progress.json`. The time left follows from this command's own calls, from its first on."""

    def __init__(self, folder: Folder, ledger: Ledger, recorder: Recorder, fleet: Fleet) -> None:
        self._folder, self._ledger, self._recorder, self._fleet = folder, ledger, recorder, fleet
        self._prepared, self._most_pulls = ledger.prepared, ledger.prepared.most_pulls
        self._began: tuple[float, int, float] | None = None  # The time, and the calls' pulls and cost by then.
        self._saved_at = -EVERY

    @property
    def _called(self) -> int:
        return self._recorder.count - self._recorder.reused

    def update(self) -> None:
        now, fleet = time.monotonic(), self._fleet
        if self._began is None and fleet.in_flight:
            self._began, self._saved_at = (now, self._called, self._recorder.cost), -EVERY
        if now - self._saved_at < EVERY:
            return
        self._saved_at, to_clock = now, time.time() - now
        slots, busy = self._prepared.job.execution.concurrency, [member for member in fleet.busy if member.held]
        oldest = min((member.oldest for member in busy), key=lambda call: call[1], default=None)
        left = self._seconds_left(now)
        Underway(
            batch=self._ledger.opened[-1].number,
            pulls=self._recorder.count,
            most_pulls=self._most_pulls,
            calls=sum(min(-(-len(member.held) // member.per_call), slots) for member in busy),
            oldest=pull_name(self._prepared, oldest[0]) if oldest else None,
            oldest_since=oldest[1] + to_clock if oldest else None,
            ends_by=None if left is None else time.time() + left,
        ).save(self._folder)

    def _seconds_left(self, now: float) -> float | None:
        """The run ends with its pulls or its budget, whichever goes first."""
        if self._began is None:
            return None
        began, pulls, cost = self._began
        budget, spent, times_over = self._prepared.job.budget, self._recorder.cost, []
        if self._most_pulls and self._called > pulls:
            times_over.append((self._most_pulls - self._recorder.count) / (self._called - pulls))
        if budget and spent > cost:
            times_over.append((budget - spent) / (spent - cost))
        return max(min(times_over), 0) * (now - began) if times_over else None
