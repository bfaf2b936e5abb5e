"""What has been paid, and how many pulls the rest of a budget buys."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints

SLACK = 1e-9  # The share of a budget that is put down to rounding.


class Spending(NamedTuple):
    """Each arm's cost so far, and the pulls that it was for."""

    budget: float
    alone: bool  # Nothing but the budget bounds the run.
    cost: Floats
    pulls: Floats

    def plus(self, cost: Floats, pulls: Floats) -> "Spending":
        """Add a batch, in which an arm that reported no cost has NaN."""
        return self._replace(cost=self.cost + np.nan_to_num(cost), pulls=self.pulls + pulls * ~np.isnan(cost))

    @property
    def is_known(self) -> bool:
        """Whether there are prices to plan by."""
        return bool((self.cost if self.alone else self.pulls).any())

    @property
    def left(self) -> float:
        return max(self.budget * (1 + SLACK) - float(self.cost.sum()), 0.0)

    @property
    def prices(self) -> Floats:
        """Each arm's mean cost a pull. An arm that has none yet is taken to cost the mean of all."""
        usual = self.cost.sum() / max(self.pulls.sum(), 1)
        return np.where(self.pulls > 0, self.cost / np.maximum(self.pulls, 1), usual)

    @property
    def most_pulls(self) -> float:
        """The pulls that the whole budget buys of the cheapest arm that has a price."""
        prices = self.prices
        return self.budget / float(prices[prices > 0].min())

    def buys(self, mix: Floats | Ints) -> float:
        """Count the pulls that are left, if arms get them in these proportions."""
        prices = self.prices
        if self.alone and prices.any():  # A free arm would go on for ever, so it is planned as the cheapest other.
            prices = np.maximum(prices, prices[prices > 0].min())
        price = float(prices @ mix)
        return self.left * float(mix.sum()) / price if price else np.inf

    def trimmed(self, pulls: Ints) -> Ints:
        """Scale a batch down to what can be paid for."""
        prices = self.prices
        if (cost := float(prices @ pulls)) <= self.left:
            return pulls
        shares = pulls * (self.left / cost)
        kept = shares.astype(np.int64)
        spare = self.left - prices @ kept
        for arm in np.argsort(kept - shares, kind="stable"):
            if kept[arm] < pulls[arm] and prices[arm] <= spare:
                kept[arm], spare = kept[arm] + 1, spare - prices[arm]
        return kept
