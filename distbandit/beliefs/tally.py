"""What is kept of rewards: five rows, with one column an arm."""

import numpy as np

from distbandit.beliefs.arrays import Floats

Tally = Floats
PULLS, SUM, SQUARES, LOW, HIGH = range(5)
"""The rows. SQUARES sums the squared deviations from the mean; LOW and HIGH are the extreme rewards."""


def empty(arms: int) -> Tally:
    """Make the tally of no pulls."""
    tally = np.zeros((5, arms))
    tally[LOW], tally[HIGH] = np.inf, -np.inf
    return tally


def scaled(part: Tally, sizes: Floats) -> Tally:
    """Divide each arm's rewards by its own positive number."""
    return part / np.array([np.ones(len(sizes)), sizes, sizes**2, sizes, sizes])


def mirrored(part: Tally, top: float) -> Tally:
    """Give the tally of how far each reward falls short of `top`."""
    return np.array([part[PULLS], top * part[PULLS] - part[SUM], part[SQUARES], top - part[HIGH], top - part[LOW]])


def of_each(rewards: Floats) -> Tally:
    """Make a tally with a column for each reward."""
    return np.array([np.ones(len(rewards)), rewards, np.zeros(len(rewards)), rewards, rewards])


def of_rewards(rewards: Floats) -> tuple[float, float, float, float, float]:
    """Make one arm's column from at least one reward."""
    return (len(rewards), rewards.sum(), np.square(rewards - rewards.mean()).sum(), rewards.min(), rewards.max())
