"""Keeping the right actors alive, and knowing what each holds. Only a change of the cluster makes it look at all."""

import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from queue import Empty, Queue

from distbandit.engine.protocol import (
    REVIEW_EVERY,
    Actor,
    ActorLost,
    Closed,
    Layout,
    News,
    Node,
    NotOpened,
    Opened,
    Pool,
    Printed,
    Report,
    Work,
)
from distbandit.errors import RunError

FAILED_STARTS = 3  # For each actor that there should be.
CLOSING = 6.0  # Seconds that oracles get to tidy up.


@dataclass(eq=False)
class Member:
    """An actor, and the pulls that it holds."""

    place: str
    actor: Actor = field(init=False)
    node: Node = field(default=Node("", "the cluster"))  # Until it has a process.
    per_call: int = 0  # 0 until the oracle is built.
    held: set[int] = field(default_factory=set)
    call_seconds: float = float("inf")  # A running mean.
    silent_since: float = 0.0
    under_way: tuple[int, float] | None = None  # Of its calls at its last report, the oldest: a ticket, and its start.
    closed_to_work: bool = False  # It runs a suspect, or is stuck.
    leaving: bool = False  # It finishes what it holds, and is then closed.

    @property
    def oldest(self) -> tuple[int, float]:
        """The same, or else of the calls that it has been given since."""
        return self.under_way or (min(self.held), self.silent_since)


class Fleet:
    """Has an actor in each place that the pool names, now and as nodes come and go."""

    def __init__(self, pool: Pool, note: Callable[[str], None], log_print: Callable[[Printed], None]) -> None:
        self._pool, self._note, self._log_print = pool, note, log_print
        self._members: set[Member] = set()
        self._closing: set[Member] = set()
        self.free: OrderedDict[Member, None] = OrderedDict()  # Those that may take work, the longest waiting first.
        self.busy: OrderedDict[Member, None] = OrderedDict()  # Those that hold work, the longest silent first.
        self.in_flight = 0  # Pulls.
        self.ready = self._placed = 0  # How many have built the oracle, and how many have a process.
        self.per_call = 1
        self._outbox: dict[Member, list[Work]] = {}
        # In Python 3.11, a SimpleQueue waits for ever if a short time-out passes before it has begun to wait.
        self._news: Queue[tuple[Member, News]] = Queue()
        self._layout = Layout(Counter())
        self._filled: Counter[str] = Counter()
        self._reviewed_at, self._failed_starts = -REVIEW_EVERY, 0

    @property
    def size(self) -> int:
        """The actors that there are, with those that are still starting."""
        return len(self._members)

    def review(self, useful: int) -> None:
        """Start the actors that are missing, and let go of those that are spare or on a node that is going away."""
        if time.monotonic() - self._reviewed_at < REVIEW_EVERY:
            return
        before, layout = self._layout, self._pool.layout(useful, self._placed)
        self._layout, self._reviewed_at = layout, time.monotonic()
        if layout.waiting and layout.waiting != before.waiting:
            self._note(layout.waiting)
        if layout != before:
            for member in sorted(
                self._members, key=lambda member: (member.node.id not in layout.draining, member.per_call)
            ):
                if member.node.id in layout.draining or self._filled[member.place] > layout.places[member.place]:
                    self._vacate(member)
                    self._close_if_done(member)
        vacant = max(layout.places.total() - len(self._members), 0)  # One that is leaving still counts.
        for place in islice((layout.places - self._filled).elements(), vacant):
            self._start(Member(place))

    def _start(self, member: Member) -> None:
        member.actor = self._pool.spawn(member.place, lambda news: self._news.put((member, news)))
        self._members.add(member)
        self._filled[member.place] += 1

    def give(self, member: Member, work: Work) -> None:
        """Put work aside for an actor, until `send`."""
        member.held.update(work.tickets)
        self.in_flight += len(work.tickets)
        self._outbox.setdefault(member, []).append(work)

    def send(self) -> None:
        """Send one message to each actor that has reported or has new work."""
        outbox, self._outbox = self._outbox, {}
        for member, work in outbox.items():
            member.actor.give(work)
            if member.held and member not in self.busy:
                self.busy[member], member.silent_since = None, time.monotonic()

    def release(self, member: Member, tickets: list[int]) -> None:
        member.held.difference_update(tickets)
        self.in_flight -= len(tickets)

    def hear(self, wait: float) -> Iterator[tuple[Member, Report | ActorLost]]:
        """Wait for news, and give all that there is. The caller releases the pulls of each report."""
        for _ in range(max(self._news.qsize(), 1)):
            try:
                member, news = self._news.get(timeout=wait)
            except Empty:
                return
            self._log_prints(news)
            if member not in self._members:
                self._end_if_closed(member, news)
            elif isinstance(news, Report):
                self.busy.pop(member, None)
                member.under_way = (news.longest[0], time.monotonic() - news.longest[1]) if news.longest else None
                yield member, news
                self._line_up(member, news.stuck)
            elif isinstance(news, Node):
                member.node, self._placed = news, self._placed + 1
                member.actor.open()
            elif isinstance(news, Opened):
                member.per_call = self.per_call = news.per_call
                self.ready, self._failed_starts = self.ready + 1, 0
                self._line_up(member, stuck=False)
            elif isinstance(news, ActorLost):
                if not member.per_call:
                    self._failed_starts += 1
                if self._failed_starts >= FAILED_STARTS * max(self._layout.places.total(), len(self._members)):
                    raise RunError(f"actors keep dying while they set the oracle up: {news}")
                yield member, news
            elif isinstance(news, NotOpened):
                raise news.error
            elif isinstance(news, Exception):
                raise news

    def _log_prints(self, news: News) -> None:
        if isinstance(news, Report | NotOpened | Closed):
            for printed in news.printed:
                self._log_print(printed)
        elif isinstance(news, Printed):
            self._log_print(news)

    def _line_up(self, member: Member, stuck: bool) -> None:
        member.closed_to_work = stuck or (member.closed_to_work and bool(member.held))
        self._outbox.setdefault(member, [])
        if member.closed_to_work or member.leaving:
            self.free.pop(member, None)
        else:
            self.free[member] = None
        if stuck and not member.held:  # Its other calls were paid for, so they finished first.
            self.dismiss(member)
        elif member.leaving:
            self._close_if_done(member)

    def dismiss(self, member: Member) -> None:
        """Kill an actor. The next review replaces it."""
        self._forget(member)
        member.actor.kill()

    def _vacate(self, member: Member) -> None:
        if not member.leaving:
            self._filled[member.place] -= 1
        member.leaving = True
        self.free.pop(member, None)

    def _forget(self, member: Member) -> None:
        self._vacate(member)
        self._members.remove(member)
        self.busy.pop(member, None)
        self._outbox.pop(member, None)
        self.in_flight -= len(member.held)
        if member.per_call:
            self.ready -= 1
        if member.node.id:
            self._placed -= 1

    def _close_if_done(self, member: Member) -> None:
        if not member.held:
            self._close_actor(member)

    def _close_actor(self, member: Member) -> None:
        self._forget(member)
        if member.per_call:
            self._closing.add(member)
            member.actor.close()
        else:
            member.actor.kill()

    def _end_if_closed(self, member: Member, news: News) -> None:
        if member in self._closing and isinstance(news, Closed | Exception):
            self._closing.remove(member)
            member.actor.kill()

    def close(self) -> None:
        for member in list(self._members):
            self._close_actor(member)
        deadline = time.monotonic() + CLOSING
        with suppress(Empty):
            while self._closing:
                member, news = self._news.get(timeout=max(deadline - time.monotonic(), 0))
                self._log_prints(news)
                self._end_if_closed(member, news)
        for member in self._closing:
            member.actor.kill()
