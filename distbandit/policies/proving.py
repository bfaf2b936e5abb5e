"""What a stop with a bounded error asks of the next batch."""

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.policies.base import State
from distbandit.policies.schedules import growth

MARGIN = 1.2  # Times the evidence needed. An arm that is only just ruled out is often back in the next batch.


def pulls_to_prove(state: State, size: int, shortfall: Floats) -> Floats:
    """Give the pulls that each arm lacks to be ruled out, growing it at most twice as fast as the run."""
    most = 2 * growth(size, state.spent)
    return np.where(state.alive, state.pulls * np.clip(MARGIN * shortfall - 1, 0, most), 0)
