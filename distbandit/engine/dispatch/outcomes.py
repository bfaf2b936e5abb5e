"""What becomes of a call that has ended: its pull is recorded, tried again or skipped, or the run ends."""

import math
import time
from collections import deque
from collections.abc import Callable

from distbandit import limits
from distbandit.core.prepared import PreparedJob
from distbandit.engine.actor.calling import scrub
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.outages import Outages
from distbandit.engine.dispatch.pacing import Pacer
from distbandit.engine.protocol import REPORT_EVERY, Failure
from distbandit.errors import RunError, shorten
from distbandit.runs.recorder import Finished, Recorder
from distbandit.spec.answer import Extras

LONG_PAUSE = 5.0  # Seconds of waiting that get a line.
NOT_SPENT = "The run stops, and the pulls that were not served are not spent."


class Outcomes:
    """Settles the calls of one backlog after another. `error` is set once the run has to end."""

    def __init__(self, prepared: PreparedJob, pacer: Pacer, note: Callable[[str], None]) -> None:
        self._prepared, self._execution, self._arms = prepared, prepared.job.execution, prepared.arms
        self._pacer, self._note = pacer, note
        self._outages = Outages(self._execution.patience)
        self.error: RunError | None = None
        # Pulls to skip once it is clear that their service is not down: since when, the node, and the failure.
        self._held: deque[tuple[float, str, Failure]] = deque()
        self._late: set[int] = set()  # The pulls that were in flight when the last pause began.
        self._told_until = -math.inf
        self._warned: set[int] = set()
        self._backlog: Backlog

    def begin(self, backlog: Backlog, recorder: Recorder) -> None:
        if self._held:  # A batch may have two backlogs.
            backlog.troubles.update(self._backlog.troubles)
        self._backlog, self._recorder = backlog, recorder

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
    ) -> None:
        self._record(node, tickets, rewards, seconds, None, extras)
        self._outages.served(min(seconds))
        self._skip_held(time.monotonic() - min(seconds) - REPORT_EVERY)

    def unstarted(self, tickets: list[int]) -> None:
        self._late.difference_update(tickets)
        self._backlog.give_back(tickets)

    def failed(self, node: str, failure: Failure, in_flight: set[int]) -> None:
        index, arm = divmod(ticket := failure.ticket, len(self._arms))
        late = ticket in self._late
        self._late.discard(ticket)
        if failure.extras:
            self._recorder.keep(arm, index, failure.extras)
        if failure.stop:
            self._end(failure, NOT_SPENT)
        elif failure.retry and failure.wait > 0:
            self._late = self._late if late else in_flight.copy()
            self._wait(failure, late)
            if self._outages.refuses_for_good and not in_flight:
                self._end(failure, f"Every call was refused for execution.patience. {NOT_SPENT}")
        else:
            self._pacer.pause(failure.wait)
            if self._may_be_an_outage(arm) and not self._backlog.has_failed(ticket):
                self._outages.failed(ticket, index if self._prepared.cases else ticket)
            if not self._backlog.retry(failure):
                self.give_up(node, failure)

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

    def _may_be_an_outage(self, arm: int) -> bool:
        """An arm that has never had a reward, while others have, is broken by itself."""
        recorder, minded = self._recorder, self._prepared.calls_a_service and self._execution.patience is not None
        return minded and (recorder.has_reward(arm) or not recorder.has_reward())

    def give_up(self, node: str, failure: Failure) -> None:
        if self._execution.on_error == "stop":
            self._end(failure)
        elif self._may_be_an_outage(failure.ticket % len(self._arms)):
            self._held.append((time.monotonic(), node, failure))
        else:
            self._skip(node, failure)

    def is_down(self, slots: int) -> bool:
        return bool(self._held) and self._outages.fails_everything(slots)

    def stop_for_outage(self) -> None:
        cause = f"The last {len(self._outages.failing):,} pulls all failed, so the fault is hardly theirs."
        self._end(self._held[-1][2], f"{cause} {NOT_SPENT} With `patience: null` in execution, they are skipped.")

    def end_batch(self) -> None:
        """Settle the held pulls, since no more evidence is to come."""
        never_answered = not (self._recorder.has_reward() or any(failure.extras for *_, failure in self._held))
        if self._held and (never_answered or self._outages.went_down):
            self.stop_for_outage()
        if self.error:
            raise self.error
        self._skip_held(math.inf)

    def _end(self, failure: Failure, more: str = "") -> None:
        self.error = self.error or RunError(f"{self.name(failure.ticket)}: {failure.message}\n{more}".strip())

    def _skip_held(self, before: float) -> None:
        while self._held and self._held[0][0] < before:
            self._skip(*self._held.popleft()[1:])

    def _skip(self, node: str, failure: Failure) -> None:
        index, arm = divmod(failure.ticket, len(self._arms))
        message, kept = f"{self.name(failure.ticket)}: {failure.message}", self._recorder.kept(arm, index)
        if kept and kept.output:
            kept = kept._replace(output=scrub(kept.output, (), limits.OUTPUT))
        self._record(node, [failure.ticket], [None], [failure.seconds], message, [kept])
        if arm not in self._warned and len(self._warned) < 10:
            self._warned.add(arm)
            self._note(f"{message.splitlines()[0]} The pull is skipped; pulls.parquet lists every error.")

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
