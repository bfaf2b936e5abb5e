"""A batch whose pulls are being made: which of them are out, and the sums of those that are in."""

from array import array
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.design import Design
from distbandit.beliefs.pulls import FAILED, Pulls
from distbandit.core.batch import Batch, Faults
from distbandit.core.tickets import Stage
from distbandit.runs.readings import Readings
from distbandit.runs.sums import Sums


class OpenBatch:
    """Keeps a batch in step with its rows in the journal. The `design` has all the batches before it.

    Its pulls come in two stages. The `rest` are for arms that have to show a reward first, and only if they do.
    """

    def __init__(self, batch: Batch, design: Design, trial: Stage, rest: Stage, readings: Readings) -> None:
        arms = len(batch.asked)
        self.batch, self.trial, self.rest, self.readings, self._design = batch, trial, rest, readings, design
        self.count, self.sums, self.faults = 0, Sums(arms), Faults.none(arms)
        if batch.faults:  # The rest is counted from the rows, and time-outs have none.
            self.faults.timeouts[:] = batch.faults.timeouts
        batch.tally = batch.tally.copy()
        self._pulls = (array("q"), array("q"), array("d")) if design.is_finite else None
        self.planned = self._due = design.lay_out(batch.asked)
        self.out: set[int] = set()  # The tickets that have been made, and have no row.
        self._streams = 0  # Those that may make further tickets.

    def leave_out(self, made: Iterable[Pulls]) -> None:
        """Make no tickets for the pulls that an earlier process recorded."""
        self._due = self._design.lay_out(self.batch.asked, made)

    def tickets(self, stage: Stage, arms: Callable[[], Ints]) -> Iterator[list[int]]:
        """Hand out a stage's tickets for some arms, which are not asked for until the first ticket is."""

        def windows() -> Iterator[list[int]]:
            for window in stage.tickets(arms(), self._due):
                self.out.update(window)
                yield window
            self._streams -= 1

        self._streams += 1
        return windows()

    def is_complete(self, is_wanted: Callable[[int], bool]) -> bool:
        """Whether every ticket has its row, or will never have one."""
        return not (self._streams or any(map(is_wanted, self.out)))

    def add(self, arms: list[int], indexes: list[int], rewards: list[float | None]) -> None:
        self.count += len(arms)
        if self._pulls:
            self._pulls[0].extend(arms)
            self._pulls[1].extend(indexes)
            self._pulls[2].extend(FAILED if each is None else each for each in rewards)
        self.sums.add_rewards(arms, rewards)

    def settle(self, streak: Ints, strikes: Ints) -> None:
        """Bring the batch up to date."""
        batch = self.batch
        self.sums.fill(batch.tally)
        if self._pulls:
            batch.pulls = Pulls(*map(np.array, self._pulls))
        batch.failed, batch.faults = (
            self.sums.failed,
            self.faults._replace(streak=streak.copy(), strikes=strikes.copy()),
        )
        batch.cost, batch.measures = self.sums.cost(), self.readings.measured()
