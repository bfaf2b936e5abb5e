"""The two ways to take the luck of the cases out of a comparison: by pairs of arms, and by the arms that went on."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs import constants
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.pulls import FAILED, starts


class Pairs(NamedTuple):
    """Each arm beside one reference arm. A lead is the arm's reward less the reference's on one case."""

    shared: Floats  # The cases on which both have a reward.
    lead: Floats  # The mean.
    squares: Floats
    least: Floats
    most: Floats
    both_failed: Floats  # Of the cases that both have met, the share on which neither has a reward.


class Levels(NamedTuple):
    """Each arm regressed on the arms that have met more cases."""

    luck: Floats  # How much its cases have lifted its mean.
    squares: Floats  # Of the residuals.
    variance: Floats  # Of the luck, for not knowing the slope.


def pairs(cells: Cells, reference: int, unit: float) -> Pairs:
    return Pairs(*_pairs(cells.rewards, starts(cells.counts), cells.counts, reference, unit))


def levels(cells: Cells, order: Ints, pulls: Floats, unit: float) -> Levels:
    """`order` lists the arms by their `pulls` with a reward, from the most down."""
    settings = constants.POOLED_PULLS, constants.FURTHER, constants.OUTLYING
    luck, squares, variance = _levels(cells.rewards, starts(cells.counts), cells.counts, order, pulls, settings)
    return Levels(luck / unit, squares / unit**2, variance / unit**2)


def beyond(cells: Cells, reference: int, unit: float) -> tuple[Floats, Floats]:
    """Give how much the reference's mean owes to rewards far below, and far above, those on each other arm's cases.

    Nothing says whether the other arm would share in those. Far is by more than they spread.
    """
    first = starts(cells.counts)[reference]
    own = cells.rewards[first : first + cells.counts[reference]]
    places, own = np.flatnonzero(own > FAILED), own[own > FAILED] / unit
    if not len(own):
        return np.zeros(len(cells.counts)), np.zeros(len(cells.counts))
    return _beyond(own, np.maximum(np.searchsorted(places, cells.counts) - 1, 0))


@compiled
def _beyond(rewards: Floats, last: Ints) -> tuple[Floats, Floats]:
    below, above, low, high = np.empty(len(rewards)), np.empty(len(rewards)), np.inf, -np.inf
    for place, reward in enumerate(rewards):
        if low <= reward <= high:
            below[place], above[place] = below[place - 1], above[place - 1]
            continue
        low, high = min(low, reward), max(high, reward)
        below[place] = np.maximum(low - (high - low) - rewards, 0).mean()
        above[place] = np.maximum(rewards - high - (high - low), 0).mean()
    return below[last], above[last]


@compiled
def _pairs(rewards: Floats, first: Ints, counts: Ints, reference: int, unit: float) -> Floats:
    rows = np.zeros((6, len(counts)))
    for arm in range(len(counts)):
        shared = mean = squares = failed = 0.0
        least, most, met = np.inf, -np.inf, min(counts[arm], counts[reference])
        for case in range(met):
            own, other = rewards[first[arm] + case], rewards[first[reference] + case]
            failed += own == other == FAILED
            if own > FAILED and other > FAILED:
                lead, shared = (own - other) / unit, shared + 1
                squares += (lead - mean) ** 2 * (shared - 1) / shared
                mean += (lead - mean) / shared
                least, most = min(least, lead), max(most, lead)
        for row, value in enumerate((shared, mean, squares, least, most, failed / max(met, 1))):
            rows[row, arm] = value
    return rows


@compiled
def _levels(
    rewards: Floats, first: Ints, counts: Ints, order: Ints, pulls: Floats, settings: tuple[float, ...]
) -> Floats:
    """Use the regression estimator of double sampling (Cochran 1977), for each arm in turn.

    An arm's panel is those that went further, or else the longest. How far they lay from their own means on its
    cases tells how easy those were. The slope is drawn toward 1.
    """
    weight, further, outlying = settings
    rows, means = np.zeros((3, len(counts))), np.zeros(len(counts))
    sums, members, joined = np.zeros(counts.max()), np.zeros(counts.max()), 0
    for place, arm in enumerate(order):
        while joined < place and pulls[order[joined]] >= min(further * pulls[arm], pulls[order[0]]):
            member, joined = order[joined], joined + 1
            for case, reward in enumerate(rewards[first[member] : first[member] + counts[member]]):
                if reward > FAILED:
                    sums[case], members[case] = sums[case] + reward - means[member], members[case] + 1
        own = rewards[first[arm] : first[arm] + counts[arm]]
        has_reward = own > FAILED
        if not has_reward.any():
            continue
        own, ease = own[has_reward], (sums[: len(own)] / np.maximum(members[: len(own)], 1))[has_reward]
        apart, varied = own - own.mean(), ease - ease.mean()
        ridge = weight * np.square(apart - varied).mean() + 1e-300
        known = np.square(varied).sum() + ridge
        slope = ((apart * varied).sum() + ridge) / known
        rows[0, arm] = slope * ease.mean()
        rows[1, arm] = np.square(apart - slope * varied).sum()
        # No slope is known for an ease that is far beyond what its cases' own spread explains.
        unexplained = max(ease.mean() ** 2 - outlying**2 * np.square(varied).mean() / len(own), 0.0)
        rows[2, arm] = ease.mean() ** 2 * ridge / known / weight + unexplained
        means[arm] = own.mean() - rows[0, arm]
    return rows
