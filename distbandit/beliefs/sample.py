"""A tally as beliefs and policies read it, with larger always better."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally


class Scale(NamedTuple):
    """A reward r is read as (r - origin) / unit, so `unit` is negative where less is better."""

    origin: float
    unit: float
    bounds: tuple[float, float] | None = None  # The rewards' range, in the user's units.


class Sample(NamedTuple):
    """What each arm has shown. One with no reward yet counts as pulled once, with the best mean so far."""

    pulls: Floats
    means: Floats
    squares: Floats  # The sum of squared deviations from the mean.
    spread: float  # The largest reward of any arm less the smallest.


def sample(total: Tally, scale: Scale) -> Sample:
    pulls, means, squares = np.zeros(arms := total.shape[1]), np.zeros(arms), np.zeros(arms)
    return Sample(pulls, means, squares, _scale_into(pulls, means, squares, total, scale.origin, scale.unit))


@compiled
def _scale_into(pulls: Floats, means: Floats, squares: Floats, total: Tally, origin: float, unit: float) -> float:
    """Fill the arrays, which is quicker than returning them, and give the spread."""
    arms, best, low, high = len(pulls), -np.inf, np.inf, -np.inf
    for arm in range(arms):
        if total[PULLS, arm]:
            pulls[arm], squares[arm] = total[PULLS, arm], total[SQUARES, arm] / unit**2
            means[arm] = (total[SUM, arm] / pulls[arm] - origin) / unit
            best, low, high = max(best, means[arm]), min(low, total[LOW, arm]), max(high, total[HIGH, arm])
    for arm in range(arms):
        if not pulls[arm]:
            pulls[arm], means[arm] = 1, best if low <= high else 0
    return max(high - low, 0.0) / abs(unit)
