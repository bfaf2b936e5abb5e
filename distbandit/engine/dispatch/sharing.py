"""Which group a free actor serves next."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator

from distbandit import limits
from distbandit.engine.dispatch.fleet import Fleet, Member
from distbandit.engine.dispatch.lane import Lane
from distbandit.engine.dispatch.times import Times

LEAST_WAIT, WAIT_FOR_ACTORS = 0.25, 5.0  # Seconds before an actor changes its group: always, and while others start.
Offer = tuple[Lane, int]  # A group, and the most pulls to take from it.


class Sharing:
    """The plain way, for a run with one group."""

    def __init__(self, fleet: Fleet, concurrency: int) -> None:
        self._fleet, self._concurrency = fleet, concurrency

    def own(self, member: Member) -> Lane | None:
        """Give the group that an actor keeps to, if there is one."""
        return None

    def offers(self, member: Member, ready: list[Lane], queued: int) -> Iterator[Offer]:
        """Give the groups to try in turn, of those that are `ready` to start a call. So many have pulls `queued`."""
        yield ready[0], limits.HORIZON

    def gave(self, member: Member, lane: Lane, pulls: int) -> None:
        """Hear that an actor was given pulls."""

    def served(self, member: Member, lane: Lane, seconds: list[float]) -> None:
        """Hear of pulls that were answered."""


class EvenShares(Sharing):
    """For services, which any actor can call. A group gets more than its share of the slots only as it answers.

    So one whose calls hang cannot take them all.
    """

    def __init__(self, fleet: Fleet, concurrency: int) -> None:
        super().__init__(fleet, concurrency)
        self._earned: Counter[Lane] = Counter()
        self._last: Lane | None = None

    @property
    def _slots(self) -> int:
        return self._fleet.ready * self._concurrency * self._fleet.per_call

    def offers(self, member: Member, ready: list[Lane], queued: int) -> Iterator[Offer]:
        """A tie goes to the group that was served last, which spares a server that holds one model at a time."""
        ready = sorted(ready, key=lambda lane: (len(lane.in_flight), lane is not self._last))
        for lane in ready:
            is_alone = queued == 1 and lane.times.calls > 0
            yield lane, limits.HORIZON if is_alone else -(-self._slots // max(queued, 2)) - len(lane.in_flight)
        for lane in ready:
            yield lane, self._earned[lane]

    def gave(self, member: Member, lane: Lane, pulls: int) -> None:
        self._last, self._earned[lane] = lane, max(self._earned[lane] - pulls, 0)

    def served(self, member: Member, lane: Lane, seconds: list[float]) -> None:
        self._earned[lane] = min(self._earned[lane] + 2 * len(seconds), self._slots)


class OwnGroups(Sharing):
    """For oracles that may load a model. An actor keeps to its group while that has work.

    It joins another actor's once it has stood idle for as long as it takes to load that, and its own again.
    """

    def __init__(self, fleet: Fleet, concurrency: int) -> None:
        super().__init__(fleet, concurrency)
        self._own: dict[Member, Lane] = {}
        self._actors = defaultdict[Lane, set[Member]](set)
        self._idle_since: dict[Member, float] = {}
        self._joined_at = defaultdict[Lane, float](float)  # When an actor last took up each group.
        self._loading: set[Member] = set()
        self._first, self._usual = Times(), Times()  # Of an actor's first call for a group, and of its later ones.

    def own(self, member: Member) -> Lane | None:
        return self._own.get(member)

    def offers(self, member: Member, ready: list[Lane], queued: int) -> Iterator[Offer]:
        if (own := self._own.get(member)) in ready:
            yield self._own[member], limits.HORIZON
            return
        other, now = min(ready, key=self._crowding), time.monotonic()
        self._idle_since.setdefault(member, now)
        if own is None or now - max(self._idle_since[member], self._joined_at[other]) >= self._wait(other):
            yield other, limits.HORIZON

    def _crowding(self, lane: Lane) -> tuple[int, int]:
        actors = self._actors[lane]
        return len(actors) if any(not each.leaving for each in actors) else 0, -lane.backlog.fresh(1)

    def _wait(self, lane: Lane) -> float:
        if not self._crowding(lane)[0]:
            fleet = self._fleet
            is_one_coming = fleet.ready < fleet.size or any(each not in self._own for each in fleet.free)
            return WAIT_FOR_ACTORS if is_one_coming else 0.0
        return max(2 * (self._first.mean - self._usual.mean), LEAST_WAIT)

    def gave(self, member: Member, lane: Lane, pulls: int) -> None:
        self._idle_since.pop(member, None)
        if (before := self._own.get(member)) is not lane:
            if before:
                self._actors[before].remove(member)
            self._own[member] = lane
            self._actors[lane].add(member)
            self._joined_at[lane] = time.monotonic()
            self._loading.add(member)

    def served(self, member: Member, lane: Lane, seconds: list[float]) -> None:
        if lane is self._own[member] and member in self._loading:
            self._loading.remove(member)
            self._first.add([max(seconds)])
        else:
            self._usual.add(seconds)
