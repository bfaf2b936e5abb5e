"""Cases as blocks: fitting reward = arm + case to the cells of a test set."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.pulls import FAILED, starts
from distbandit.beliefs.tally import PULLS, SQUARES, SUM, Tally

ROUNDING = 1e-12  # Finished arms whose means differ by this share of a reward's size are tied.


class Levelled(NamedTuple):
    """A tally with the luck of each arm's blocks taken out."""

    total: Tally
    unknown: Floats  # The share of its test set on which each arm has no reward. At 0, its mean is exact.
    reach: float  # How far apart two arms' rewards on one case have been, at most.


def level(total: Tally, cells: Cells, bounds: tuple[float, float] | None) -> Levelled:
    """Move each arm's mean to what it would be on all the cases tried, and keep only the variance that is its own.

    A case that has failed for every arm that met it is left out of the test set.
    """
    pulls, levelled = np.maximum(total[PULLS], 1), total.copy()
    shifts, variances, furthest, broken = _fit(cells.rewards, starts(cells.counts), cells.counts, total[PULLS])
    unknown = 1 - total[PULLS] / max(cells.cases - broken, 1)
    means = total[SUM] / pulls + shifts * (unknown > 0)
    if (exact := unknown == 0).any():
        size = np.sqrt(total[SQUARES] / pulls + means**2)[exact].max()
        for end in (means[exact].min(), means[exact].max()):
            means[exact & (abs(means - end) <= ROUNDING * size)] = end
    levelled[SUM] = total[PULLS] * (np.clip(means, *bounds) if bounds else means)
    levelled[SQUARES] = np.where(np.isnan(variances), total[SQUARES], variances * (pulls - 1))
    return Levelled(
        levelled, unknown, 2 * furthest + float(np.ptp(heard)) if len(heard := means[total[PULLS] > 0]) else 0.0
    )


@compiled
def _fit(rewards: Floats, first: Ints, counts: Ints, pulls: Floats) -> tuple[Floats, Floats, float, int]:
    """Give each arm's shift and its variance around the others, the largest residual, and the cases that only failed.

    Arms join from the longest down, each measured against those before it. As an arm's cases are the first of every
    longer arm's, this one pass is the least-squares fit. An arm has a say in a case by its pulls, since it is the
    arms that go on that carry a comparison to the later cases.
    """
    arms, width = len(counts), counts.max()
    sums, weights, failed = np.zeros(width), np.zeros(width), np.zeros(width, np.bool_)
    offsets, shifts, variances = np.zeros(arms), np.zeros(arms), np.full(arms, np.nan)
    for arm in np.argsort(-pulls, kind="mergesort"):
        own, gaps, shared = rewards[first[arm] : first[arm] + counts[arm]], 0.0, 0
        for case, reward in enumerate(own):
            if reward > FAILED and weights[case]:
                gaps, shared = gaps + reward - sums[case] / weights[case], shared + 1
        offsets[arm] = gaps / max(shared, 1)
        for case, reward in enumerate(own):
            failed[case] |= reward == FAILED
            if reward > FAILED:
                sums[case] += pulls[arm] * (reward - offsets[arm])
                weights[case] += pulls[arm]

    tried = weights > 0
    middle = (sums[tried] / weights[tried]).mean() if tried.any() else 0.0
    furthest = 0.0
    for arm in range(arms):
        squares, shared = 0.0, 0
        for case, reward in enumerate(rewards[first[arm] : first[arm] + counts[arm]]):
            if reward > FAILED:
                shifts[arm] += (middle - sums[case] / weights[case]) / pulls[arm]
                if weights[case] > pulls[arm]:
                    residual = reward - offsets[arm] - sums[case] / weights[case]
                    residual /= 1 - pulls[arm] / weights[case]  # As if the arm had no say in the case.
                    squares, shared, furthest = squares + residual**2, shared + 1, max(furthest, abs(residual))
        if shared > 1:
            variances[arm] = squares / (shared - 1)
    return shifts, variances, furthest, int((failed & ~tried).sum())
