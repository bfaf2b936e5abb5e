"""What becomes of a call that has ended: its pull is recorded, tried again, put off or held, or the run ends."""

import time
from collections.abc import Iterator
from typing import NamedTuple

from distbandit.engine.dispatch.checks import Checks
from distbandit.engine.dispatch.held import HeldFailures
from distbandit.engine.dispatch.lane import Lane
from distbandit.engine.dispatch.outages import Outages
from distbandit.engine.dispatch.refusals import Refusals
from distbandit.engine.dispatch.rows import Rows, pull_name
from distbandit.engine.protocol import REPORT_EVERY, ActorLost, Failure, Node, NodeLost, TimedOut
from distbandit.errors import RunError
from distbandit.runs.finished import Finished
from distbandit.runs.paid_calls import NO_PULL
from distbandit.spec.answer import Extras

NOT_SPENT = "The run stops. The pulls that got no answer are not spent, so a resume makes them."
KEEPS_FAILING = (
    "Fix the cause, or go on past such pulls: set `reward.if_failed` to score them and run `distbandit amend`, or set"
    " `execution.on_error: skip`."
)
NOT_SCORED = "No call since has been answered, so this pull may not be at fault. It does not get reward.if_failed."


class Down(NamedTuple):
    """A group has been given up. The `error` ends the run, unless the run can do without the group."""

    at: float
    node: str
    failure: Failure
    error: RunError


class Outcomes:
    """Settles the calls of one group. `error` is set once the run has to end."""

    def __init__(self, lane: Lane, rows: Rows) -> None:
        prepared = self._prepared = rows.prepared
        self._lane, self._backlog, self._pace = lane, lane.backlog, lane.pace
        self._rows, self._recorder, self._arms = rows, rows.recorder, len(prepared.arms)
        self._scores = prepared.job.reward.if_failed is not None
        self._refusals = Refusals(lane.pace, prepared.job.execution.patience, lane.title, rows.note)
        self._outages = Outages(self._arms, has_cases=prepared.cases is not None)
        self._checks = Checks(rows, lane.arms, is_one_of_many=bool(lane.title))
        self._held = HeldFailures(rows, lane.backlog, self._outages, self._checks, is_one_of_many=bool(lane.title))
        self._check: int | None = None  # The ticket of the check that is queued, or under way.
        self._probes: dict[float, Iterator[tuple[int, float]]] = {}  # By when another group was given up.
        self.down: Down | None = None
        self.error: RunError | None = None

    @property
    def up_at(self) -> float:
        """When the latest call that was served began."""
        return self._outages.up_at

    @property
    def failing_since(self) -> float:
        """When calls began to fail or to be refused, if none has been served since."""
        return min(self._refusals.since, self._outages.failing_since)

    @property
    def is_settled(self) -> bool:
        """Whether no failure is in doubt."""
        return not self._held and self._check is None and self.down is None

    def rewarded(self, pulls: Finished, least_seconds: float, slots: int) -> None:
        tickets = pulls.tickets
        self._refusals.served()
        self._held.served(least_seconds, self._lane.in_flight)
        if self._check is not None and self._check in tickets:
            self.keep(self._check, pulls.extras[0] if pulls.extras else None)
            self._check = None
            self._held.release()
            return
        self._rows.record(self._backlog, pulls)
        self._held.answered(tickets)
        if self._prepared.job.budget:
            extras = pulls.extras or [None] * len(tickets)
            self.error = self.error or self._rows.unpriced.answered(tickets, extras, self._recorder.spending)
        self._held.release(self._outages.up_at - (REPORT_EVERY if slots > 1 else 0))  # The report may have come late.

    def unstarted(self, tickets: list[int]) -> None:
        self._refusals.forget(tickets)
        if self._check not in tickets:
            self._backlog.give_back(tickets)

    def keep(self, ticket: int, paid: Extras | None) -> None:
        """Store what a call has paid for, ahead of its row. A check gets no row, so only its cost is kept."""
        index, arm = divmod(ticket, self._arms)
        if paid and ticket == self._check:
            self._recorder.keep(arm, NO_PULL, Extras(paid.cost))
        elif paid:
            self._recorder.keep(arm, index, paid)

    def failed(self, node: str, failure: Failure) -> None:
        self.keep(failure.ticket, failure.extras)
        if failure.ticket == self._check:
            self._check_failed(failure)
        elif failure.ticket % self._arms not in self._recorder.retired:
            self._pull_failed(node, failure)
        self._refusals.forget([failure.ticket])

    def _pull_failed(self, node: str, failure: Failure) -> None:
        if failure.stop:
            self._end(failure, NOT_SPENT)
        elif failure.retry and failure.wait > 0:
            self._backlog.put_off(failure.ticket)
            self._refusals.refused(failure, self._lane.in_flight)
            if self._refusals.are_permanent and not self._lane.in_flight:
                self._give_up_group(node, failure, f"Every call was refused for execution.patience. {NOT_SPENT}")
        else:
            self._pace.pause(failure.wait)
            self._retry(node, failure)

    def _retry(self, node: str, failure: Failure) -> None:
        if self._held.may_be_an_outage(failure) and not self._backlog.has_failed(failure.ticket):
            self._outages.failed(failure.ticket, failure.is_timeout)
            if failure.is_timeout:
                self._outages.timed_out(failure.seconds, self._lane.in_flight)
        if not self._backlog.retry(failure._replace(retry=False) if self._scores and failure.is_timeout else failure):
            self._give_up(node, failure)
        elif self._prepared.job.budget and failure.is_timeout and not self._has_a_cost(failure):
            self._recorder.spending.count_timeout(self._recorder.owner(failure.ticket), failure.ticket % self._arms)
            self._rows.unpriced.warn(self._recorder.spending)

    def _has_a_cost(self, failure: Failure) -> bool:
        """Whether a call said what it cost, or had answered and was only being scored."""
        return self._recorder.waits_for_a_score(failure.ticket) or (failure.extras or Extras()).cost is not None

    def lost(self, node: Node, tickets: list[int], cause: ActorLost | TimedOut, seconds: float, alone: bool) -> None:
        """Settle the pulls of an actor that died, or was killed for its silence. It may have held one `alone`."""
        is_timeout = isinstance(cause, TimedOut)
        message = str(cause) if is_timeout else f"its actor died: {cause}."
        failure = Failure(tickets[0], message, seconds, retry=False, is_timeout=is_timeout)
        is_final = is_scored_at_once(self._scores, node, cause, alone)
        if self._check in tickets:
            self._check_failed(failure)
        elif is_final or not self._backlog.redo(tickets, is_timeout, alone):
            if is_final:
                self._backlog.retry(failure)  # This only counts the attempt.
            if self._scores and isinstance(cause, NodeLost):
                self._end(failure, NOT_SPENT)
                return
            if self._scores and self._held.may_be_an_outage(failure):
                self._outages.failed(failure.ticket, is_timeout)
            self._give_up(node.name, failure)

    def _give_up(self, node: str, failure: Failure) -> None:
        if failure.ticket % self._arms in self._recorder.retired:
            return
        if self._prepared.outlives_failures:
            self._held.add(node, failure)
        else:
            self._end(failure, KEEPS_FAILING if self._checks.known() else "")

    def holds_back(self, slots: int) -> bool:
        """Whether no pull may start, because calls are to show if the service is down, or have shown it."""
        return self._check is not None or self.down is not None or self._held.is_down(slots)

    @property
    def check_to_make(self) -> int | None:
        return None if self._lane.in_flight else self._check

    def review(self, slots: int) -> None:
        """With no call in flight to bring more evidence: settle the held pulls, or queue a check, or give up."""
        self._held.drop_retired()
        if self.error or self.down or self._check is not None or not self._held:
            return
        _, node, failure = self._held.last
        if not self._held.needs_a_check(slots):
            self._held.release()
        elif check := self._held.next_check():
            self._queue_check(*check)
        elif self._scores:
            self._give_up_group(node, failure, f"{NOT_SCORED} {NOT_SPENT}")
        else:
            cause = f"The last {len(self._outages.failing):,} pulls all failed, which looks like an outage."
            way = "With `patience: null` in execution, they are skipped."
            self._give_up_group(node, failure, f"{cause} {NOT_SPENT} {way}")

    def probe(self, down: Down) -> bool:
        """Queue a check for the sake of another group that is down, unless enough of them have failed."""
        if down.at not in self._probes:
            self._probes[down.at] = self._checks.series(set(), may_pass=False)
        if check := next(self._probes[down.at], None):
            self._queue_check(*check)
        return check is not None

    def _queue_check(self, ticket: int, pause: float) -> None:
        self._check = ticket
        self._pace.pause(pause)

    def run_out(self, slots: int) -> None:
        """The budget is spent, so record the failures that need no further call to be settled."""
        if self._held and not self._held.needs_a_check(slots):
            self._held.release()

    def _check_failed(self, failure: Failure) -> None:
        self._pace.pause(failure.wait)
        self._check = None
        self._held.check_failed()
        if failure.stop:
            self._end(failure, NOT_SPENT)

    def _give_up_group(self, node: str, failure: Failure, more: str) -> None:
        self.down = Down(time.monotonic(), node, failure, self._worded(failure, more))

    def go_on(self) -> None:
        """Let the run go on, now that another group has shown the fault to be this one's own.

        If it has never answered, it cannot be checked. So where failures are skipped, it gets the usual few pulls.
        """
        assert self.down
        (_, node, failure, _), self.down = self.down, None
        if not (self._scores or self._refusals.are_permanent or self._checks.known()):
            self._held.release()
            return
        self._rows.retire(self._backlog, self._lane.arms, node, failure)
        self._held.drop_retired()
        title, cause = self._lane.title, failure.message.splitlines()[0]
        self._rows.note(f"{title} stays down while others answer, so its arms are retired. Its last error: {cause}")

    def _end(self, failure: Failure, more: str = "") -> None:
        self.error = self.error or self._worded(failure, more)

    def _worded(self, failure: Failure, more: str) -> RunError:
        name = pull_name(self._prepared, failure.ticket)
        group = f', in group "{self._lane.name}"' if self._lane.title else ""
        return RunError(f"{name}{group}: {failure.message}\n{more}".strip())


def is_scored_at_once(scores: bool, node: Node, cause: ActorLost | TimedOut, alone: bool) -> bool:
    """A silent actor on another node may have lost that node, so its pull gets another attempt."""
    return scores and isinstance(cause, TimedOut) and alone and not node.is_remote
