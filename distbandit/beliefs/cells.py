"""The rewards on a finite test set, one by one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.pulls import FAILED, Pulls, spelled_out, starts


class Cells(NamedTuple):
    """All arms go through the cases in one order, so two cells at the same place share their case.

    Only the places up to the furthest that each arm has reached are held. One that was passed over holds NaN.
    """

    cases: int  # The pulls that one arm can have, repeats included.
    counts: Ints
    rewards: Floats  # Each arm's in turn.
    order: Ints | None = None  # The index of the pull at each place, if that is not the place itself.
    layers: tuple[int, ...] = ()
    repeats: int = 1

    @classmethod
    def untried(cls, arms: int, layers: Sequence[int], repeats: int) -> "Cells":
        """Cases that were added later are a further layer of indexes, which is spread evenly among the others."""
        return cls(sum(layers), np.zeros(arms, np.int64), np.empty(0), _spread(layers), tuple(layers), repeats)

    def averaged(self) -> "Cells":
        """Give each case one cell, with the mean of its repeats."""
        if self.repeats == 1:
            return self
        is_made = ~np.isnan(self.rewards)
        arms, places = self._where(is_made)
        indexes, layers = self._indexes(places), np.array(self.layers)
        first, sizes = starts(layers), layers // self.repeats
        layer = np.searchsorted(first, indexes, "right") - 1
        cases = starts(sizes)[layer] + (indexes - first[layer]) % sizes[layer]
        cells, owner = np.unique(arms * self.cases + cases, return_inverse=True)
        rewards = self.rewards[is_made]
        counts = np.bincount(owner, rewards > FAILED)
        means = np.bincount(owner, np.where(rewards > FAILED, rewards, 0)) / np.maximum(counts, 1)
        pulls = Pulls(cells // self.cases, cells % self.cases, np.where(counts > 0, means, FAILED))
        return Cells.untried(len(self.counts), sizes.tolist(), 1).filled(pulls)

    def broken(self) -> tuple[int, Ints]:
        """Count the cases that failed for every arm that met them, if several did, and those that each arm met."""
        arms, failed = self._where(self.rewards == FAILED)
        is_broken = np.bincount(failed, minlength=self.counts.max()) >= min(2, len(self.counts))
        is_broken[self._where(self.rewards > FAILED)[1]] = False
        return int(is_broken.sum()), np.bincount(arms[is_broken[failed]], minlength=len(self.counts))

    @property
    def gaps(self) -> Ints:
        """The places that each arm has passed over."""
        return np.bincount(self._where(np.isnan(self.rewards))[0], minlength=len(self.counts))

    def failed_indexes(self) -> Ints:
        """Give the index of each pull that failed."""
        return self._indexes(self._where(self.rewards == FAILED)[1])

    def next(self, pulls: Ints) -> Ints:
        """Give the indexes of each arm's next pulls, in turn. They are of the first cases that it lacks."""
        gaps, passed = self.gaps, self._where(np.isnan(self.rewards))[1]
        arms, nths = spelled_out(pulls)
        places, is_gap = nths + (self.counts - gaps)[arms], nths < gaps[arms]
        places[is_gap] = passed[(starts(gaps)[arms] + nths)[is_gap]]
        return self._indexes(places)

    def ease(self, indexes: Ints, means: Floats) -> Floats:
        """Give how far above their `means` the arms have been on each of these pulls, or 0 if none has made it."""
        has_reward = self.rewards > FAILED
        arms, places = self._where(has_reward)
        met = self._indexes(places)
        above = np.bincount(met, self.rewards[has_reward] - means[arms], self.cases)
        ease: Floats = above[indexes] / np.maximum(np.bincount(met, minlength=self.cases)[indexes], 1)
        return ease

    def filled(self, pulls: Pulls) -> "Cells":
        arms, indexes, rewards = pulls
        if not len(arms):
            return self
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


def _spread(layers: Sequence[int]) -> Ints | None:
    if len(layers) == 1:
        return None
    return np.argsort(np.concatenate([(np.arange(size) + 0.5) / size for size in layers]), kind="stable")
