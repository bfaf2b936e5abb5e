"""Normal beliefs about the arms' means, which learn from all the arms together, in whatever unit the rewards have."""

import numpy as np

from distbandit.beliefs import constants
from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.means import Means

Normals = tuple[Floats, Floats]  # Each arm's mean, and its standard deviation.


def moderated(pulls: Floats, squares: Floats) -> Floats:
    """Give each arm's variance a pull, drawn toward that of the usual arm (Smyth 2004)."""
    return _moderated(pulls, squares, constants.POOLED_PULLS)


@compiled
def _moderated(pulls: Floats, squares: Floats, weight: float) -> Floats:
    """Arms count by their pulls, so the usual arm is a contender. The few noisiest cannot set its variance."""
    freedom = np.maximum(pulls - 1, 0)
    if not freedom.any():
        return np.zeros(len(pulls))
    own = squares / np.maximum(freedom, 1)
    rising = np.argsort(own)
    most = own[rising[np.searchsorted(np.cumsum(freedom[rising]), 0.75 * freedom.sum())]]
    usual = (np.minimum(own, 3 * most) * freedom).sum() / freedom.sum()
    variances: Floats = (squares + weight * usual) / (freedom + weight)
    return variances


def shrunk(means: Means, heard: Bools) -> tuple[Floats, Floats]:
    """Draw each mean toward a prior learned from a crowd of them. Give it, and the weight that its data keep."""
    if np.count_nonzero(heard) < constants.CROWD:
        return means.value, np.ones(len(heard))
    return _shrunk(means.value, means.variance, means.noise, heard)


@compiled
def _shrunk(values: Floats, variances: Floats, noise: Floats, heard: Bools) -> tuple[Floats, Floats]:
    """Fit a normal to the arms' true means by its moments (empirical Bayes).

    Its variance is doubled, so that an arm that stands out is not shrunk away, and is at least that of a mean's noise.
    """
    unsure = heard & (noise > 0)
    if not variances[unsure].any():
        return values, np.ones(len(values))
    pulls, luck = 1 / noise[unsure], variances[heard].mean()
    pooled = (variances[unsure] * pulls**2).sum() / pulls.sum()
    prior = max(2 * (values[heard].var() - luck), luck)
    weights = prior / (prior + pooled * noise)
    return values + (values[heard].mean() - values) * (1 - weights), weights


def posterior(means: Means, heard: Bools) -> Normals:
    """Leave each arm room for surprises, on the side where they would be larger."""
    centres, weights = shrunk(means, heard)
    return centres, np.sqrt(weights * means.variance + constants.SURPRISES * np.maximum(means.rise, means.fall) ** 2)


def contest(means: Means, heard: Bools, leader: int) -> Normals:
    """Leave the leader room for bad surprises, and the others for good ones.

    An arm that could close its gap only by rare rewards would vary more than it has, which Wilson's test allows for.
    """
    centres, weights = shrunk(means, heard)
    toward, away, gaps = means.rise.copy(), means.fall.copy(), np.maximum(centres[leader] - centres, 0)
    toward[leader], away[leader] = away[leader], toward[leader]
    gaps[leader] = np.inf
    gaps[leader] = gaps[heard].min(initial=gaps[gaps < np.inf].max(initial=0))
    skew = np.maximum(gaps * (toward - away) - 2 * gaps**2 * means.noise, 0)
    return centres, np.sqrt(weights * (means.variance + skew) + constants.SURPRISES * toward**2)
