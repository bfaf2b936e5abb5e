"""Handing pulls to actors as they come free."""

import time
from collections.abc import Callable

from distbandit.core.prepared import PreparedJob
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.fleet import Fleet, Member
from distbandit.engine.dispatch.outcomes import Outcomes
from distbandit.engine.dispatch.pacing import Pacer
from distbandit.engine.dispatch.rows import pull_name
from distbandit.engine.protocol import ActorLost, Answer, Pool, PullInput, Report, TimedOut, Work, timed_out
from distbandit.runs.recorder import Recorder

CHUNK_SECONDS = 0.05  # An actor is given about this much work at a time, or else one call a slot.
LARGEST_CHUNK, LOOK_AHEAD = 10_000, 1_000_000  # Pulls.
SPARE_RETRIES = 16  # No fresh pull starts while this many more than the slots wait for a retry.
SILENCE = 5.0  # Seconds past the time-out after which an actor that does not answer is killed.
SLOW = 30.0  # Seconds after which a call gets a line. Each further line needs a call that takes twice as long.
GRACE_ON_STOP, GRACE_ON_FAILURE = 10.0, 60.0  # Seconds to wait for the calls in flight.


class Interrupted(Exception):
    """The run was asked to stop, and has."""


class OutOfBudget(Exception):
    """Pulls are left, and the budget is spent."""


class Dispatcher:
    """Makes the calls of one backlog after another on the same actors."""

    def __init__(self, pool: Pool, prepared: PreparedJob, note: Callable[[str], None]) -> None:
        self._prepared, self._execution, self._note = prepared, prepared.job.execution, note
        self._fleet = Fleet(pool, note)
        self._pacer = Pacer(self._execution.rate_limit, gentle=prepared.calls_a_service)
        self._outcomes = Outcomes(prepared, self._pacer, note)
        self._deadline: float | None = None  # Set once the run is ending.
        self._slow, self._largest = SLOW, 1

    def staff(self, pulls: int = 0) -> None:
        """Keep the actors up, and hear of a batch of so many pulls. The largest batch says how many are of use."""
        self._largest = max(self._largest, pulls)
        self._fleet.review(-(-self._largest // (self._execution.concurrency * self._fleet.per_call)))

    def stop(self, grace: float) -> None:
        """Start no more calls, and wait for those in flight for `grace` seconds at most."""
        self._deadline = min(self._deadline or float("inf"), time.monotonic() + grace)

    def close(self) -> None:
        self._fleet.close()

    def work(self, backlog: Backlog, recorder: Recorder, tick: Callable[[], None]) -> None:
        """Return when each pull is recorded, or left to `end_batch`. `tick` is called several times a second."""
        self._backlog, self._recorder = backlog, recorder
        self._outcomes.begin(backlog, recorder)
        self._work(tick, is_last=False)

    def end_batch(self, tick: Callable[[], None]) -> None:
        """Settle the failures that may be due to an outage, which can take further calls."""
        self._work(tick, is_last=True)

    def _work(self, tick: Callable[[], None], is_last: bool) -> None:
        backlog, recorder, outcomes = self._backlog, self._recorder, self._outcomes
        while True:
            in_flight = bool(self._fleet.in_flight)
            if not in_flight and (outcomes.is_down(self._slots) or (is_last and not backlog)):
                outcomes.review(self._slots)
            if outcomes.error:
                self.stop(GRACE_ON_FAILURE)
            elif not (in_flight or backlog):
                return
            if self._deadline is None:
                if not (in_flight or recorder.spending.affordable()):
                    outcomes.run_out(self._slots)
                    raise OutOfBudget
                self.staff()
                self._hand_out()
            elif not in_flight or time.monotonic() > self._deadline:
                raise outcomes.error or Interrupted()
            self._fleet.send()
            tick()
            waits_for_the_clock = self._fleet.free and backlog
            for member, event in self._fleet.hear(self._pacer.wait(0.02) if waits_for_the_clock else 0.2):
                if isinstance(event, ActorLost):
                    self._lose(member, event)
                else:
                    self._settle(member, event)
            self._end_the_silent()

    @property
    def _slots(self) -> int:
        return self._execution.concurrency * self._fleet.ready

    def _hand_out(self) -> None:
        """Serve the free actors in turn. Each turn gives work or finds an actor full, so idle ones cost nothing."""
        backlog, line = self._backlog, self._fleet.free
        self._affordable = self._recorder.spending.affordable() - len(self._fleet.in_flight)
        for takers in range(len(line), 0, -1):
            if self._outcomes.holds_back(self._slots, self._fleet.in_flight):
                return
            takes_fresh = backlog.waiting < self._slots + SPARE_RETRIES
            is_work = backlog.suspects or backlog.retry_is_due or (takes_fresh and backlog.fresh(1))
            if not is_work or (allowed := min(self._pacer.allowance(), self._affordable)) <= 0:
                return
            member = line.popitem(last=False)[0]
            if backlog.suspects:  # No actor is filled until one is empty, to run a suspect alone.
                if not member.held:
                    self._give(member, [backlog.suspects.popleft()], 1)
                    member.closed_to_work = True
                continue
            self._give(member, backlog.take_retries(min(self._free(member), allowed)), 1)
            if takes_fresh:
                allowed = min(self._pacer.allowance() * member.per_call, self._affordable)
                self._give(member, backlog.take(min(self._chunk(member, takers), allowed)), member.per_call)
            if self._free(member):
                line[member] = None

    def _free(self, member: Member) -> int:
        """Count an actor's free slots."""
        return max(self._execution.concurrency + len(member.held) // -member.per_call, 0)

    def _chunk(self, member: Member, takers: int) -> int:
        """Size an actor's next chunk: its share of the backlog, up to what fills its free slots.

        Quick calls are also queued ahead, to cover the round trip, but not the last of a batch, and none that
        a limit on the rate or the cost may have to hold back.
        """
        execution, wanted = self._execution, self._free(member) * member.per_call
        wave, actors = execution.concurrency * member.per_call, self._fleet.ready
        quick = member.call_seconds < 2 * CHUNK_SECONDS and not (execution.rate_limit or self._prepared.job.budget)
        ahead = 0
        if quick and not self._backlog.retry_is_due:
            ahead = wave + max(wave, min(int(wave * CHUNK_SECONDS / max(member.call_seconds, 1e-6)), LARGEST_CHUNK))
            ahead = ahead - len(member.held) if len(member.held) <= 1.5 * wave + 1 else 0
        fresh = self._backlog.fresh(min((wanted + ahead + wave) * actors, LOOK_AHEAD))
        return max(min(wanted, -(-fresh // takers)), min(ahead, -(-fresh // actors) - wave))

    def _give(self, member: Member, tickets: list[int], per_call: int) -> None:
        if tickets:
            self._fleet.give(member, Work(tickets, per_call, self._inputs(tickets)))
            self._affordable -= len(tickets)
            self._pacer.spend(-(-len(tickets) // per_call))

    def _inputs(self, tickets: list[int]) -> dict[int, PullInput] | None:
        if not ((cases := self._prepared.cases) or self._recorder.keeps_any):
            return None
        indexes, arms = zip(*(divmod(ticket, len(self._prepared.arms)) for ticket in tickets), strict=True)
        rows = [cases.rows[row] for row in self._prepared.rows_of(indexes).tolist()] if cases else [None] * len(arms)
        return dict(zip(tickets, zip(rows, map(self._recorder.kept, arms, indexes), strict=True), strict=True))

    def _settle(self, member: Member, report: Report) -> None:
        fleet, node = self._fleet, member.node.name
        if report.unstarted:
            fleet.release(member, report.unstarted)
            self._outcomes.unstarted(report.unstarted)
        heard = 0
        for failure in report.failures:  # In the order in which they came, since failures in a row tell of an outage.
            self._settle_rewards(member, report.rewards[heard : failure.after])
            heard = max(heard, failure.after)
            fleet.release(member, [failure.ticket])
            self._outcomes.failed(node, failure, fleet.in_flight)
        self._settle_rewards(member, report.rewards[heard:])
        if report.longest:
            self._tell_if_slow(*report.longest)

    def _settle_rewards(self, member: Member, answers: list[Answer]) -> None:
        if answers:
            tickets, rewards, seconds, extras = map(list, zip(*answers, strict=True))
            self._fleet.release(member, tickets)
            self._outcomes.rewarded(
                member.node.name, tickets, rewards, seconds, extras, self._slots, self._fleet.in_flight
            )
            latest = sum(seconds) / len(seconds)
            member.call_seconds = (latest + min(member.call_seconds, 4 * latest)) / 2

    def _lose(self, member: Member, cause: ActorLost | TimedOut) -> None:
        self._fleet.dismiss(member)
        if self._deadline is None:
            self._outcomes.lost(member.node, sorted(member.held), cause, time.monotonic() - member.silent_since)

    def _end_the_silent(self) -> None:
        """Kill an actor whose call holds the interpreter's lock, so that it cannot report its time-out."""
        if member := next(iter(self._fleet.busy), None):
            timeout, silence = self._prepared.timeout, time.monotonic() - member.silent_since
            if timeout and silence > timeout + SILENCE:
                self._lose(member, TimedOut(timed_out(timeout)))
            elif silence > self._slow:
                self._tell_if_slow(min(member.held), silence)

    def _tell_if_slow(self, ticket: int, seconds: float) -> None:
        if seconds > self._slow:
            timeout = self._prepared.timeout
            limit = f"It is ended after {timeout:g} s" if timeout else "It has no time limit"
            name = pull_name(self._prepared, ticket)
            self._note(f"Still waiting for {name}, after {self._slow:g} s. {limit} (execution.timeout).")
            self._slow *= 2
