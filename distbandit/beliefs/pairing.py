"""The two ways to take the luck of the cases out of a comparison: by pairs of arms, and by the arms that went on."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs import constants
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.pulls import FAILED, starts

FURTHER = 1.2  # An arm with fewer times the cases than this tells next to nothing of how easy they were.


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


def pairs(cells: Cells, reference: int, unit: float) -> Pairs:
    return Pairs(*_pairs(cells.rewards, starts(cells.counts), cells.counts, reference, unit))


def levels(cells: Cells, order: Ints, unit: float) -> Levels:
    luck, squares = _levels(cells.rewards, starts(cells.counts), cells.counts, order, constants.POOLED_PULLS)
    return Levels(luck / unit, squares / unit**2)


def beyond(cells: Cells, reference: int, unit: float) -> tuple[Floats, Floats]:
    """Give how much the reference's mean owes to rewards below, and above, all those on the cases of each other arm.

    Nothing says whether the other arm would share in those.
    """
    first = starts(cells.counts)[reference]
    own = cells.rewards[first : first + cells.counts[reference]]
    places, own = np.flatnonzero(own > FAILED), own[own > FAILED] / unit
    if not len(own):
        return np.zeros(len(cells.counts)), np.zeros(len(cells.counts))
    last = np.maximum(np.searchsorted(places, cells.counts) - 1, 0)
    return _excess(-own, last), _excess(own, last)


@compiled
def _excess(values: Floats, last: Ints) -> Floats:
    """Give the mean excess over the largest of the values up to each last one."""
    found, record, excess = np.empty(len(values)), -np.inf, 0.0
    for place, value in enumerate(values):
        if value > record:
            record, excess = value, np.maximum(values[place:] - value, 0).sum() / len(values)
        found[place] = excess
    return found[last]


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
        rows[:, arm] = shared, mean, squares, least, most, failed / max(met, 1)
    return rows


@compiled
def _levels(rewards: Floats, first: Ints, counts: Ints, order: Ints, weight: float) -> Floats:
    """Go through the arms in `order`, longest first. This is regression in double sampling (Cochran 1977).

    An arm's panel is those that went further, or else the longest. How far they lay from their own means on its
    cases tells how easy those were. The slope is drawn toward 1.
    """
    rows, means = np.zeros((2, len(counts))), np.zeros(len(counts))
    sums, voices, joined = np.zeros(counts.max()), np.zeros(counts.max()), 0
    for place, arm in enumerate(order):
        while joined < place and counts[order[joined]] >= min(FURTHER * counts[arm], counts[order[0]]):
            member, joined = order[joined], joined + 1
            for case, reward in enumerate(rewards[first[member] : first[member] + counts[member]]):
                if reward > FAILED:
                    sums[case], voices[case] = sums[case] + reward - means[member], voices[case] + 1
        own = rewards[first[arm] : first[arm] + counts[arm]]
        has_reward = own > FAILED
        if not has_reward.any():
            continue
        own, ease = own[has_reward], (sums[: len(own)] / np.maximum(voices[: len(own)], 1))[has_reward]
        apart, varied = own - own.mean(), ease - ease.mean()
        ridge = weight * np.square(apart - varied).sum() / len(own)
        slope = ((apart * varied).sum() + ridge + 1e-300) / (np.square(varied).sum() + ridge + 1e-300)
        rows[0, arm] = slope * ease.mean() if counts[arm] < counts[order[0]] else 0.0
        rows[1, arm] = np.square(apart - slope * varied).sum()
        means[arm] = own.mean() - rows[0, arm]
    return rows
