"""Recording the pulls of the open batch, each exactly once."""

import math
import time
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from distbandit import limits
from distbandit.beliefs.arrays import Bools
from distbandit.beliefs.pulls import FAILED, Pulls
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM
from distbandit.core.batch import Batch, Faults
from distbandit.core.budget import SLACK, Budget
from distbandit.core.retirement import Watch
from distbandit.runs.ledger import Ledger
from distbandit.spec.answer import Extras
from distbandit.store.journal import Journal

POINT = 1074  # Every float is a whole number of 2^-1074.


class Finished(NamedTuple):
    """Pulls that need no further call, as columns. A failed one has an error, and `if_failed` as its reward."""

    arms: list[int]
    indexes: list[int]
    rewards: list[float | None]
    attempts: list[int] | int
    seconds: list[float] | None
    error: str | None
    node: str | None
    extras: list[Extras | None] | None = None


class Recorder:
    """Journals pulls and sums them exactly, so that the order in which they finish changes no digit."""

    def __init__(self, journal: Journal, ledger: Ledger, batch: Batch, half_done: bool) -> None:
        self._journal, self._ledger, self._batch, self._prepared = journal, ledger, batch, ledger.prepared
        self._totals: dict[int, list[float]] = {}
        self._costs: dict[int, int] = {}
        self._started = time.monotonic() - np.nan_to_num(batch.seconds)
        self.count = 0
        self._cost = 0.0
        batch.tally, batch.failed = batch.tally.copy(), np.zeros_like(batch.failed)
        design = ledger.bandit.design
        self._pulls = (array("q"), array("q"), array("d")) if design.is_finite else None
        self._made = np.zeros_like(batch.failed)  # Each arm's rows, under a budget.

        bandit, none = ledger.bandit, Faults.none(len(batch.asked))
        before, faults = bandit.faults or none, none._replace(timeouts=(batch.faults or none).timeouts)
        self._is_watching = bool(self._prepared.oracle and self._prepared.outlives_failures)
        if self._is_watching:
            faults = faults._replace(streak=before.streak.copy(), strikes=before.strikes.copy())
        batch.faults = self._faults = faults
        self.unpriced_arms: set[int] = set(np.flatnonzero(faults.timeouts).tolist())
        self._watch = Watch(faults, bandit.answered, bandit.failed + before.scored)
        self._waiting: dict[int, Finished] = {}  # By ticket, the failed pulls whose turn has not come.
        self.retired = self._watch.retired

        self.planned = design.lay_out(batch.asked)
        self.due = design.lay_out(batch.asked, self._recover()) if half_done else self.planned
        self._cost += sum(paid.cost or 0.0 for paid in ledger.owed.values())

    def _recover(self) -> Iterator[Pulls]:
        """Take in the pulls of this batch that an earlier process recorded, and pass them on in blocks."""
        owed = self._ledger.owed
        for pulls, block in self._ledger.read_pulls(self._batch.number, self._batch.number + 1, "cost", "error"):
            arms, indexes = pulls.arms.tolist(), pulls.indexes.tolist()
            self._add(arms, indexes, block["reward"].to_pylist(), block["cost"].to_pylist())
            for pull in zip(arms, indexes, strict=True) if owed else ():
                owed.pop(pull, None)
            failed, tickets = block["error"].is_valid().to_numpy(), pulls.indexes * len(self._made) + pulls.arms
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

    def affordable(self) -> int:
        """Count the pulls that may start: those that the rest of the budget pays for at the mean price, rounded up."""
        if not (budget := self._ledger.bandit.budget):
            return limits.HORIZON
        left, priced = budget.left - self._cost, self.count
        if self.unpriced_arms:
            priced -= int(self._faults.unpriced.sum())
            left -= self._with_batch(budget).assumed - budget.assumed
        price = (float(budget.cost.sum()) + self._cost) / max(float(budget.pulls.sum()) + priced, 1)
        if left <= 2 * SLACK * budget.amount:
            return 0
        return math.ceil(min(left * (1 - 1e-6) / price, limits.HORIZON)) if price > 0 else limits.HORIZON

    def _with_batch(self, budget: Budget) -> Budget:
        cost = np.full(len(self._made), np.nan)
        cost[list(self._costs)] = [each / 2**POINT for each in self._costs.values()]
        return budget.plus(cost, self._made.astype(float), self._faults)

    def has_price(self, arm: int) -> bool:
        """Whether a pull of this arm has reported a cost, under a budget."""
        budget = self._ledger.bandit.budget
        return arm in self._costs or bool(budget and budget.pulls[arm])

    def count_timeout(self, arm: int) -> None:
        """Hold the budget to a call that timed out with no cost, and will be made again."""
        self._faults.timeouts[arm] += 1
        self.unpriced_arms.add(arm)

    def has_reward(self, arm: int | None = None) -> bool:
        """Whether this arm, or else any, has had a reward in the run."""
        pulls = self._ledger.bandit.tally[PULLS]
        return bool(self._totals or pulls.any()) if arm is None else arm in self._totals or bool(pulls[arm])

    def keep(self, arm: int, index: int, paid: Extras) -> None:
        """Keep what a call that gave no reward has paid for, until its pull has a row."""
        before = self._ledger.owed.get((arm, index), Extras())
        if (now := paid._replace(cost=_plus(before.cost, paid.cost))) != before:
            self._ledger.owed[arm, index], self._cost = now, self._cost + (paid.cost or 0.0)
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
        if not (pulls.error and self._is_watching):
            self._write(pulls)
        if self._is_watching:
            tickets = [index * len(self._made) + arm for arm, index in zip(pulls.arms, pulls.indexes, strict=True)]
            if pulls.error:
                self._waiting[tickets[0]] = pulls
            self._watch.hear(tickets, failed=bool(pulls.error))
            self._advance()

    def stop_waiting(self) -> None:
        """Record the failures that wait for pulls which will not be made."""
        for ticket in sorted(self._waiting):
            if ticket % len(self._made) not in self.retired:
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
                    costs[place], self._cost = _plus(costs[place], earlier.cost), self._cost - (earlier.cost or 0.0)
            columns["cost"] = costs
        self._journal.append(columns, metrics)
        self._add(pulls.arms, pulls.indexes, pulls.rewards, costs)
        if pulls.error and pulls.rewards[0] is not None:
            np.add.at(self._faults.scored, pulls.arms, 1)

    def record_played(self, pulls: Pulls) -> None:
        """Record pulls that were looked up in a test set, rather than made."""
        arms, indexes, rewards = pulls
        for some, error in ((rewards > FAILED, None), (rewards == FAILED, "the table has no reward for this cell.")):
            if some.any():
                found = [self._prepared.job.reward.if_failed] * int(some.sum()) if error else rewards[some].tolist()
                self.record(Finished(arms[some].tolist(), indexes[some].tolist(), found, 1, None, error, None))

    def _add(self, arms: list[int], indexes: list[int], rewards: list[float | None], costs: list[Any] | None) -> None:
        self.count += len(arms)
        if self._pulls:
            self._pulls[0].extend(arms)
            self._pulls[1].extend(indexes)
            self._pulls[2].extend(FAILED if each is None else each for each in rewards)
        if self._ledger.bandit.budget:
            for arm, cost in zip(arms, costs or [None] * len(arms), strict=True):
                self._made[arm] += 1
                if cost is None:
                    self._faults.unpriced[arm] += 1
                    self.unpriced_arms.add(arm)
        for arm, cost in zip(arms, costs, strict=True) if costs else ():
            if cost is not None:
                numerator, denominator = cost.as_integer_ratio()
                self._costs[arm] = self._costs.get(arm, 0) + (numerator << POINT + 1 - denominator.bit_length())
                self._cost += cost
        for (arm, reward), times in Counter(zip(arms, rewards, strict=True)).items():
            if reward is None:
                self._batch.failed[arm] += times
                continue
            totals = self._totals.get(arm) or self._totals.setdefault(arm, [0, 0, 0, reward, reward])
            numerator, denominator = reward.as_integer_ratio()
            shift = POINT + 1 - denominator.bit_length()
            totals[PULLS] += times
            totals[SUM] += times * numerator << shift
            totals[SQUARES] += times * numerator * numerator << 2 * shift
            if not totals[LOW] <= reward <= totals[HIGH]:
                totals[LOW if reward < totals[LOW] else HIGH] = reward

    def settle(self) -> None:
        """Bring the batch's tally, cost and time up to date."""
        batch = self._batch
        batch.seconds = time.monotonic() - self._started if self._prepared.oracle else np.nan
        for arm, (pulls, total, squares, low, high) in self._totals.items():
            deviations = (pulls * squares - total * total) / (pulls * 4**POINT)
            batch.tally[:, arm] = pulls, total / 2**POINT, deviations, low, high
        if self._pulls:
            batch.pulls = Pulls(*map(np.array, self._pulls))
        batch.cost = np.full(len(batch.cost), np.nan)
        for arm, cost in self._costs.items():
            batch.cost[arm] = cost / 2**POINT
        for (arm, _), paid in self._ledger.owed.items():
            if paid.cost is not None:
                batch.cost[arm] = np.nan_to_num(batch.cost[arm]) + paid.cost


def _plus(one: float | None, other: float | None) -> float | None:
    return other if one is None else one + (other or 0.0)
