"""The lanes of a run's groups, and what is decided between them: whether the run can do without one that is down."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from distbandit.beliefs.arrays import Bools, Ints
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.lane import Lane
from distbandit.engine.dispatch.outcomes import Down, Outcomes
from distbandit.engine.dispatch.pace import Pace
from distbandit.engine.dispatch.pacing import Pacer
from distbandit.engine.dispatch.rows import Rows
from distbandit.engine.dispatch.times import Times
from distbandit.errors import RunError, shorten
from distbandit.runs.open_batch import OpenBatch

STALLED = 1.5  # Seconds in which all of a group's calls have failed or been refused.
HUNG = 10  # Or that it has been silent for, if that is also so many times as long as a call takes.
Item = TypeVar("Item")


class Lanes:
    """Those that have work are `active`, in the order of their turns. A turn looks at few, however many there are."""

    def __init__(self, rows: Rows) -> None:
        prepared = self._prepared = rows.prepared
        self._rows, self._recorder, groups = rows, rows.recorder, prepared.groups()
        limits = {key: Pacer(rate, gentle=False) for group in groups for key, rate in group.limits.items()}
        self.outcomes: dict[Lane, Outcomes] = {}
        self._by_arm: dict[int, Lane] = {}
        for group in groups:
            pace = Pace([limits[key] for key in group.limits], gentle=prepared.calls_a_service)
            name = shorten(group.name) if len(groups) > 1 else None
            lane = Lane(name, np.array(group.arms), Backlog(prepared.job.execution.retries), pace)
            self.outcomes[lane] = Outcomes(lane, rows)
            self._by_arm.update(dict.fromkeys(group.arms, lane))
            rows.backlogs.append(lane.backlog)
        self._only = lane if len(groups) == 1 else None
        self.active: dict[Lane, Outcomes] = {}
        self._to_review: set[Lane] = set()
        self._retired = 0  # The arms that were at the last review.
        self.times = Times()
        self.error: RunError | None = None

    def of(self, ticket: int) -> Lane:
        return self._by_arm[ticket % len(self._prepared.arms)]

    def sort(self, items: list[Item], ticket: Callable[[Item], int]) -> Iterable[tuple[Lane, list[Item]]]:
        if self._only:
            return [(self._only, items)] if items else []
        by_lane = defaultdict[Lane, list[Item]](list)
        for item in items:
            by_lane[self.of(ticket(item))].append(item)
        return by_lane.items()

    def queue(self, opened: OpenBatch) -> None:
        """Put a batch's pulls behind those that wait already."""
        self._rows.drop_retired()
        for lane, outcomes in self.outcomes.items():
            if opened.batch.asked[lane.arms].any():
                self._queue(opened, lane)
                self.active[lane] = outcomes
                self._to_review.add(lane)

    def keep_only(self, is_wanted: Callable[[int], bool]) -> None:
        self._rows.keep_only(is_wanted)
        self._to_review.update(self.active)

    def started(self, lane: Lane, tickets: list[int]) -> None:
        if not lane.in_flight:
            lane.silent_since = time.monotonic()
        lane.in_flight.update(tickets)
        self.active[lane] = self.active.pop(lane)

    def ended(self, lane: Lane, tickets: list[int]) -> None:
        lane.in_flight.difference_update(tickets)
        lane.silent_since = time.monotonic()
        self._to_review.add(lane)

    def _queue(self, opened: OpenBatch, lane: Lane) -> None:
        lane.backlog.add(opened.tickets(opened.trial, lambda: lane.arms))
        if len(on_trial := lane.arms[opened.rest.pulls[lane.arms] > 0]):
            lane.on_trial.append((on_trial, opened.tickets(opened.rest, lambda: self._rewarded(on_trial))))

    def _rewarded(self, arms: Ints) -> Ints:
        return arms[self._recorder.rewarded[arms]]

    def review(self, slots: int) -> None:
        """Move each lane that has had news on, as far as it can go with no call."""
        lanes, self._to_review = self._to_review, set()
        if self._retired < len(self._recorder.retired):
            lanes, self._retired = set(self.active), len(self._recorder.retired)
        for lane in filter(self.active.__contains__, lanes):
            outcomes = self.outcomes[lane]
            while lane.on_trial and (self._recorder.rewarded[lane.on_trial[0][0]].all() or not lane.has_calls):
                lane.backlog.add(lane.on_trial.popleft()[1])
            if not lane.in_flight and (outcomes.holds_back(slots) or not lane.backlog):
                outcomes.review(slots)
                if outcomes.down and not self.error:
                    self._settle(lane, outcomes.down)
                if outcomes.is_settled and not (lane.backlog or lane.on_trial):
                    del self.active[lane]
                else:
                    self._to_review.add(lane)
            self.error = self.error or outcomes.error

    def _settle(self, lane: Lane, down: Down) -> None:
        """Go on without a group that is down once another is seen to be up. If none is, all may be down."""
        own, in_play = self.outcomes[lane], self._recorder.in_play
        others = {
            other: outcomes
            for other, outcomes in self.outcomes.items()
            if not outcomes.down and in_play[other.arms].any()
        }
        are_busy = any(other in self.active for other in others)
        since = down.at if are_busy else min(own.failing_since, down.at)
        if not self._prepared.outlives_failures:
            self.error = down.error
        elif any(outcomes.up_at > since for outcomes in others.values()):
            own.go_on()
        elif not are_busy:
            if probed := next((other for other, outcomes in others.items() if outcomes.probe(down)), None):
                self.active[probed] = others[probed]
            else:
                self.error = down.error

    def is_wanted(self, ticket: int) -> bool:
        """Whether a pull that has no row may yet get one."""
        return ticket % len(self._prepared.arms) not in self._recorder.retired or ticket in self.of(ticket).in_flight

    def _is_stalled(self, lane: Lane) -> bool:
        outcomes = self.outcomes[lane]
        if outcomes.is_settled and not lane.backlog:
            return False
        now, usual = time.monotonic(), lane.times.mean or self.times.mean
        hangs = bool(lane.in_flight) and now - lane.silent_since > max(STALLED, HUNG * usual)
        return hangs or now - outcomes.failing_since > STALLED

    @property
    def stalled(self) -> Bools:
        """The arms whose group has pulls that wait, and is not being served."""
        arms = np.zeros(len(self._prepared.arms), bool)
        for lane in filter(self._is_stalled, self.active):
            arms[lane.arms] = True
        return arms

    @property
    def stalled_in_flight(self) -> int:
        return sum(len(lane.in_flight) for lane in filter(self._is_stalled, self.active))

    @property
    def have_started_all(self) -> bool:
        """Whether no pull waits for its first call, but in groups that are stalled."""
        return all(self._is_stalled(lane) for lane in self.active if lane.on_trial or lane.backlog.fresh(1))

    @property
    def rate(self) -> float:
        """The calls a second that all can keep up together, as far as that is known."""
        limit = self._prepared.job.execution.rate_limit
        return min(sum(lane.pace.rate for lane in self.outcomes), limit if isinstance(limit, float) else math.inf)
