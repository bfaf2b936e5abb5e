"""What has been paid, and planning for the pulls that the rest of a budget buys."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.design import Design
from distbandit.beliefs.tally import PULLS
from distbandit.core.batch import Batch, Faults
from distbandit.policies.base import State

SLACK = 1e-9  # The share of a budget that is put down to rounding.
Plan = tuple[Ints, Bools]  # Each arm's pulls, and the arms that stay alive.


class Budget(NamedTuple):
    """The amount that may be spent, each arm's cost so far, and the pulls that it was for."""

    amount: float
    alone: bool  # Nothing but the budget bounds the run.
    cost: Floats
    pulls: Floats
    assumed: float = 0.0  # What the calls with no cost are taken to cost, less what earlier runs have paid.
    blind_batches: int = 0  # Those that were planned with no prices. At least one more follows them.

    @classmethod
    def unspent(cls, amount: float, arms: int, alone: bool) -> "Budget":
        return cls(amount, alone, np.zeros(arms), np.zeros(arms))

    def plus(self, cost: Floats, pulls: Floats, faults: Faults | None) -> "Budget":
        """Add a batch, in which an arm that reported no cost has NaN. A call with no cost counts at its arm's price."""
        priced = np.where(np.isnan(cost), 0, pulls - (faults.unpriced if faults else 0))
        blind = self.blind_batches if self.is_known else self.blind_batches + 1
        paid = self._replace(cost=self.cost + np.nan_to_num(cost), pulls=self.pulls + priced, blind_batches=blind)
        if not faults:
            return paid
        return paid._replace(assumed=self.assumed + float(paid.prices @ (faults.unpriced + faults.timeouts)))

    def plus_batch(self, batch: Batch) -> "Budget":
        """Reused pulls spend nothing, but tell the prices if they have a cost."""
        pulls = batch.tally[PULLS] + batch.failed
        if batch.reused is None or batch.saved is None:
            return self.plus(batch.cost, pulls, batch.faults)
        saved = np.nan_to_num(batch.saved)
        after = self.plus(batch.cost + saved, pulls - batch.reused * np.isnan(batch.saved), batch.faults)
        return after._replace(assumed=after.assumed - float(saved.sum()))

    def expecting(self, pending: Ints) -> "Budget":
        """Set aside the price of each arm's pending pulls."""
        return self._replace(assumed=self.assumed + float(self.prices @ pending))

    @property
    def is_known(self) -> bool:
        """Whether there are prices to plan by."""
        return bool((self.cost if self.alone else self.pulls).any())

    @property
    def left(self) -> float:
        return max(self.amount * (1 + SLACK) - float(self.cost.sum()) - self.assumed, 0.0)

    @property
    def prices(self) -> Floats:
        """Each arm's mean cost a pull. An arm that has none yet is taken to cost the mean of all."""
        usual = self.cost.sum() / max(self.pulls.sum(), 1)
        return np.where(self.pulls > 0, self.cost / np.maximum(self.pulls, 1), usual)

    @property
    def most_pulls(self) -> float:
        """The pulls that the whole budget buys of the cheapest arm that has a price."""
        prices = self.prices
        return self.amount / float(prices[prices > 0].min())

    def buys(self, proportions: Floats | Ints) -> float:
        """Count the pulls that are left, if arms get them in these proportions."""
        prices = self.prices
        if self.alone and prices.any():  # A free arm would go on for ever, so it is planned as the cheapest other.
            prices = np.maximum(prices, prices[prices > 0].min())
        price = float(prices @ proportions)
        return self.left * float(proportions.sum()) / price if price else np.inf

    def plan(self, state: State, allocate: Callable[[State], Plan | None], design: Design) -> Plan | None:
        """Plan for the horizon that the budget buys. That depends on which arms are pulled, so it takes a few tries."""
        if not self.is_known and state.batch_size:
            return allocate(state)
        if not self.is_known:  # One pull of each arm tells the prices.
            arms = state.alive & (design.room > 0)
            return (state.split(int(arms.sum()), arms), state.alive) if arms.any() else None
        if state.batch_size and self.alone and state.spent >= self.most_pulls:
            return None  # Pulls that are free, or fail, would go on for ever.
        plan, left, proportions = None, 0, np.where(state.alive, design.tally[PULLS], 0)
        batches = max(state.batches, self.blind_batches + 1)
        for tries in range(6):
            planned, left = left, int(min(max(self.buys(proportions), 1), state.left))
            if tries >= 3 and left <= 1.02 * planned + 1:
                break  # Tries may swing between cheap and costly arms. Too much is trimmed, but too little is lost.
            size = min(state.batch_size, left) if state.batch_size else None
            afforded = replace(state, horizon=state.spent + left, batches=batches, batch_size=size, _rng=None)
            if latest := allocate(afforded):
                plan, proportions = latest, latest[0].astype(float)
        return plan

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
