"""Normal beliefs about the arms' means, which learn from all the arms together, in whatever unit the rewards have."""

import numpy as np

from distbandit.beliefs import constants
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.means import Means

Normals = tuple[Floats, Floats]  # Each arm's mean, and its standard deviation.


def moderated(pulls: Floats, squares: Floats) -> Floats:
    """Give each arm's variance a pull, drawn toward that of the usual arm (Smyth 2004)."""
    own = squares / np.maximum(pulls - 1, 1)
    return _moderated(pulls, own, own.argsort(), constants.POOLED_PULLS, constants.OUTLYING)


@compiled
def _moderated(pulls: Floats, own: Floats, rising: Ints, weight: float, outlying: float) -> Floats:
    """Arms count by their pulls, and outliers are capped, so that noisy bad arms do not make good ones look unsure."""
    freedom = counted = usual = most = 0.0
    for count in pulls:
        freedom += max(count - 1, 0.0)
    for arm in rising:
        if counted < 0.75 * freedom:
            most = outlying * own[arm]
        counted += max(pulls[arm] - 1, 0.0)
        usual += min(own[arm], most) * max(pulls[arm] - 1, 0.0) / max(freedom, 1e-9)
    variances = np.empty(len(pulls))
    for arm, count in enumerate(pulls):
        variances[arm] = usual + (own[arm] - usual) * (1 - weight / (max(count - 1, 0.0) + weight))
    return variances


def shrunk(means: Means, heard: Bools) -> tuple[Floats, Floats]:
    """Draw each mean toward a prior learned from a crowd of them, since the best are in part lucky.

    Give it, and the weight that its data keep.
    """
    if np.count_nonzero(heard) < constants.CROWD:
        return means.value, np.ones(len(heard))
    return _shrunk(means.value, means.usual, heard, constants.PRIOR_WIDTH)


@compiled
def _shrunk(values: Floats, variances: Floats, heard: Bools, width: float) -> tuple[Floats, Floats]:
    """Fit a normal to the true means by its moments (empirical Bayes). It is at least as wide as a mean's noise."""
    luck = variances[heard].mean()
    prior = max(width * (values[heard].var() - luck), luck) + 1e-300
    weights = prior / (prior + variances)
    return values + (values[heard].mean() - values) * (1 - weights), weights


def posterior(means: Means, heard: Bools) -> Normals:
    """Leave each arm room for surprises, on the side where they would be larger."""
    centres, weights = shrunk(means, heard)
    return centres, np.sqrt(weights * means.variance + _surprises(heard) * np.maximum(means.rise, means.fall) ** 2)


def contest(means: Means, heard: Bools, leader: int) -> Normals:
    """Leave the leader room for bad surprises, and the others for good ones.

    An arm that could close its gap only by rare rewards would vary more than it has, which Wilson's test allows for.
    """
    centres, weights = shrunk(means, heard)
    toward, away, gaps = means.rise.copy(), means.fall.copy(), np.maximum(centres[leader] - centres, 0)
    toward[leader], away[leader] = away[leader], toward[leader]
    rivals = heard.copy()
    rivals[leader] = False
    gaps[leader] = gaps[rivals].min() if rivals.any() else 0
    skew = np.maximum(gaps * (toward - away) - 2 * gaps**2 * means.noise, 0)
    return centres, np.sqrt(weights * (means.variance + skew) + _surprises(heard) * toward**2)


def _surprises(heard: Bools) -> float:
    """Fewer arms than a crowd have shown less of what can happen, and share as many surprises as it would have."""
    return constants.SURPRISES * max(constants.CROWD / max(int(np.count_nonzero(heard)), 2), 1)
