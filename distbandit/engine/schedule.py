"""When a batch is closed, and when the next is planned."""

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.core import overlap
from distbandit.core.batch import Batch
from distbandit.engine.dispatch.dispatcher import Dispatcher
from distbandit.runs.ledger import Ledger
from distbandit.runs.recorder import Recorder

MOST_OPEN = 50  # Batches. Each plan goes through all that are open.
SHARE_TO_PLAN = 0.5  # So much of a batch has to come in, before the next is planned.
SHARE_TO_RETRY = 0.25  # So much of what is pending has to, before a plan that found nothing to do is tried again.


class InTurn:
    """Each batch waits for the last pull of the one before."""

    def __init__(self, ledger: Ledger, recorder: Recorder, dispatcher: Dispatcher) -> None:
        self._ledger, self._recorder, self._dispatcher = ledger, recorder, dispatcher

    @property
    def can_close(self) -> bool:
        return bool(self._ledger.opened) and not self._dispatcher.lanes.active

    @property
    def can_plan(self) -> bool:
        return not self._ledger.opened

    def plan(self) -> Batch | None:
        return self._ledger.ask()

    @property
    def remark(self) -> str | None:
        """What the user should know at the end."""
        if (share := self._dispatcher.idleness.share_lost) is None:
            return None
        return (
            f"The run's {self._dispatcher.slots:,} slots were idle for {share:.0%} of its time, while batches waited"
            " for their last pulls. With `execution.overlap: true`, the next batch starts sooner."
        )


class Overlapping(InTurn):
    """A batch is planned when slots would stand idle, and enough has come in since the last plan."""

    def __init__(self, ledger: Ledger, recorder: Recorder, dispatcher: Dispatcher) -> None:
        super().__init__(ledger, recorder, dispatcher)
        self._count = recorder.count  # The pulls that had come in at the last try.
        self._share = SHARE_TO_PLAN  # The next try waits for this share of these pulls, less stalled arms'.
        self._pulls: Ints = np.zeros(len(ledger.prepared.arms), np.int64)

    @property
    def can_close(self) -> bool:
        opened, lanes = self._recorder.opened, self._dispatcher.lanes
        return super().can_close or (len(opened) > 1 and opened[0].is_complete(lanes.is_wanted))

    @property
    def can_plan(self) -> bool:
        if not (opened := self._ledger.opened):
            return True
        if len(opened) >= MOST_OPEN or self._ledger.is_reopened or not self._dispatcher.has_idle_slots:
            return False
        awaited = self._share * self._pulls[~self._dispatcher.lanes.stalled].sum()
        return bool(self._recorder.count - self._count >= max(awaited, 1))

    def plan(self) -> Batch | None:
        self._recorder.settle()
        self._count, opened = self._recorder.count, self._ledger.opened
        if batch := overlap.plan(self._ledger.bandit, opened, self._dispatcher.room):
            self._ledger.add(batch)
            self._share, self._pulls = SHARE_TO_PLAN, batch.asked
        elif opened:
            self._share, self._pulls = SHARE_TO_RETRY, np.sum([each.pending for each in opened], axis=0)
        return batch

    @property
    def remark(self) -> str | None:
        return None
