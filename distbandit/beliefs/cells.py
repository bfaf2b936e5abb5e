"""The rewards on a finite test set, one by one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Floats, Ints

FAILED = -np.inf
"""What a cell holds if its pull failed. One that was passed over holds NaN."""


class Cells(NamedTuple):
    """All arms go through the cases in one order, so two cells at the same place share their case.

    Only the places up to the furthest that each arm has reached are held.
    """

    cases: int  # The pulls that one arm can have, repeats included.
    counts: Ints
    rewards: Floats  # Each arm's in turn.
    order: Ints | None = None  # The index of the pull at each place, if that is not the place itself.

    @classmethod
    def untried(cls, arms: int, layers: Sequence[int]) -> "Cells":
        """Cases that were added later are a further layer of indexes, which is spread evenly among the others."""
        spread = [(np.arange(size) + 0.5) / size for size in layers] if len(layers) > 1 else None
        order = np.argsort(np.concatenate(spread), kind="stable") if spread else None
        return cls(sum(layers), np.zeros(arms, np.int64), np.empty(0), order)

    @property
    def gaps(self) -> Ints:
        """The places that each arm has passed over."""
        return np.bincount(self._where(np.isnan(self.rewards))[0], minlength=len(self.counts))

    @property
    def room(self) -> Ints:
        """The cases that each arm has left."""
        return self.cases - self.counts + self.gaps

    def failed_indexes(self) -> Ints:
        """Give the index of each pull that failed."""
        return self._indexes(self._where(self.rewards == FAILED)[1])

    def next(self, pulls: Ints) -> tuple[Ints, Ints]:
        """Give the arm and the index of each arm's next pulls, in turn. They are of the first cases that it lacks."""
        gaps, passed = self.gaps, self._where(np.isnan(self.rewards))[1]
        arms, nths = spelled_out(0 * pulls, pulls)
        places, is_gap = nths + (self.counts - gaps)[arms], nths < gaps[arms]
        places[is_gap] = passed[(starts(gaps)[arms] + nths)[is_gap]]
        return arms, self._indexes(places)

    def filled(self, arms: Ints, indexes: Ints, rewards: Floats) -> "Cells":
        """Add these pulls."""
        places, counts = indexes if self.order is None else np.argsort(self.order)[indexes], self.counts.copy()
        np.maximum.at(counts, arms, places + 1)
        cells = np.insert(self.rewards, np.repeat(np.cumsum(self.counts), counts - self.counts), np.nan)
        cells[starts(counts)[arms] + places] = rewards
        return self._replace(counts=counts, rewards=cells)

    def _where(self, chosen: Bools) -> tuple[Ints, Ints]:
        cells = np.flatnonzero(chosen)
        arms = np.searchsorted(np.cumsum(self.counts), cells, "right")
        return arms, cells - starts(self.counts)[arms]

    def _indexes(self, places: Ints) -> Ints:
        return places if self.order is None else self.order[places]


def starts(counts: Ints) -> Ints:
    """Give the place of each arm's first cell."""
    return np.cumsum(counts) - counts


def spelled_out(first: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Give the arm and the index of every pull, where each arm has `counts` from its `first` on."""
    arms = np.repeat(np.arange(len(counts)), counts)
    return arms, np.arange(len(arms)) + (first - starts(counts))[arms]


def tally_of(counts: Ints, rewards: Floats) -> tally.Tally:
    """Sum up each arm's cells."""
    part, first = tally.empty(len(counts)), starts(counts)
    for arm in np.flatnonzero(counts):
        own = rewards[first[arm] : first[arm] + counts[arm]]
        if len(own := own[own > FAILED]):
            part[:, arm] = tally.of_rewards(own)
    return part
