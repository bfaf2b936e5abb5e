"""Pulls that have failed for good, and wait to learn whether the fault was theirs or an outage's."""

import math
import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.checks import Checks
from distbandit.engine.dispatch.outages import Outages
from distbandit.engine.dispatch.rows import Rows
from distbandit.engine.protocol import Failure


class Held(NamedTuple):
    since: float
    node: str
    failure: Failure


class HeldFailures:
    """Records each once a later call of its group has been served.

    One that failed in an outage is made again instead if it would be scored, or count towards retiring its arm.
    """

    def __init__(self, rows: Rows, backlog: Backlog, outages: Outages, checks: Checks, is_one_of_many: bool) -> None:
        prepared = self._prepared = rows.prepared
        self._recorder = rows.recorder
        self._rows, self._backlog, self._outages, self._checks = rows, backlog, outages, checks
        self._scores, self._is_service = prepared.job.reward.if_failed is not None, prepared.calls_a_service
        self._is_one_of_many = is_one_of_many
        self._held: deque[Held] = deque()
        self._doubted: set[int] = set()  # Pulls that failed in what may have been an outage.
        self._series: Iterator[tuple[int, float]] | None = None  # The checks that are left, once one has been made.

    def __bool__(self) -> bool:
        return bool(self._held)

    @property
    def last(self) -> Held:
        return self._held[-1]

    @property
    def _tickets(self) -> list[int]:
        return [held.failure.ticket for held in self._held]

    def may_be_an_outage(self, failure: Failure) -> bool:
        recorder = self._recorder
        if self._scores:
            return self._is_service or not (failure.is_timeout and recorder.has_reward())
        # An arm that has never had a reward, while others have, is broken by itself.
        is_like_others = recorder.has_reward(failure.ticket % len(self._prepared.arms)) or not recorder.has_reward()
        return self._is_service and self._prepared.job.execution.patience is not None and is_like_others

    def add(self, node: str, failure: Failure) -> None:
        """Hold a failure, or record it at once if it can only be the pull's own."""
        if self.may_be_an_outage(failure):
            self._held.append(Held(time.monotonic(), node, failure))
        else:
            self._rows.record_failure(self._backlog, node, failure)
            self.drop_retired()

    def served(self, seconds: float, in_flight: set[int]) -> None:
        """Hear of a call that was served, and doubt the failures before it if they look like an outage."""
        outages = self._outages
        is_suspected = outages.fails_much or (outages.failing and self._scores and self._is_service)
        if is_suspected and (tickets := outages.short_outage(in_flight)):
            self._doubted.update(tickets, self._tickets)
        outages.served(seconds)
        self._series = None

    def answered(self, tickets: list[int]) -> None:
        if self._scores or self._is_service:
            self._checks.answered(tickets)
            self._doubted.difference_update(tickets)

    def release(self, before: float = math.inf) -> None:
        """Settle the pulls that failed before the service was seen to be up."""
        if before == math.inf:
            self._series = None
        while self._held and self._held[0].since < before:
            _, node, failure = self._held.popleft()
            if not (self._is_retired(failure) or self._make_again(failure)):
                self._rows.record_failure(self._backlog, node, failure)
            self._doubted.discard(failure.ticket)
        self.drop_retired()

    def _make_again(self, failure: Failure) -> bool:
        is_doubted = failure.ticket in self._doubted and (self._is_service or not failure.is_timeout)
        arm = failure.ticket % len(self._prepared.arms)
        would_harm = self._scores or (self._is_one_of_many and self._recorder.has_reward(arm))
        return would_harm and is_doubted and self._backlog.after_outage(failure.ticket)

    def _is_retired(self, failure: Failure) -> bool:
        return failure.ticket % len(self._prepared.arms) in self._recorder.retired

    def drop_retired(self) -> None:
        if self._held and self._recorder.retired:
            self._held = deque(held for held in self._held if not self._is_retired(held.failure))

    def is_down(self, slots: int) -> bool:
        return bool(self._held) and self._outages.fails_everything(slots)

    def needs_a_check(self, slots: int) -> bool:
        """Whether they may have failed in an outage, when no further pull is to bring evidence."""
        if self._series or self.is_down(slots):
            return True
        has_reward = self._recorder.has_reward()
        if not self._scores:
            return self._outages.went_down or not (has_reward or any(held.failure.extras for held in self._held))
        if self._outages.up_at > self._held[-1].since:
            return False
        return self._is_service or self._outages.fails_much or not has_reward

    def next_check(self) -> tuple[int, float] | None:
        """Give a check's ticket and the pause before it, or None if the service is to be given up."""
        self._series = self._series or self._checks.series(
            {*self._outages.failing, *self._tickets}, may_pass=self.last.failure.retry
        )
        return next(self._series, None)

    def check_failed(self) -> None:
        if self._recorder.has_reward():
            self._doubted.update(self._tickets)
