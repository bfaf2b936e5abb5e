"""Handing pulls to actors as they come free."""

import math
import time
from collections.abc import Callable
from itertools import islice
from operator import itemgetter

from distbandit.core.overlap import Room
from distbandit.engine.dispatch.fleet import Fleet, Member
from distbandit.engine.dispatch.free_scoring import FreeScoring
from distbandit.engine.dispatch.lane import Lane
from distbandit.engine.dispatch.lanes import Lanes
from distbandit.engine.dispatch.outcomes import is_scored_at_once
from distbandit.engine.dispatch.rows import Rows, pull_name
from distbandit.engine.dispatch.sharing import EvenShares, OwnGroups, Sharing
from distbandit.engine.dispatch.times import Idleness
from distbandit.engine.interrupts import Deadline, Interrupted
from distbandit.engine.protocol import ActorLost, Answer, PullInput, Report, TimedOut, Work, timed_out
from distbandit.runs.finished import Finished
from distbandit.runs.open_batch import OpenBatch

CHUNK_SECONDS = 0.05  # An actor is given about this much work at a time, or else one call a slot.
LARGEST_CHUNK, LOOK_AHEAD = 10_000, 1_000_000  # Pulls.
SPARE_RETRIES = 16  # No fresh pull of a group starts while this many more than the slots wait for a retry.
CHOICE = 16  # The most groups that an actor chooses among, in their turns.
SILENCE = 5.0  # Seconds past the time-out after which an actor that does not answer is killed.
SLOW = 30.0  # Seconds after which a call gets a line. Each further line needs a call that takes twice as long.
GRACE_ON_FAILURE = 60.0  # Seconds to wait for the calls in flight.


class OutOfBudget(Exception):
    """Pulls are left, and the budget is spent."""


class Dispatcher:
    """Makes the calls of the open batches, from a queue for each group."""

    def __init__(self, fleet: Fleet, rows: Rows, deadline: Deadline) -> None:
        prepared = self._prepared = rows.prepared
        self._fleet, self._recorder, self._note, self._deadline = fleet, rows.recorder, rows.note, deadline
        self._execution, self.lanes = prepared.job.execution, Lanes(rows)
        sharing: type[Sharing] = Sharing
        if len(self.lanes.outcomes) > 1:
            sharing = EvenShares if prepared.calls_a_service else OwnGroups
        self._sharing = sharing(fleet, self._execution.concurrency)
        self._is_held_to_a_limit = bool(self._execution.rate_limit or prepared.job.budget)
        self._slow, self._largest = SLOW, 1
        self.idleness, self._free_scoring = Idleness(), FreeScoring(self.lanes, rows.recorder)

    def queue(self, opened: OpenBatch) -> None:
        """Take on a batch. The largest so far says how many actors are of use."""
        self._largest = max(self._largest, int(opened.batch.asked.sum()))
        self.lanes.queue(opened)
        self.idleness.next_batch()

    @property
    def slots(self) -> int:
        """The calls that can be in flight."""
        return self._execution.concurrency * self._fleet.ready

    @property
    def room(self) -> Room:
        """Count the pulls that fill all slots, those of actors that are starting too, as far as the pace allows."""
        paced = self.lanes.rate * (self.lanes.times.mean or 1.0)
        calls = min(self._execution.concurrency * self._fleet.size, paced)
        return Room(math.ceil(calls) * self._fleet.per_call, self.lanes.stalled)

    @property
    def has_idle_slots(self) -> bool:
        """Whether some slot is free, or held by a group that is stalled, and there is no new pull for it."""
        if not self.lanes.have_started_all:
            return False
        beyond = self._fleet.in_flight - self.slots * self._fleet.per_call
        return beyond < 0 or beyond < self.lanes.stalled_in_flight

    def work(self, until: Callable[[], bool]) -> None:
        """Return when there is no more to do, or `until` says so. It is called several times a second."""
        fleet, lanes = self._fleet, self.lanes
        while True:
            lanes.review(self.slots)
            if lanes.error:
                self._deadline.set(GRACE_ON_FAILURE)
            elif not lanes.active:
                if self._free_scoring.has_left_out:
                    self._run_out()
                return
            if not self._deadline.is_set:
                self._end_if_spent()
                fleet.review(-(-self._largest // (self._execution.concurrency * fleet.per_call)))
                self._hand_out()
            elif not fleet.in_flight or self._deadline.has_passed:
                raise lanes.error or Interrupted()
            fleet.send()
            if until() and not self._deadline.is_set:
                return
            self._listen()
            self._end_the_silent()

    def _end_if_spent(self) -> None:
        if not (self._fleet.in_flight or self._recorder.spending.affordable() or self._free_scoring.begin()):
            self._run_out()

    def _run_out(self) -> None:
        for outcomes in self.lanes.active.values():
            outcomes.run_out(self.slots)
        self._recorder.stop_waiting()
        raise OutOfBudget

    def _listen(self) -> None:
        fleet, slots = self._fleet, self.slots
        lanes = (lane for lane, outcomes in self.lanes.active.items() if lane.backlog or not outcomes.is_settled)
        waiting = list(islice(lanes, CHOICE))
        idle_share = 0.0 if waiting or not slots else max(1 - math.ceil(fleet.in_flight / fleet.per_call) / slots, 0)
        wait = min([lane.pace.wait(0.02) for lane in waiting]) if fleet.free and waiting else 0.2
        for member, event in fleet.hear(wait):
            if isinstance(event, ActorLost):
                self._lose(member, event)
            else:
                self._settle(member, event)
        if slots:
            self.idleness.passed(idle_share)
        else:
            self.idleness.skip()

    def _hand_out(self) -> None:
        """Serve the free actors in turn. Each turn gives work or finds an actor full, so idle ones cost nothing."""
        line = self._fleet.free
        self._affordable = (self._recorder.spending.affordable() or self._free_scoring.allowed) - self._fleet.in_flight
        for takers in range(len(line), 0, -1):
            if self._affordable <= 0:
                return
            member = next(iter(line))
            ready, queued = self._ready_for(member)
            if not ready:
                return
            del line[member]
            if suspected := next((lane for lane in ready if lane.backlog.suspects), None):
                if not member.held:  # No actor is filled until one is empty, to run a suspect alone.
                    self._give(member, suspected, [suspected.backlog.suspects.popleft()], 1)
                    member.closed_to_work = True
                continue
            for lane, most in self._sharing.offers(member, ready, queued):
                self._fill(member, lane, most, takers, queued)
            if self._free(member):
                line[member] = None

    def _ready_for(self, member: Member) -> tuple[list[Lane], int]:
        """Give groups that can start a call, with the actor's own. Count those, and the others that have a queue."""
        own, ready, held_back = self._sharing.own(member), [], 0
        for lane in self.lanes.active:
            if self._can_start(lane):
                ready.append(lane)
            elif lane.backlog:
                held_back += 1
            if len(ready) == CHOICE:
                break
        if own and own not in ready and self._can_start(own):
            ready.append(own)
        return ready, len(ready) + held_back

    def _can_start(self, lane: Lane) -> bool:
        backlog, outcomes = lane.backlog, self.lanes.outcomes[lane]
        if outcomes.holds_back(self.slots):
            has_work = outcomes.check_to_make is not None
        else:
            has_work = bool(backlog.suspects or backlog.retry_is_due or (self._takes_fresh(lane) and backlog.fresh(1)))
        return has_work and lane.pace.allowance() > 0

    def _takes_fresh(self, lane: Lane) -> bool:
        return lane.backlog.waiting < self.slots + SPARE_RETRIES

    def _fill(self, member: Member, lane: Lane, most: int, takers: int, queued: int) -> None:
        """Give an actor at most so many pulls of a group, which is one of those that have some `queued`."""
        outcomes, backlog, paced = self.lanes.outcomes[lane], lane.backlog, lane.pace.allowance()
        calls = min(self._free(member), paced, self._affordable, most)
        if outcomes.holds_back(self.slots):
            if calls > 0 and (check := outcomes.check_to_make) is not None:
                self._give(member, lane, [check], 1)
            return
        self._give(member, lane, retries := backlog.take_retries(calls), 1)
        if self._takes_fresh(lane):
            allowed = min((paced - len(retries)) * member.per_call, self._affordable, most - len(retries))
            chunk = self._chunk(member, lane, -(-takers // queued), -(-self._fleet.ready // queued))
            self._give(member, lane, backlog.take(min(chunk, allowed)), member.per_call)

    def _free(self, member: Member) -> int:
        """Count an actor's free slots."""
        return max(self._execution.concurrency - math.ceil(len(member.held) / member.per_call), 0)

    def _chunk(self, member: Member, lane: Lane, takers: int, actors: int) -> int:
        """Size an actor's next chunk: its share of a backlog, up to what fills its free slots.

        Quick calls are also queued ahead, to cover the round trip, but not the last of a batch, and none that
        a limit on the rate or the cost may have to hold back.
        """
        wanted, wave = self._free(member) * member.per_call, self._execution.concurrency * member.per_call
        quick = member.call_seconds < 2 * CHUNK_SECONDS and not (self._is_held_to_a_limit or lane.pace.is_metered)
        ahead = 0
        if quick and not lane.backlog.retry_is_due:
            ahead = wave + max(wave, min(int(wave * CHUNK_SECONDS / max(member.call_seconds, 1e-6)), LARGEST_CHUNK))
            ahead = ahead - len(member.held) if len(member.held) <= 1.5 * wave + 1 else 0
        fresh = lane.backlog.fresh(min((wanted + ahead + wave) * actors, LOOK_AHEAD))
        return max(min(wanted, -(-fresh // takers)), min(ahead, -(-fresh // actors) - wave))

    def _give(self, member: Member, lane: Lane, tickets: list[int], per_call: int) -> None:
        if tickets:
            self._fleet.give(member, Work(tickets, per_call, self._inputs(tickets)))
            self._affordable -= len(tickets)
            self.lanes.started(lane, tickets)
            lane.pace.spend(tickets[::per_call], is_followed=self._prepared.calls_a_service)
            self._sharing.gave(member, lane, len(tickets))

    def _inputs(self, tickets: list[int]) -> dict[int, PullInput] | None:
        if not ((cases := self._prepared.cases) or self._recorder.keeps_any):
            return None
        indexes, arms = zip(*(divmod(ticket, len(self._prepared.arms)) for ticket in tickets), strict=True)
        rows = [cases.rows[row] for row in self._prepared.rows_of(indexes).tolist()] if cases else [None] * len(arms)
        streams = self._prepared.streams(indexes).tolist() if cases else [None] * len(arms)
        return dict(zip(tickets, zip(rows, map(self._recorder.kept, arms, indexes), streams, strict=True), strict=True))

    def _settle(self, member: Member, report: Report) -> None:
        lanes = self.lanes
        for ticket, quotas in report.quotas:
            lanes.of(ticket).pace.hear(ticket, quotas)
        for lane, tickets in lanes.sort(report.unstarted, int):
            self._release(member, lane, tickets)
            lanes.outcomes[lane].unstarted(tickets)
        for ticket, answer in report.to_store:
            lanes.outcomes[lanes.of(ticket)].keep(ticket, answer)
        if report.to_store:
            self._fleet.give(member, Work([], 1, None, stored=[ticket for ticket, _ in report.to_store]))
        heard = 0
        for failure in report.failures:  # In the order in which they came, since failures in a row tell of an outage.
            self._settle_rewards(member, report.rewards[heard : failure.after])
            heard, lane = max(heard, failure.after), lanes.of(failure.ticket)
            self._release(member, lane, [failure.ticket])
            lanes.outcomes[lane].failed(member.node.name, failure)
        self._settle_rewards(member, report.rewards[heard:])
        if report.longest:
            self._tell_if_slow(*report.longest)

    def _settle_rewards(self, member: Member, answers: list[Answer]) -> None:
        for lane, own in self.lanes.sort(answers, itemgetter(0)):
            tickets, rewards, seconds, extras = map(list, zip(*own, strict=True))
            self._release(member, lane, tickets)
            served = Finished(tickets, rewards, 1, seconds, None, member.node.name, extras if any(extras) else None)
            self.lanes.outcomes[lane].rewarded(served, min(seconds), self.slots)
            self._sharing.served(member, lane, seconds)
            lane.times.add(seconds)
            self.lanes.times.add(seconds)
            latest = sum(seconds) / len(seconds)
            member.call_seconds = (latest + min(member.call_seconds, 4 * latest)) / 2

    def _release(self, member: Member, lane: Lane, tickets: list[int]) -> None:
        self._fleet.release(member, tickets)
        self.lanes.ended(lane, tickets)

    def _lose(self, member: Member, cause: ActorLost | TimedOut) -> None:
        self._fleet.dismiss(member)
        held, seconds, alone = sorted(member.held), time.monotonic() - member.silent_since, len(member.held) == 1
        for lane, tickets in self.lanes.sort(held, int):
            self.lanes.ended(lane, tickets)
            if self._deadline.is_set:
                lane.backlog.give_back(tickets)  # So that their batch stays open.
        if self._deadline.is_set:
            return
        is_final = is_scored_at_once(self._prepared.job.reward.if_failed is not None, member.node, cause, alone)
        words, redone = str(cause).removesuffix("."), "" if is_final else ", and its work is done again"
        self._note(f"An actor on {member.node.name} was lost: {words}. It is replaced{redone}.")
        for lane, tickets in self.lanes.sort(held, int):
            self.lanes.outcomes[lane].lost(member.node, tickets, cause, seconds, alone)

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
