"""A run's batches, and the bandit that follows from them."""

from collections.abc import MutableMapping

import numpy as np

from distbandit.beliefs.drift import is_drifting
from distbandit.beliefs.tally import PULLS
from distbandit.core.batch import Batch, Told
from distbandit.core.prepared import PreparedJob
from distbandit.core.standings import Totals


class Record:
    """The one place where batches are opened, closed, corrected and played again. `batches` keeps them by number."""

    def __init__(self, prepared: PreparedJob, batches: MutableMapping[int, Batch]) -> None:
        self.prepared, self.batches = prepared, batches
        self.replay()

    def replay(self) -> None:
        """Rebuild the bandit, and find the batches that are open."""
        self.bandit, self.totals = self.prepared.bandit(), Totals.none(len(self.prepared.arms))
        self.opened: list[Batch] = []  # In order. There are several only where batches overlap.
        for number in sorted(self.batches):
            if (batch := self._stored(number)).closed:
                self._count(batch)
            else:
                self.opened.append(batch)

    @property
    def open(self) -> Batch | None:
        """The batch that is to be closed next."""
        return self.opened[0] if self.opened else None

    def ask(self, size: int | None = None) -> Batch | None:
        """Give the open batch, and plan one if there is none or a `size` is given. None means that the run is over."""
        if (self.open is None or size is not None) and (batch := self.bandit.plan(size)):
            self.opened.clear()
            self.add(batch)
        return self.open

    def add(self, batch: Batch) -> None:
        """Open a batch that has just been planned."""
        self.opened.append(batch)

    def close(self, batch: Batch) -> None:
        """Keep the first open batch, now that it has its results."""
        batch.closed, self.opened = True, self.opened[1:]
        if self.prepared.job.budget and not self.prepared.is_priced:
            batch.cost = batch.tally[PULLS] + batch.failed
        self.batches[batch.number] = batch
        self._count(batch)

    def revise(self, number: int, told: Told, replace: bool) -> Batch:
        """Add results to a closed batch or to the history, or replace those that it has."""
        arms = len(self.prepared.arms)
        batch = self.batches.get(number) or Batch.blank(number, arms)
        batch.take(told, in_place_of_all=replace)
        batch.closed = True
        self.batches[number] = batch
        if self.open:
            if replace:
                self.open.kept = np.ones(arms, bool)  # No arm is dropped for results that were wrong.
            self.batches[self.open.number] = self.open
        self.replay()
        return batch

    @property
    def closed(self) -> list[Batch]:
        """The closed batches in order, with the history."""
        return [batch for number in sorted(self.batches) if (batch := self.batches[number]).closed]

    @property
    def misses_drift(self) -> bool:
        """Whether the batches' levels differ, and the design does not allow for that."""
        return not self.bandit.design.has_blocks and is_drifting(batch.tally for batch in self.closed)

    def _stored(self, number: int) -> Batch:
        return self.batches[number]

    def _count(self, batch: Batch) -> None:
        self.bandit.record(batch)
        self.totals = self.totals.plus(batch)
