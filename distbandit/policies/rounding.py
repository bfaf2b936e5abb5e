"""Turning shares into whole pulls."""

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.compiled import compiled


@compiled
def apportion(size: int, weights: Floats, chance: float) -> Ints:
    """Split `size` in proportion to `weights` by systematic randomised rounding.

    Each arm gets the floor or the ceiling of its share and is unbiased over a uniform `chance`
    in [0, 1). The sum is exact.
    """
    total = 0.0
    for weight in weights:
        if not weight >= 0:
            raise ValueError("a weight is negative or NaN")
        total += weight
    if not 0 < total < np.inf:
        raise ValueError("the weights must have a finite sum above 0")

    pulls = np.empty(len(weights), np.int64)
    fractions = np.empty(len(weights))  # Their running sum.
    leftover, fraction = size, 0.0
    for arm in range(len(weights)):
        share = weights[arm] / total * size
        pulls[arm] = int(share)
        leftover -= pulls[arm]
        fraction += share - pulls[arm]
        fractions[arm] = fraction
    if not leftover:
        return pulls
    given = 0
    for arm in range(len(weights)):
        due = min(leftover, int(fractions[arm] / fraction * leftover + chance))
        pulls[arm] += due - given
        given = due
    return pulls
