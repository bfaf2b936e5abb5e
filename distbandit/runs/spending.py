"""What the open batch has cost so far, and how many more pulls the budget pays for."""

import math

import numpy as np

from distbandit import limits
from distbandit.core.batch import Faults
from distbandit.core.budget import SLACK, Budget
from distbandit.runs.sums import Sums


class Spending:
    """Adds costs to `sums`. Under a budget, it also counts the calls with no cost in `faults`."""

    def __init__(self, budget: Budget | None, sums: Sums, faults: Faults) -> None:
        self._budget, self._sums, self._faults = budget, sums, faults
        self._rows = np.zeros(len(faults.unpriced))  # Of each arm.
        self._priced = 0  # The rows that have a cost.
        self.cost = 0.0  # Of the rows, and of failed calls whose pull has none yet.
        self.unpriced_arms: set[int] = set(np.flatnonzero(faults.timeouts).tolist())

    def add(self, arms: list[int], costs: list[float | None] | None) -> None:
        """Hear of recorded pulls."""
        if not (costs or self._budget):
            return
        for arm, cost in zip(arms, costs or [None] * len(arms), strict=True):
            self._rows[arm] += 1
            if cost is not None:
                self._sums.add_cost(arm, cost)
                self.cost, self._priced = self.cost + cost, self._priced + 1
            elif self._budget:
                self._faults.unpriced[arm] += 1
                self.unpriced_arms.add(arm)

    def count_timeout(self, arm: int) -> None:
        """Hold the budget to a call that timed out with no cost, and will be made again."""
        self._faults.timeouts[arm] += 1
        self.unpriced_arms.add(arm)

    def has_price(self, arm: int) -> bool:
        """Whether a pull of this arm has reported a cost."""
        return arm in self._sums.costs or bool(self._budget and self._budget.pulls[arm])

    @property
    def left(self) -> float:
        """What remains of the budget, or 0 if that is down to rounding."""
        assert self._budget
        budget = self._budget
        left = budget.left - self.cost
        if self.unpriced_arms:
            left -= budget.plus(self._sums.cost(), self._rows, self._faults).assumed - budget.assumed
        return left if left > 2 * SLACK * budget.amount else 0.0

    def affordable(self) -> int:
        """Count the pulls that may start: those that the rest of the budget pays for at the mean price, rounded up."""
        if not (budget := self._budget):
            return limits.HORIZON
        price = (float(budget.cost.sum()) + self.cost) / max(float(budget.pulls.sum()) + self._priced, 1)
        if not (left := self.left):
            return 0
        return math.ceil(min(left * (1 - 1e-6) / price, limits.HORIZON)) if price > 0 else limits.HORIZON
