"""A normal belief about each arm that learns the arm's variance, in whatever unit the rewards have."""

import numpy as np

from distbandit.policies.arrays import Floats

POOLED_PULLS = 4.0
SURPRISES = 1.0


def learned_variance(pulls: Floats, squares: Floats, spread: float) -> Floats:
    """Estimate the variance of one reward of each arm.

    An arm's own variance is shrunk toward that of all arms, which counts as POOLED_PULLS pulls.
    The last term allows for SURPRISES rewards, a whole spread away, that the arm has yet to show.
    """
    pooled = squares.sum() / max(pulls.sum() - len(pulls), 1)
    own: Floats = (squares + POOLED_PULLS * pooled) / (pulls - 1 + POOLED_PULLS)
    return own + SURPRISES * spread**2 / (pulls + 2)


def learned_posterior(pulls: Floats, means: Floats, squares: Floats, spread: float) -> tuple[Floats, Floats]:
    """Give each arm's mean and standard error. While all rewards are equal, so are all arms."""
    if spread == 0:
        return np.zeros(len(means)), np.ones(len(means))
    return means, np.sqrt(learned_variance(pulls, squares, spread) / pulls)
