"""How strongly rewards speak against a higher mean, in nats."""

import math
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.constants import TUNED_FOR
from distbandit.beliefs.means import Means

NONE = 1e100  # The shortfall of no evidence.


@compiled
def divergence(gap: float, variance: float, room: float) -> float:
    """Give one pull's evidence against a mean `gap` higher, for an arm whose mean lies `room` below the ceiling.

    Of all rewards with this mean and variance, those with two values, one at the ceiling, give the least (Honda and
    Takemura 2012). So this is the Kullback-Leibler divergence for rewards of 0 or 1, and a lower bound for any other.
    """
    if gap <= 0:
        return 0.0
    if gap >= room:
        return math.inf
    gap, odds = gap / room, variance / room**2
    return max(-math.log1p(-gap) - (odds * math.log1p(gap / odds) if odds > 1e-300 else 0.0), 0.0) / (1 + odds)


@compiled
def per_pull(pulls: Floats, means: Floats, squares: Floats, target: float, ceiling: float) -> Floats:
    """Give each arm's evidence a pull against a mean of `target`.

    It is first credited with one more reward at the ceiling, so that a bad start does not end its chances.
    """
    rates = np.empty(len(pulls))
    for arm, count in enumerate(pulls):
        room = (ceiling - means[arm]) * count / (count + 1)
        variance = (squares[arm] + room * (ceiling - means[arm])) / (count + 1)
        rates[arm] = divergence(target - (ceiling - room), variance, room)
    return rates


class Evidence(NamedTuple):
    """How strongly the rewards bear out a claim about each arm."""

    nats: Floats  # Negative where they speak against it, and infinite where the means are exact.
    noise: Floats  # Of the gap that the claim is about, as in `Means`.


def below(means: Means, leader: int, margin: float) -> Evidence:
    """Weigh the claim that no arm beats the leader by more than `margin`.

    The evidence is the generalised likelihood ratio of Garivier and Kaufmann (2016).
    """
    gaps = means.above(leader)
    spare = margin - gaps.value
    nats = against(spare, means.variance, means.rise, means.fall[leader], means.noise, leader)
    nats[np.isnan(nats)] = 0  # A surprise whose square is too small for a number.
    nats = np.where(spare < 0, -np.square(spare) / np.maximum(2 * gaps.variance, 1 / NONE), nats)
    is_exact = (gaps.noise == 0) | (np.arange(len(nats)) == leader)
    return Evidence(np.where(is_exact, np.where(spare < 0, -np.inf, np.inf), nats), gaps.noise)


def boundary(noise: Floats, claims: int, error: float) -> Floats:
    """Give the evidence that proves one of so many claims, which share the `error`.

    This is the normal mixture boundary of Robbins (1970), which holds at all times at once. That is proved for normal
    rewards of a known variance. For others it is an approximation, which benchmarks/calibration.py checks.
    """
    noise = np.maximum(noise * TUNED_FOR, 1e-100)
    needed: Floats = (1 + noise) * np.log1p(claims / (2 * error) * np.sqrt(1 + 1 / noise))
    return needed


def shortfall(found: Evidence, claims: int, error: float) -> Floats:
    """Give the evidence that each claim needs, over the evidence that there is."""
    return boundary(found.noise, claims, error) / np.maximum(found.nats, 1 / NONE)


@compiled
def doubt(nats: Floats) -> Floats:
    """Give the chance that each claim is false. The signed root of twice its evidence is taken to be normal."""
    chances = np.empty(len(nats))
    for claim, each in enumerate(nats):
        chances[claim] = math.erfc(math.copysign(math.sqrt(abs(each)), each)) / 2
    return chances


def nats_for_doubt(chances: Floats | float) -> Floats:
    """Give the evidence that leaves so much `doubt`, or 0 for a half or more."""
    from scipy.special import ndtri

    nats: Floats = np.minimum(ndtri(np.maximum(chances, 1e-300)), 0) ** 2 / 2
    return nats


@compiled
def against(gaps: Floats, variances: Floats, rises: Floats, fall: float, noise: Floats, leader: int) -> Floats:
    """Find the least surprising way in which each arm could rise, and the leader fall, by its gap between them."""
    evidence = np.zeros(len(gaps))
    for arm, gap in enumerate(gaps):
        least = max(gap - _room(variances[leader], fall, noise[leader]), 0.0)
        most = min(gap, _room(variances[arm], rises[arm], noise[arm]))
        if gap <= 0 or least > most:
            evidence[arm] = math.inf if gap > 0 else 0.0
            continue
        for _ in range(24):  # The surprise is convex, so a third of the span can go each time.
            lower, upper, first, second = least + (most - least) / 3, most - (most - least) / 3, 0.0, 0.0
            for rise in (lower, upper):
                first = second
                second = _surprise(rise, variances[arm], rises[arm], noise[arm])
                second += _surprise(gap - rise, variances[leader], fall, noise[leader])
            least, most = (least, upper) if first < second else (lower, most)
            evidence[arm] = min(first, second)
    return evidence


@compiled
def _room(variance: float, step: float, noise: float) -> float:
    """Give how far a mean can move, if one more reward would move it by this step."""
    if noise:
        return step * (1 + 1 / noise)
    return math.inf if variance else 0.0


@compiled
def _surprise(move: float, variance: float, step: float, noise: float) -> float:
    """Give the evidence against a mean's moving so far. One that rests on no pulls of its own is taken as normal."""
    if noise:
        return divergence(move, variance / noise, _room(variance, step, noise)) / noise
    return move**2 / (2 * variance) if variance else 0.0
