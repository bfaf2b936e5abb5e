"""What becomes of a call that has ended: its pull is recorded, tried again, put off or held, or the run ends."""

from collections.abc import Callable

from distbandit.core.prepared import PreparedJob
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.held import HeldFailures
from distbandit.engine.dispatch.outages import Outages
from distbandit.engine.dispatch.pacing import Pacer
from distbandit.engine.dispatch.refusals import Refusals
from distbandit.engine.dispatch.rows import Rows, pull_name
from distbandit.engine.dispatch.unpriced import Unpriced
from distbandit.engine.protocol import REPORT_EVERY, ActorLost, Failure, Node, NodeLost, TimedOut
from distbandit.errors import RunError
from distbandit.runs.recorder import Recorder
from distbandit.spec.answer import Extras

NO_PULL = -1  # The index under which the cost of an arm's checks is kept.
NOT_SPENT = "The run stops, and the pulls that were not served are not spent."
NOT_SCORED = "Further calls failed too, so the fault is hardly this pull's, and it does not get reward.if_failed."


class Outcomes:
    """Settles the calls of one backlog after another. `error` is set once the run has to end."""

    def __init__(self, prepared: PreparedJob, pacer: Pacer, note: Callable[[str], None]) -> None:
        self._prepared, self._arms, self._pacer, self._note = prepared, len(prepared.arms), pacer, note
        self._scores = prepared.job.reward.if_failed is not None
        self._refusals = Refusals(pacer, prepared.job.execution.patience, note)
        self._outages = Outages(self._arms, has_cases=prepared.cases is not None)
        self._unpriced = Unpriced(prepared.arms, note)
        self._rows = Rows(prepared, self._unpriced, note)
        self._held = HeldFailures(prepared, self._outages, self._rows)
        self._check: int | None = None  # The ticket of the check that is under way.
        self.error: RunError | None = None

    def begin(self, backlog: Backlog, recorder: Recorder) -> None:
        self._backlog, self._recorder = backlog, recorder
        self._held.begin(backlog, recorder)
        self._rows.begin(backlog, recorder)

    def rewarded(
        self,
        node: str,
        tickets: list[int],
        rewards: list[float | None],
        seconds: list[float],
        extras: list[Extras | None],
        slots: int,
        in_flight: set[int],
    ) -> None:
        self._refusals.served()
        self._held.served(min(seconds), in_flight)
        if self._check in tickets:
            self._end_check(extras[0])
            self._held.release()
            return
        self._rows.record(node, tickets, rewards, seconds, extras)
        self._held.answered(tickets)
        if self._prepared.job.budget:
            self.error = self.error or self._unpriced.answered(tickets, extras, self._recorder.spending)
        self._held.release(self._outages.up_at - (REPORT_EVERY if slots > 1 else 0))  # The report may have come late.

    def unstarted(self, tickets: list[int]) -> None:
        self._refusals.forget(tickets)
        if self._check in tickets:
            self._backlog.suspects.extendleft(tickets)
        else:
            self._backlog.give_back(tickets)

    def failed(self, node: str, failure: Failure, in_flight: set[int]) -> None:
        index, arm = divmod(failure.ticket, self._arms)
        if failure.ticket == self._check:
            self._check_failed(failure)
        else:
            if failure.extras:
                self._recorder.keep(arm, index, failure.extras)
            if arm not in self._recorder.retired:
                self._pull_failed(node, failure, in_flight)
        self._refusals.forget([failure.ticket])

    def _pull_failed(self, node: str, failure: Failure, in_flight: set[int]) -> None:
        if failure.stop:
            self._end(failure, NOT_SPENT)
        elif failure.retry and failure.wait > 0:
            self._backlog.put_off(failure.ticket)
            self._refusals.refused(failure, in_flight)
            if self._refusals.are_for_good and not in_flight:
                self._end(failure, f"Every call was refused for execution.patience. {NOT_SPENT}")
        else:
            self._pacer.pause(failure.wait)
            self._retry(node, failure, in_flight)

    def _retry(self, node: str, failure: Failure, in_flight: set[int]) -> None:
        if self._held.may_be_an_outage(failure) and not self._backlog.has_failed(failure.ticket):
            self._outages.failed(failure.ticket, failure.is_timeout)
            if failure.is_timeout:
                self._outages.timed_out(failure.seconds, in_flight)
        if not self._backlog.retry(failure._replace(retry=False) if self._scores and failure.is_timeout else failure):
            self._give_up(node, failure)
        elif self._prepared.job.budget and failure.is_timeout and (failure.extras or Extras()).cost is None:
            self._recorder.spending.count_timeout(failure.ticket % self._arms)
            self._unpriced.warn(self._recorder.spending)

    def lost(self, node: Node, tickets: list[int], cause: ActorLost | TimedOut, seconds: float) -> None:
        """Settle the pulls of an actor that died, or that was killed for its silence."""
        is_timeout = isinstance(cause, TimedOut)
        words = str(cause) if is_timeout else f"{cause}."
        message = words if is_timeout else f"its actor died: {words}"
        # A silent actor on another node may have lost that node, so its pull gets another attempt.
        is_final = self._scores and is_timeout and len(tickets) == 1 and not node.is_remote
        redone = "" if is_final else ", and its work is done again"
        self._note(f"An actor on {node.name} was lost: {words} It is replaced{redone}.")
        if self._check in tickets:
            self._check_failed(Failure(tickets[0], message, seconds))
        elif is_final or not self._backlog.redo(tickets, is_timeout):
            failure = Failure(tickets[0], message, seconds, retry=False, is_timeout=is_timeout)
            if is_final:
                self._backlog.retry(failure)  # This only counts the attempt.
            if self._scores and isinstance(cause, NodeLost):
                self._end(failure, NOT_SPENT)
                return
            if self._scores and self._held.may_be_an_outage(failure):
                self._outages.failed(failure.ticket, is_timeout)
            self._give_up(node.name, failure)

    def _give_up(self, node: str, failure: Failure) -> None:
        if self._prepared.outlives_failures:
            self._held.add(node, failure)
        else:
            self._end(failure)

    def is_down(self, slots: int) -> bool:
        return self._held.is_down(slots)

    def holds_back(self, slots: int, in_flight: set[int]) -> bool:
        """Whether no call may start, because those in flight are to show if the service is down."""
        return self.is_down(slots) if self._check is None else self._check in in_flight

    def review(self, slots: int) -> None:
        """With no call in flight to bring more evidence: settle the held pulls, or queue a check, or end the run."""
        if self.error or self._check is not None or not self._held:
            return
        if not self._held.needs_a_check(slots):
            self._held.release()
        elif check := self._held.next_check():
            self._check, pause = check
            self._pacer.pause(pause)
            self._backlog.suspects.appendleft(self._check)
        elif self._scores:
            self._end(self._held.last, f"{NOT_SCORED} {NOT_SPENT}")
        else:
            cause = f"The last {len(self._outages.failing):,} pulls all failed, so the fault is hardly theirs."
            self._end(self._held.last, f"{cause} {NOT_SPENT} With `patience: null` in execution, they are skipped.")

    def run_out(self, slots: int) -> None:
        """The budget is spent, so record the failures that need no further call to be settled."""
        if self._held and not self._held.needs_a_check(slots):
            self._held.release()
        self._recorder.stop_waiting()

    def _check_failed(self, failure: Failure) -> None:
        self._pacer.pause(failure.wait)
        self._end_check(failure.extras)
        self._held.check_failed()
        if failure.stop:
            self._end(failure, NOT_SPENT)

    def _end_check(self, paid: Extras | None) -> None:
        assert self._check is not None
        if paid and paid.cost:
            self._recorder.keep(self._check % self._arms, NO_PULL, Extras(paid.cost))
        self._check = None

    def _end(self, failure: Failure, more: str = "") -> None:
        name = pull_name(self._prepared, failure.ticket)
        self.error = self.error or RunError(f"{name}: {failure.message}\n{more}".strip())
