"""What the open batches have cost so far, and how many more pulls the budget pays for."""

import math

import numpy as np

from distbandit import limits
from distbandit.core.budget import SLACK, Budget
from distbandit.runs.open_batch import OpenBatch
from distbandit.spec.answer import Extras


class Spending:
    """Adds costs to the batches' sums. Under a budget, it also counts the calls with no cost in their faults."""

    def __init__(self, budget: Budget | None, opened: list[OpenBatch]) -> None:
        self._budget, self._opened = budget, opened
        self._priced = 0  # The rows that have a cost.
        self.cost = 0.0  # Of the rows, and of failed calls whose pull has none yet.
        self.unpriced_arms: set[int] = set()

    def count_again(self, budget: Budget | None, owed: float) -> None:
        """Start from the budget that the closed batches leave, and what is `owed` for pulls with no row."""
        self._budget, opened = budget, self._opened
        self._priced = sum(each.count - int(each.faults.unpriced.sum()) - each.sums.reused.total() for each in opened)
        self.cost = owed + sum(float(np.nansum(each.sums.cost())) for each in opened)
        self.unpriced_arms = {
            arm for each in opened for arm in np.flatnonzero(each.faults.unpriced + each.faults.timeouts).tolist()
        }

    def add(self, batch: OpenBatch, arms: list[int], answers: list[Extras] | None) -> None:
        """Hear of recorded pulls. A reused one costs nothing but its scoring, and is never held to a price."""
        if not (answers or self._budget):
            return
        for arm, answer in zip(arms, answers or [Extras()] * len(arms), strict=True):
            cost = 0.0 if answer.reused and answer.cost is None and self._budget else answer.cost
            if answer.reused:
                batch.sums.add_reused(arm, answer.saved)
            if cost is not None:
                batch.sums.add_cost(arm, cost)
                self.cost += cost
                if cost or not answer.reused:
                    self._priced += 1
            elif self._budget:
                batch.faults.unpriced[arm] += 1
                self.unpriced_arms.add(arm)

    def count_timeout(self, batch: OpenBatch, arm: int) -> None:
        """Hold the budget to a call that timed out with no cost, and will be made again."""
        batch.faults.timeouts[arm] += 1
        self.unpriced_arms.add(arm)

    def has_price(self, arm: int) -> bool:
        """Whether a pull of this arm has reported a cost."""
        return any(arm in each.sums.costs for each in self._opened) or bool(self._budget and self._budget.pulls[arm])

    @property
    def left(self) -> float:
        """What remains of the budget, or 0 if that is down to rounding."""
        assert self._budget
        budget = after = self._budget
        if self.unpriced_arms:
            for each in self._opened:
                after = after.plus(each.sums.cost(), each.sums.rows(), each.faults)
        left = budget.left - self.cost - (after.assumed - budget.assumed)
        return left if left > 2 * SLACK * budget.amount else 0.0

    def affordable(self) -> int:
        """Count the pulls that may start: those that the rest of the budget pays for at the mean price, rounded up."""
        if not (budget := self._budget):
            return limits.HORIZON
        price = (float(budget.cost.sum()) + self.cost) / max(float(budget.pulls.sum()) + self._priced, 1)
        if not (left := self.left):
            return 0
        return math.ceil(min(left * (1 - 1e-6) / price, limits.HORIZON)) if price > 0 else limits.HORIZON
