"""Recording the pulls of the open batch, each exactly once."""

import time
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools, Ints
from distbandit.beliefs.measured import COST, REWARD, SECONDS
from distbandit.beliefs.pulls import FAILED, Pulls
from distbandit.beliefs.tally import PULLS
from distbandit.core.batch import Batch, Faults
from distbandit.core.retirement import Watch
from distbandit.runs.ledger import Ledger
from distbandit.runs.spending import Spending
from distbandit.runs.sums import Sums
from distbandit.spec.answer import Extras
from distbandit.spec.simulated.recorded import Playback
from distbandit.store.journal import Journal


class Finished(NamedTuple):
    """Pulls that need no further call, as columns. A failed one has an error, and `if_failed` as its reward."""

    arms: list[int]
    indexes: list[int]
    rewards: list[float | None]
    attempts: list[int] | int
    seconds: Sequence[float | None] | None
    error: str | None
    node: str | None
    extras: list[Extras | None] | None = None


class Recorder:
    """Journals the pulls, and keeps the batch's tally, cost and faults in step with the journal."""

    def __init__(self, journal: Journal, ledger: Ledger, batch: Batch, half_done: bool) -> None:
        self._journal, self._ledger, self._batch, self._prepared = journal, ledger, batch, ledger.prepared
        bandit, self._arms = ledger.bandit, len(batch.asked)
        self._started = time.monotonic() - np.nan_to_num(batch.seconds)
        self.count = 0
        self._sums, self._readings = Sums(self._arms), ledger.readings_of(batch)
        self._pulls = (array("q"), array("q"), array("d")) if bandit.design.is_finite else None
        self._is_watching = bool(self._prepared.oracle and self._prepared.outlives_failures)
        self._faults = self._first_faults()
        batch.tally, batch.failed, batch.faults = batch.tally.copy(), self._sums.failed, self._faults
        self.spending = Spending(bandit.budget, self._sums, self._faults)

        self._watch = Watch(self._faults, bandit.answered, bandit.unanswered)
        self._waiting: dict[int, Finished] = {}  # By ticket, the failed pulls whose turn has not come.
        self.retired = self._watch.retired

        self.planned = bandit.design.lay_out(batch.asked)
        self.due = bandit.design.lay_out(batch.asked, self._recover()) if half_done else self.planned
        self.spending.cost += sum(paid.cost or 0.0 for paid in ledger.owed.values())

    def _first_faults(self) -> Faults:
        """Streaks go on from earlier batches. The rest is counted from the rows, but for time-outs, which have none."""
        faults = Faults.none(self._arms)
        if self._batch.faults:
            faults.timeouts[:] = self._batch.faults.timeouts
        if self._is_watching and (before := self._ledger.bandit.faults):
            faults.streak[:], faults.strikes[:] = before.streak, before.strikes
        return faults

    def _recover(self) -> Iterator[Pulls]:
        """Take in the pulls of this batch that an earlier process recorded, and pass them on in blocks."""
        owed = self._ledger.owed
        for pulls, block in self._ledger.read_pulls(self._batch.number, self._batch.number + 1, "cost", "error"):
            arms, indexes = pulls.arms.tolist(), pulls.indexes.tolist()
            self._add(arms, indexes, block["reward"].to_pylist(), block["cost"].to_pylist())
            for pull in zip(arms, indexes, strict=True) if owed else ():
                owed.pop(pull, None)
            failed, tickets = block["error"].is_valid().to_numpy(), pulls.indexes * self._arms + pulls.arms
            np.add.at(self._faults.scored, pulls.arms[failed & (pulls.rewards > FAILED)], 1)
            if self._is_watching:
                self._watch.hear(tickets[failed].tolist(), failed=True)
                self._watch.hear(tickets[~failed].tolist(), failed=False)
            yield pulls

    def expect(self, windows: Iterable[list[int]]) -> None:
        """Hear of the next tickets in the order of the plan, with those that an earlier process made."""
        if self._is_watching:
            self._watch.expect(chain.from_iterable(windows))
            self._advance()

    @property
    def in_play(self) -> Bools:
        arms: Bools = self._ledger.bandit.alive & self._batch.kept
        arms[list(self.retired)] = False
        return arms

    def last_answered(self) -> dict[int, int]:
        """Read back, for each arm that has one, the index of a late pull that did not fail."""
        found: dict[int, int] = {}
        for pulls, block in self._ledger.read_pulls(0, self._batch.number + 1, "error"):
            answered = block["error"].is_null().to_numpy()
            found.update(zip(pulls.arms[answered].tolist(), pulls.indexes[answered].tolist(), strict=True))
        return found

    def has_reward(self, arm: int | None = None) -> bool:
        """Whether this arm, or else any, has had a reward in the run."""
        before, now = self._ledger.bandit.tally[PULLS], self._sums.rewards
        return bool(now or before.any()) if arm is None else arm in now or bool(before[arm])

    def keep(self, arm: int, index: int, paid: Extras) -> None:
        """Keep what a call that gave no reward has paid for, until its pull has a row."""
        before = self._ledger.owed.get((arm, index), Extras())
        if (now := paid._replace(cost=_plus(before.cost, paid.cost))) != before:
            self._ledger.owed[arm, index] = now
            self.spending.cost += paid.cost or 0.0
            self.settle()
            self._ledger.save(arms=False)

    @property
    def keeps_any(self) -> bool:
        return bool(self._ledger.owed)

    def kept(self, arm: int, index: int) -> Extras | None:
        """Give that back, without the cost, which is counted already."""
        paid = self._ledger.owed.get((arm, index))
        return paid._replace(cost=None) if paid else None

    def record(self, pulls: Finished) -> None:
        """Record pulls that gave rewards, or one that failed.

        A failure waits for the pulls before it in the plan, and is left out if its arm is retired by then. So the calls
        that were in flight at that moment change no table.
        """
        if not self._is_watching:
            self._write(pulls)
            return
        tickets = [index * self._arms + arm for arm, index in zip(pulls.arms, pulls.indexes, strict=True)]
        if pulls.error:
            self._waiting[tickets[0]] = pulls
        else:
            self._write(pulls)
        self._watch.hear(tickets, failed=bool(pulls.error))
        self._advance()

    def stop_waiting(self) -> None:
        """Record the failures that wait for pulls which will not be made."""
        for ticket in sorted(self._waiting):
            if ticket % self._arms not in self.retired:
                self._write(self._waiting.pop(ticket))

    def _advance(self) -> None:
        for ticket in self._watch.advance():
            if failed := self._waiting.pop(ticket, None):
                self._write(failed)

    def _write(self, pulls: Finished) -> None:
        names, cases = self._prepared.arms, self._prepared.cases
        columns = (
            {"batch": self._batch.number, "arm": [names[arm] for arm in pulls.arms], "index": pulls.indexes}
            | {"reward": pulls.rewards, "attempts": pulls.attempts, "seconds": pulls.seconds}
            | {"error": pulls.error, "node": pulls.node}
        )
        if cases:
            columns["case"] = [cases.ids[row] for row in self._prepared.rows_of(pulls.indexes).tolist()]
        costs, metrics = None, None
        if pulls.extras or self._ledger.owed:
            told = [each or Extras() for each in pulls.extras or [None] * len(pulls.arms)]
            costs, columns["output"], metrics = map(list, zip(*told, strict=True))
            for place, pull in enumerate(zip(pulls.arms, pulls.indexes, strict=True) if self._ledger.owed else ()):
                if earlier := self._ledger.owed.pop(pull, None):
                    costs[place] = _plus(costs[place], earlier.cost)
                    self.spending.cost -= earlier.cost or 0.0
            columns["cost"] = costs
        measures = {REWARD: pulls.rewards, SECONDS: pulls.seconds, COST: costs} | self._journal.append(columns, metrics)
        self._readings.add(pulls.arms, pulls.indexes, measures)
        self._add(pulls.arms, pulls.indexes, pulls.rewards, costs)
        if pulls.error and pulls.rewards[0] is not None:
            np.add.at(self._faults.scored, pulls.arms, 1)

    def record_played(self, playback: Playback, arms: Ints, indexes: Ints) -> None:
        """Record pulls that are looked up in a test set, rather than made."""
        rewards = playback(arms, indexes).rewards
        for some, error in ((rewards > FAILED, None), (rewards == FAILED, "the table has no reward for this cell.")):
            if some.any():
                found = [self._prepared.job.reward.if_failed] * int(some.sum()) if error else rewards[some].tolist()
                seconds, extras = playback.answers(arms[some], indexes[some])
                self.record(
                    Finished(arms[some].tolist(), indexes[some].tolist(), found, 1, seconds, error, None, extras)
                )

    def _add(
        self, arms: list[int], indexes: list[int], rewards: list[float | None], costs: list[float | None] | None
    ) -> None:
        self.count += len(arms)
        if self._pulls:
            self._pulls[0].extend(arms)
            self._pulls[1].extend(indexes)
            self._pulls[2].extend(FAILED if each is None else each for each in rewards)
        self._sums.add_rewards(arms, rewards)
        self.spending.add(arms, costs)

    def settle(self) -> None:
        """Bring the batch's tally, cost and time up to date."""
        batch = self._batch
        batch.seconds = time.monotonic() - self._started if self._prepared.oracle else np.nan
        self._sums.fill(batch.tally)
        if self._pulls:
            batch.pulls = Pulls(*map(np.array, self._pulls))
        batch.cost, batch.measures = self._sums.cost(), self._readings.measured()
        for (arm, _), paid in self._ledger.owed.items():
            if paid.cost is not None:
                batch.cost[arm] = np.nan_to_num(batch.cost[arm]) + paid.cost


def _plus(one: float | None, other: float | None) -> float | None:
    return other if one is None else one + (other or 0.0)
