"""Batches as blocks: fitting how far each lifts or lowers all arms, and testing whether any does."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from distbandit import limits
from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally

BY_CHANCE = 1e-3  # How often one look may raise a false alarm. A run looks after every batch.
MANY_BATCHES = 50
ARMS_TESTED = 10  # The most arms that the test for drift reads.
LEVEL_PRIOR = 0.25  # The prior precision of a factor's logarithm. It keeps that finite in a batch of no clicks.
RIDGE = 1e-9  # Makes a fit unique, and leaves arms that share no batch with all but no evidence.
TINY = 1e-60


class Fit(NamedTuple):
    """Each arm at the batches' average level. `weights` has a row for each batch."""

    means: Floats
    pulls: Floats  # Where levels are factors, a pull counts by its batch's factor.
    weights: Floats  # What each cell tells of its batch's level.
    misfit: Floats  # Each arm's squared distance from the fit, beyond that from its own mean in each batch.


class Level(NamedTuple):
    """How far the usual batch lies from the average of those made: as a share of a mean, or else as an amount."""

    shift: float
    variance: float
    is_factor: bool


def fit(parts: Sequence[Tally], total: Tally) -> Fit:
    """Fit reward = arm x batch, since rates tend to move by a factor.

    Fit reward = arm + batch instead where that is clearly better, or some rewards are negative.
    """
    pulls, sums, squares = (np.array([part[row] for part in parts]) for row in (PULLS, SUM, SQUARES))
    added = _added(pulls, sums)
    if total[LOW].min() < 0 or not sums.any():
        return added
    multiplied = _multiplied(pulls, sums, squares.sum() / sums.sum())
    noise = squares.sum() / pulls.sum()
    return added if added.misfit.sum() + 4 * noise < multiplied.misfit.sum() else multiplied


def levelled(found: Fit, parts: Sequence[Tally], total: Tally, reference: int) -> Tally:
    """Give the tally that says as much of each arm beside `reference` as the batches do, had their levels been equal.

    An arm counts for fewer pulls the less its batches overlap with the reference's.
    """
    weights, sizes = found.weights, found.weights.sum(0)
    shares = _over(weights, sizes)
    apart = (shares - shares[:, [reference]]) * (sizes[reference] > 0)
    excess = (apart * _solve(weights, apart)).sum(0)
    counts = np.array([part[PULLS] for part in parts])
    on_levels = (counts / counts.sum(1, keepdims=True)).sum(0) - total[PULLS] / total[PULLS].sum()
    squares = sum(part[SQUARES] for part in parts) + found.misfit
    squares = squares * np.maximum(total[PULLS] - 1, 0) / np.maximum(total[PULLS] - 1 - on_levels, 1)
    result = total.copy()
    result[PULLS] = np.maximum(found.pulls / (1 + sizes * excess), 1) * (total[PULLS] > 0)
    result[SUM] = result[PULLS] * np.clip(found.means, total[LOW].min(), total[HIGH].max())
    result[SQUARES] = squares * result[PULLS] / np.maximum(found.pulls, 1)
    return result


def typical(found: Fit, parts: Sequence[Tally], total: Tally, swing: float) -> Level:
    """Take the batches as a sample of all that could come, and find their usual level (a random-effects mean).

    How much batches differ is learned from these, and from one made-up batch with this `swing`. Rewards of one sign
    move by a factor.
    """
    pulls, sums = (np.array([part[row] for part in parts]) for row in (PULLS, SUM))
    sizes, mean, expected = pulls.sum(1), abs(sums.sum() / pulls.sum()), pulls @ found.means
    each = sum(part[SQUARES].sum() for part in parts) / pulls.sum()
    is_factor = bool(mean > 0 and (total[LOW].min() >= 0 or total[HIGH].max() <= 0))
    prior = swing**2 * (1 if is_factor else each) + TINY
    units = np.maximum(np.abs(expected), TINY) if is_factor else sizes
    residuals = (sums.sum(1) - expected) / units * (np.sign(sums.sum()) if is_factor else 1)
    noise = each * sizes / units**2
    reliability = prior / (prior + noise) + TINY
    apart = np.square(residuals - np.average(residuals, weights=reliability)) - noise
    weights = 1 / ((prior + max(reliability @ apart, 0)) / max(reliability.sum(), 1) + noise)
    counted = 1 / (1 / noise).sum() if noise.all() else 0.0  # This much is in the arms' own variances.
    return Level(float(np.average(residuals, weights=weights)), float(1 / weights.sum() - counted), is_factor)


def is_drifting(batches: Iterable[Tally]) -> bool:
    """Test whether arms, in batches with these tallies, stray together from their own means (a score test).

    Each batch is allowed one surprise of the rewards' spread, so that a few rare rewards raise no alarm.
    Arms that were lucky early are pulled again and then fall back, which among many arms looks like drift. So only
    the most pulled arms are tested, and the test allows for every way to choose them.
    """
    from scipy.special import chdtrc, comb

    parts = list(islice((part for part in batches if part[PULLS].any()), limits.BATCHES + 1))
    if not 2 <= len(parts) <= limits.BATCHES:
        return False
    if (spread := max(part[HIGH].max() for part in parts) - min(part[LOW].min() for part in parts)) == 0:
        return False
    pulls, sums, squares = (np.array([part[row] for part in parts]) for row in (PULLS, SUM, SQUARES))
    tested = np.argsort(-pulls.sum(0), kind="stable")[:ARMS_TESTED]
    choices = comb(np.count_nonzero(pulls.sum(0)), ARMS_TESTED) or 1
    pulls, sums, squares = pulls[:, tested], sums[:, tested], squares[:, tested]
    means = _over(sums.sum(0), pulls.sum(0))
    variances = _over(squares.sum(0) + _misfit(pulls, sums, means), pulls.sum(0) - 1)
    residuals = (sums - pulls * means).sum(1)
    statistic = residuals @ _solve(pulls * variances, residuals, spread**2)
    return bool(chdtrc(len(pulls) - 1, statistic) * choices < BY_CHANCE)


def _added(pulls: Floats, sums: Floats) -> Fit:
    """Least squares."""
    counts = pulls.sum(0)
    levels = _solve(pulls, (sums - pulls * _over(sums.sum(0), counts)).sum(1))
    levels -= np.average(levels, weights=pulls.sum(1))
    means = _over(sums.sum(0) - levels @ pulls, counts)
    return Fit(means, counts, pulls, _misfit(pulls, sums, means + levels[:, None]))


def _multiplied(pulls: Floats, sums: Floats, dispersion: float) -> Fit:
    """Quasi-Poisson regression, by Newton's method on the factors' logarithms."""
    logs, prior = np.zeros(len(pulls)), LEVEL_PRIOR * dispersion + RIDGE * sums.sum() / pulls.sum()
    for _ in range(50):
        factors = np.exp(logs) / np.average(np.exp(logs), weights=pulls.sum(1))
        means = _over(sums.sum(0), factors @ pulls)
        expected = pulls * np.outer(factors, means)
        step = _solve(expected, (sums - expected).sum(1) - prior * logs, prior)
        if np.ptp(step) < 1e-7:
            break
        logs += step / max(np.abs(step).max(), 1)
    return Fit(means, factors @ pulls, expected, _misfit(pulls, sums, np.outer(factors, means)))


def _solve(weights: Floats, scores: Floats, prior: float = 0.0) -> Floats:
    """Divide by the precision that the batches' levels have, once the arms' own means are fitted.

    That is a diagonal less a term for each arm. Where batches are many, Woodbury's identity solves by arm instead.
    """
    own, sizes = weights.sum(1), weights.sum(0)
    diagonal = own * (1 + RIDGE) + (own == 0) + prior
    if len(own) <= max(len(sizes), MANY_BATCHES):
        return np.linalg.solve(np.diag(diagonal) - _over(weights, sizes) @ weights.T, scores).astype(float)
    scaled = weights / diagonal[:, None]
    by_arm = np.linalg.solve(np.diag(sizes + (sizes == 0)) - weights.T @ scaled, scaled.T @ scores)
    levels: Floats = (scores.T / diagonal).T + scaled @ by_arm
    return levels


def _misfit(pulls: Floats, sums: Floats, fitted: Floats) -> Floats:
    misfit: Floats = _over(np.square(sums - pulls * fitted), pulls).sum(0)
    return misfit


def _over(sums: Floats, counts: Floats) -> Floats:
    return sums / np.where(counts > 0, counts, np.inf)
