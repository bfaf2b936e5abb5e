"""Exact sums of each arm's rewards and costs, so that the order in which pulls finish changes no digit."""

from collections import Counter

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally

POINT = 1074  # Every float is a whole number of 2^-1074.


class Sums:
    """Keeps them as whole numbers, and rounds only when they are read."""

    def __init__(self, arms: int) -> None:
        self.failed = np.zeros(arms, np.int64)  # The pulls with no reward.
        self.rewards: dict[int, list[float]] = {}  # By arm, the rows of a tally, with the squares taken about 0.
        self.costs: dict[int, int] = {}

    def add_rewards(self, arms: list[int], rewards: list[float | None]) -> None:
        for (arm, reward), times in Counter(zip(arms, rewards, strict=True)).items():
            if reward is None:
                self.failed[arm] += times
                continue
            totals = self.rewards.get(arm) or self.rewards.setdefault(arm, [0, 0, 0, reward, reward])
            numerator, denominator = reward.as_integer_ratio()
            shift = POINT + 1 - denominator.bit_length()
            totals[PULLS] += times
            totals[SUM] += times * numerator << shift
            totals[SQUARES] += times * numerator * numerator << 2 * shift
            if not totals[LOW] <= reward <= totals[HIGH]:
                totals[LOW if reward < totals[LOW] else HIGH] = reward

    def add_cost(self, arm: int, cost: float) -> None:
        numerator, denominator = cost.as_integer_ratio()
        self.costs[arm] = self.costs.get(arm, 0) + (numerator << POINT + 1 - denominator.bit_length())

    def fill(self, tally: Tally) -> None:
        """Write the column of each arm that has a reward."""
        for arm, (pulls, total, squares, low, high) in self.rewards.items():
            deviations = (pulls * squares - total * total) / (pulls * 4**POINT)
            tally[:, arm] = pulls, total / 2**POINT, deviations, low, high

    def rows(self) -> Floats:
        """Count each arm's pulls, those that failed too."""
        rows = self.failed.astype(float)
        rows[list(self.rewards)] += [totals[PULLS] for totals in self.rewards.values()]
        return rows

    def cost(self) -> Floats:
        """Give each arm's cost, or NaN if it reported none."""
        cost = np.full(len(self.failed), np.nan)
        cost[list(self.costs)] = [each / 2**POINT for each in self.costs.values()]
        return cost
