"""Recording the pulls of the open batch, each exactly once."""

import math
import time
from array import array
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from distbandit import limits
from distbandit.beliefs.arrays import Bools, Ints
from distbandit.beliefs.cells import FAILED, starts
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM
from distbandit.core.spending import SLACK
from distbandit.runs.ledger import Batch, Ledger
from distbandit.spec.answer import Extras
from distbandit.store.journal import Journal

POINT = 1074  # Every float is a whole number of 2^-1074.


class Finished(NamedTuple):
    """Pulls that need no further call, as columns. A failed one has an error and no reward."""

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

    def __init__(self, journal: Journal, ledger: Ledger, batch: Batch) -> None:
        self._journal, self._ledger, self._batch, self._first = journal, ledger, batch, ledger.asked
        self._prepared, self._starts = ledger.prepared, starts(batch.asked)
        self._recovered: Bools | None = None
        self._totals: dict[int, list[float]] = {}
        self._costs: dict[int, int] = {}
        self._started = time.monotonic() - np.nan_to_num(batch.seconds)
        self.count = 0
        self._cost = sum(paid.cost or 0.0 for paid in ledger.owed.values())
        batch.failed[:] = 0
        self._cells: tuple[array[int], array[int], array[float]] = array("q"), array("q"), array("d")
        self._left: tuple[Ints, Ints, Ints] | None = None

    def recover(self) -> None:
        """Take in the pulls of this batch that an earlier process recorded."""
        numbers, owed = {name: number for number, name in enumerate(self._prepared.arms)}, self._ledger.owed
        self._recovered, self._cost = np.zeros(self._batch.asked.sum(), bool), 0.0
        for block in self._journal.blocks(["batch", "arm", "index", "reward", "cost"]):
            block = block.filter(pc.equal(block["batch"], self._batch.number))
            arms, indexes = [numbers[name] for name in block["arm"].to_pylist()], block["index"].to_pylist()
            if not self._prepared.cases:
                self._recovered[self._starts[arms] + np.array(indexes, np.int64) - self._first[arms]] = True
            self._add(arms, indexes, block["reward"].to_pylist(), block["cost"].to_pylist())
            for pull in zip(arms, indexes, strict=True) if owed else ():
                owed.pop(pull, None)
        self._cost += sum(paid.cost or 0.0 for paid in owed.values())

    def due(self, arms: Ints, nths: Ints) -> tuple[Ints, Ints]:
        """Take each arm's nth pull of the batch, and give the arm and the index of those that are not recorded yet."""
        if not (cells := self._ledger.bandit.cells):
            due = np.ones(len(arms), bool) if self._recovered is None else ~self._recovered[self._starts[arms] + nths]
            return arms[due], (self._first[arms] + nths)[due]
        if self._left is None:
            self.settle()
            assert self._batch.cells
            made = np.bincount(self._batch.cells[0], minlength=len(self._first))
            left = self._batch.asked - made
            self._left = made, starts(left) - made, cells.filled(*self._batch.cells).next(left)[1]
        made, offsets, indexes = self._left
        due = nths >= made[arms]
        return arms[due], indexes[(offsets[arms] + nths)[due]]

    def affordable(self) -> int:
        """Count the pulls that may start: those that the rest of the budget pays for at the mean price, rounded up."""
        if not (spending := self._ledger.bandit.spending):
            return limits.HORIZON
        left = spending.left - self._cost
        price = (float(spending.cost.sum()) + self._cost) / max(float(spending.pulls.sum()) + self.count, 1)
        if left <= 2 * SLACK * spending.budget:
            return 0
        return math.ceil(min(left * (1 - 1e-6) / price, limits.HORIZON)) if price > 0 else limits.HORIZON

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
        return paid and paid._replace(cost=None)

    def record(self, pulls: Finished) -> None:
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

    def _add(self, arms: list[int], indexes: list[int], rewards: list[float | None], costs: list[Any] | None) -> None:
        self.count += len(arms)
        if self._prepared.cases:
            self._cells[0].extend(arms)
            self._cells[1].extend(indexes)
            self._cells[2].extend(FAILED if each is None else each for each in rewards)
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
        if self._prepared.cases:
            batch.cells = np.array(self._cells[0]), np.array(self._cells[1]), np.array(self._cells[2])
        batch.cost[:] = np.nan
        for arm, cost in self._costs.items():
            batch.cost[arm] = cost / 2**POINT
        for (arm, _), paid in self._ledger.owed.items():
            if paid.cost is not None:
                batch.cost[arm] = np.nan_to_num(batch.cost[arm]) + paid.cost


def _plus(one: float | None, other: float | None) -> float | None:
    return other if one is None else one + (other or 0.0)
