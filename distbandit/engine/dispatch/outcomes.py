"""What becomes of a call that has ended: its pull is recorded, tried again, skipped or scored, or the run ends."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator

from distbandit import limits
from distbandit.core.prepared import PreparedJob
from distbandit.engine.actor.calling import scrub
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.checks import Checks
from distbandit.engine.dispatch.outages import Outages
from distbandit.engine.dispatch.pacing import Pacer
from distbandit.engine.dispatch.unpriced import Unpriced
from distbandit.engine.protocol import REPORT_EVERY, ActorLost, Failure, Node, NodeLost, TimedOut
from distbandit.errors import RunError, shorten
from distbandit.runs.recorder import Finished, Recorder
from distbandit.spec.answer import Extras

LONG_PAUSE = 5.0  # Seconds of waiting that get a line.
NO_PULL = -1  # The index under which the cost of an arm's checks is kept.
NOT_SPENT = "The run stops, and the pulls that were not served are not spent."


class Outcomes:
    """Settles the calls of one backlog after another. `error` is set once the run has to end."""

    def __init__(self, prepared: PreparedJob, pacer: Pacer, note: Callable[[str], None]) -> None:
        self._prepared, self._execution, self._arms = prepared, prepared.job.execution, prepared.arms
        self._pacer, self._note = pacer, note
        self._outages = Outages(self._execution.patience, len(self._arms))
        self._scores = prepared.job.reward.if_failed is not None
        self._unpriced = Unpriced(self._arms, note) if prepared.job.budget else None
        self.error: RunError | None = None
        # Pulls to record once it is clear that their service is not down: since when, the node, and the failure.
        self._held: deque[tuple[float, str, Failure]] = deque()
        self._doubted: set[int] = set()  # Pulls that failed in what may have been an outage, and so are not scored.
        self._checks = Checks(prepared)
        self._series: Iterator[tuple[int, float]] | None = None  # The checks that are left, once one has been made.
        self._check: int | None = None  # The ticket of the check that is under way.
        self._late: set[int] = set()  # The pulls that were in flight when the last pause began.
        self._told_until = -math.inf
        self._warned: set[int] = set()
        self._backlog: Backlog

    def begin(self, backlog: Backlog, recorder: Recorder) -> None:
        if self._held:  # A batch may have two backlogs.
            backlog.troubles.update(self._backlog.troubles)
        self._backlog, self._recorder = backlog, recorder
        self._retired: set[int] = set()
        self._drop_retired()

    def name(self, ticket: int) -> str:
        index, arm = divmod(ticket, len(self._arms))
        cases = self._prepared.cases
        case = f' (case "{shorten(cases.ids[self._prepared.rows_of([index])[0]])}")' if cases else ""
        return f'arm "{shorten(self._arms[arm])}", pull {index}{case}'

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
        if self._scores and self._outages.failing:
            self._doubt_failures(in_flight)
        self._outages.served(min(seconds))
        self._series = None
        if self._check in tickets:
            self._end_check(extras[0], was_served=True)
            self._release(math.inf)
            return
        self._record(node, tickets, rewards, seconds, None, extras)
        if self._scores or self._prepared.calls_a_service:
            self._checks.answered(tickets)
            self._doubted.difference_update(tickets)
        if self._unpriced:
            self.error = self.error or self._unpriced.answered(tickets, extras, self._recorder)
        self._release(self._outages.up_at - (REPORT_EVERY if slots > 1 else 0))  # The report may have come late.

    def _doubt_failures(self, in_flight: set[int]) -> None:
        """Note the failures in a row, if they look like an outage. Only a service is suspected of a short one."""
        is_suspected = self._prepared.calls_a_service or self._outages.fails_much
        if is_suspected and (tickets := self._outages.short_outage(in_flight)):
            self._doubted.update(tickets, (failure.ticket for *_, failure in self._held))

    def unstarted(self, tickets: list[int]) -> None:
        self._late.difference_update(tickets)
        if self._check in tickets:
            self._backlog.suspects.extendleft(tickets)
        else:
            self._backlog.give_back(tickets)

    def failed(self, node: str, failure: Failure, in_flight: set[int]) -> None:
        index, arm = divmod(ticket := failure.ticket, len(self._arms))
        late = ticket in self._late
        self._late.discard(ticket)
        if ticket == self._check:
            self._pacer.pause(failure.wait)
            self._end_check(failure.extras, was_served=False)
            if failure.stop:
                self._end(failure, NOT_SPENT)
            return
        if failure.extras:
            self._recorder.keep(arm, index, failure.extras)
        if arm in self._retired:
            return
        if failure.stop:
            self._end(failure, NOT_SPENT)
        elif failure.retry and failure.wait > 0:
            self._late = self._late if late else in_flight.copy()
            self._wait(failure, late)
            if self._outages.refuses_for_good and not in_flight:
                self._end(failure, f"Every call was refused for execution.patience. {NOT_SPENT}")
        else:
            self._pacer.pause(failure.wait)
            self._fail(node, failure, in_flight)

    def _fail(self, node: str, failure: Failure, in_flight: set[int]) -> None:
        ticket = failure.ticket
        if self._may_be_an_outage(failure) and not self._backlog.has_failed(ticket):
            self._outages.failed(ticket, self._case(ticket), failure.is_timeout)
            if failure.is_timeout:
                self._outages.timed_out(failure.seconds, ((other, self._case(other)) for other in in_flight))
        if not self._backlog.retry(failure._replace(retry=False) if self._scores and failure.is_timeout else failure):
            self._give_up(node, failure)
        elif self._unpriced and failure.is_timeout and (failure.extras or Extras()).cost is None:
            self._unpriced.timed_out(ticket % len(self._arms), self._recorder)

    def _wait(self, failure: Failure, late: bool) -> None:
        self._backlog.put_off(failure.ticket)
        self._outages.refused(late)
        pause, now = self._pacer.refused(failure.share, failure.wait, late), time.time()
        cause = shorten(" ".join(failure.message.split()), 300)
        if pause >= LONG_PAUSE and now + pause > self._told_until + LONG_PAUSE:
            until = time.strftime("%H:%M:%S %Z", time.localtime(now + pause))
            self._note(f"Waiting {pause:,.0f} s, until {until}, because {cause}")
            self._told_until = now + pause
        elif self._told_until < 0:
            self._note(f"The run slows down to the rate that is accepted, because {cause}")
            self._told_until = now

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
            self._end_check(None, was_served=False)
        elif is_final or not self._backlog.redo(tickets, is_timeout):
            failure = Failure(tickets[0], message, seconds, retry=False, is_timeout=is_timeout)
            if is_final:
                self._backlog.retry(failure)
            if self._scores and isinstance(cause, NodeLost):
                self._end(failure, NOT_SPENT)
            else:
                if self._scores and self._may_be_an_outage(failure):
                    self._outages.failed(failure.ticket, self._case(failure.ticket), is_timeout)
                self._give_up(node.name, failure)

    def _case(self, ticket: int) -> int:
        return ticket // len(self._arms) if self._prepared.cases else ticket

    def _may_be_an_outage(self, failure: Failure) -> bool:
        recorder, is_service = self._recorder, self._prepared.calls_a_service
        if self._scores:
            return is_service or not (failure.is_timeout and recorder.has_reward())
        # An arm that has never had a reward, while others have, is broken by itself.
        is_like_others = recorder.has_reward(failure.ticket % len(self._arms)) or not recorder.has_reward()
        return is_service and self._execution.patience is not None and is_like_others

    def _give_up(self, node: str, failure: Failure) -> None:
        if not self._prepared.outlives_failures:
            self._end(failure)
        elif self._may_be_an_outage(failure):
            self._held.append((time.monotonic(), node, failure))
        else:
            self._record_failure(node, failure)

    def is_down(self, slots: int) -> bool:
        return bool(self._held) and self._outages.fails_everything(slots)

    def holds_back(self, slots: int, in_flight: set[int]) -> bool:
        """Whether no call may start, because those in flight are to show if the service is down."""
        return self.is_down(slots) if self._check is None else self._check in in_flight

    def review(self, slots: int) -> None:
        """With no call in flight to bring more evidence: settle the held pulls, or queue a check, or end the run."""
        if self.error or self._check is not None or not self._held:
            return
        if not (self._series or self.is_down(slots) or self._is_in_doubt):
            self._release(math.inf)
            return
        failed = {*self._outages.failing, *(failure.ticket for *_, failure in self._held)}
        self._series = self._series or self._checks.series(self._recorder, failed)
        if check := next(self._series, None):
            self._check, pause = check
            self._pacer.pause(pause)
            self._backlog.suspects.appendleft(self._check)
        elif self._scores:
            cause = (
                "Further calls failed too, so the fault is hardly this pull's, and it does not get reward.if_failed."
            )
            self._end(self._held[-1][2], f"{cause} {NOT_SPENT}")
        else:
            cause = f"The last {len(self._outages.failing):,} pulls all failed, so the fault is hardly theirs."
            self._end(self._held[-1][2], f"{cause} {NOT_SPENT} With `patience: null` in execution, they are skipped.")

    def run_out(self) -> None:
        """The budget is spent, so record the failures that need no further call to be settled."""
        if self._held and not (self._series or self._is_in_doubt):
            self._release(math.inf)
        self._recorder.stop_waiting()

    @property
    def _is_in_doubt(self) -> bool:
        """Whether the pulls that are held at a batch's end may have failed in an outage."""
        has_reward = self._recorder.has_reward()
        if not self._scores:
            return self._outages.went_down or not (has_reward or any(failure.extras for *_, failure in self._held))
        if self._outages.up_at > self._held[-1][0]:
            return False
        return self._prepared.calls_a_service or self._outages.fails_much or not has_reward

    def _end_check(self, paid: Extras | None, was_served: bool) -> None:
        assert self._check is not None
        if paid and paid.cost:
            self._recorder.keep(self._check % len(self._arms), NO_PULL, Extras(paid.cost))
        if not was_served and self._recorder.has_reward():
            self._doubted.update(failure.ticket for *_, failure in self._held)
        self._check = None

    def _release(self, before: float) -> None:
        """Settle the pulls that failed before the service was seen to be up."""
        while self._held and self._held[0][0] < before:
            _, node, failure = self._held.popleft()
            may_be_redone = self._scores and (self._prepared.calls_a_service or not failure.is_timeout)
            if not (may_be_redone and failure.ticket in self._doubted and self._backlog.after_outage(failure.ticket)):
                self._record_failure(node, failure)
            self._doubted.discard(failure.ticket)

    def _drop_retired(self) -> None:
        retired, arms = self._recorder.retired, len(self._arms)
        if len(retired) > len(self._retired):
            self._backlog.keep_only(lambda ticket: ticket % arms not in retired)
            self._held = deque(held for held in self._held if held[2].ticket % arms not in retired)
            for arm in retired - self._retired:
                self._note(
                    f'Arm "{shorten(self._arms[arm])}" is retired: it fails every call, while other arms answer.'
                )
            self._retired = retired.copy()

    def _end(self, failure: Failure, more: str = "") -> None:
        self.error = self.error or RunError(f"{self.name(failure.ticket)}: {failure.message}\n{more}".strip())

    def _record_failure(self, node: str, failure: Failure) -> None:
        index, arm = divmod(failure.ticket, len(self._arms))
        message, kept = f"{self.name(failure.ticket)}: {failure.message}", self._recorder.kept(arm, index)
        if kept and kept.output:
            kept = kept._replace(output=scrub(kept.output, (), limits.OUTPUT))
        reward = self._prepared.job.reward.if_failed
        self._record(node, [failure.ticket], [reward], [failure.seconds], message, [kept])
        if arm not in self._warned and len(self._warned) < 10:
            self._warned.add(arm)
            fate = "is skipped" if reward is None else f"gets the reward {reward:g} (reward.if_failed)"
            self._note(f"{message.splitlines()[0]} The pull {fate}; pulls.parquet lists every error.")

    def _record(
        self,
        node: str,
        tickets: list[int],
        rewards: list[float | None],
        seconds: list[float],
        error: str | None,
        extras: list[Extras | None],
    ) -> None:
        troubles, arms = self._backlog.troubles, len(self._arms)
        attempts: list[int] | int = 1
        if troubles:
            attempts = [(troubles.pop(each).calls if each in troubles else 0) + (not error) for each in tickets]
        numbers, indexes = [ticket % arms for ticket in tickets], [ticket // arms for ticket in tickets]
        told = extras if any(extras) else None
        self._recorder.record(Finished(numbers, indexes, rewards, attempts, seconds, error, node, told))
        if self._unpriced:
            self._unpriced.warn(self._recorder)
        self._drop_retired()
