"""Each arm's least share of a batch, whatever the policy gives it."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.policies.base import State


class Floors(NamedTuple):
    """The shares that the job sets, with NaN for none, and the share of every other arm."""

    shares: Floats
    otherwise: float

    def raised(self, state: State, pulls: Ints, alive: Bools) -> tuple[Ints, Bools]:
        """Raise arms to their floors, at the others' expense. An arm with no results yet has an even share.

        One that is shown to break a limit has no floor.
        """
        size, unheard = int(pulls.sum()), state.alive & ~state.heard
        alive = alive | unheard
        least = np.where(np.isnan(self.shares), int(self.otherwise * size + 1e-9), np.ceil(self.shares * size - 1e-9))
        least[~alive | (state.verdict.eligible == 0)] = 0
        if unheard.any() and (spare := size - least.sum()) > 0:
            lacking = np.where(unheard, np.maximum(max(size // alive.sum(), 1) - least, 0), 0)
            least += np.floor(lacking * min(spare / max(lacking.sum(), 1), 1))
        if (pulls >= least).all():
            return pulls, alive
        if least.sum() >= size:
            return state.split(size, least), alive
        return least.astype(np.int64) + state.split(size - least.sum(), np.maximum(pulls - least, 0)), alive
