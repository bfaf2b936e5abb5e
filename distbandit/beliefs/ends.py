"""How good and how bad the rewards that have not been seen may be."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.constants import CROWD, EVEN, LOPSIDED
from distbandit.beliefs.sample import Scale
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally


class Ends(NamedTuple):
    """The worst and the best reward, with larger better. Unless they are `known`, they are those seen so far."""

    floor: float
    ceiling: float
    known: bool  # From a range, or because the extremes are 0 and 1.
    is_assumed: bool  # There is no range, and some reward is neither 0 nor 1.
    is_crowd: bool
    worst: Floats  # Each arm's own, or the floor if it has not shown two values.
    best: Floats  # The same, or the ceiling.
    skewed_up: Bools  # The arms whose rewards are all the same, or reach twice as far above their mean as below it.

    @property
    def is_capped(self) -> bool:
        """Whether rewards have a best. Times and costs cannot be better than 0, nor can scores that reach 1 pass it."""
        return self.known or (self.floor < 0 and self.ceiling <= 0) or 0 <= self.floor < self.ceiling == 1

    def rooms(self, means: Floats) -> tuple[Floats, Floats]:
        """Give how far above and below these means a surprise lies.

        With no range, an arm may match the best reward of any, but only its own worst, so bad arms set no surprise.
        """
        ceiling = max(self.ceiling, 0.0) if self.is_capped and not (self.known or self.is_crowd) else self.ceiling
        if self.floor == ceiling:
            return np.ones(len(means)), np.ones(len(means))
        return np.maximum(ceiling - means, 0), np.maximum(means - (self.floor if self.known else self.worst), 0)

    def lopsided(self, leader: int) -> Bools:
        """Find the arms that look as if they hide a large reward. Where the leader's rewards are skewed so, all do."""
        return self.skewed_up | bool(self.skewed_up[leader])

    def most_per_pull(self, leader: int) -> Floats | float:
        return np.inf if self.known else np.where(self.lopsided(leader), LOPSIDED, EVEN)


def ends(total: Tally, scale: Scale) -> Ends:
    low, high, binary, skewed_up = _survey(total, scale.unit > 0)
    span = scale.bounds or ((0.0, 1.0) if binary else (low, high))
    floor, ceiling = sorted((end - scale.origin) / scale.unit for end in span)
    extremes = (total[[LOW, HIGH] if scale.unit > 0 else [HIGH, LOW]] - scale.origin) / scale.unit
    worst, best = np.where(extremes[0] < extremes[1], extremes, [[floor], [ceiling]])
    return Ends(
        floor=floor,
        ceiling=ceiling,
        known=scale.bounds is not None or (span == (0, 1) and high == 1),
        is_assumed=not (scale.bounds or (binary and high == 1)),
        is_crowd=bool(np.count_nonzero(total[PULLS]) >= CROWD),
        worst=worst,
        best=best,
        skewed_up=skewed_up,
    )


def is_binary(total: Tally) -> bool:
    """Whether every reward has been 0 or 1."""
    return _survey(total, True)[2]


@compiled
def _survey(total: Tally, more_is_better: bool) -> tuple[float, float, bool, Bools]:
    """Give the extreme rewards, whether all are 0 or 1, and the arms that are skewed up."""
    low, high, binary, skewed_up = np.inf, -np.inf, True, np.zeros(total.shape[1], np.bool_)
    for arm in range(total.shape[1]):
        if total[PULLS, arm]:
            mean, variance = total[SUM, arm] / total[PULLS, arm], total[SQUARES, arm] / total[PULLS, arm]
            least, most = total[LOW, arm], total[HIGH, arm]
            low, high = min(low, least), max(high, most)
            binary &= (least in (0, 1)) & (most in (0, 1)) & (variance >= mean * (1 - mean) * (1 - 1e-9))
            above, below = (most - mean, mean - least) if more_is_better else (mean - least, most - mean)
            skewed_up[arm] = least == most or above >= 2.01 * below
    return low, high, binary, skewed_up
