"""A batch whose pulls are being made: which of them are out, and the sums of those that are in."""

from array import array
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.design import Design, Due
from distbandit.beliefs.pulls import FAILED, Pulls, joined, spelled_out, starts
from distbandit.core.batch import Batch, Faults
from distbandit.core.tickets import Stage
from distbandit.runs.readings import Readings
from distbandit.runs.sums import Sums
from distbandit.spec.content import is_among


class OpenBatch:
    """Keeps a batch in step with its rows in the journal. The `design` has all the batches before it.

    Its pulls come in two stages. The `rest` are for arms that have to show a reward first, and only if they do.
    """

    def __init__(
        self, batch: Batch, design: Design, trial: Stage, rest: Stage, readings: Readings, listed: Pulls | None = None
    ) -> None:
        """A batch that was opened again has its pulls `listed`, where the design would not lay them out as it did."""
        arms = len(batch.asked)
        self.batch, self.trial, self.rest, self.readings, self._design = batch, trial, rest, readings, design
        self.count, self.sums, self.faults = 0, Sums(arms), Faults.none(arms)
        if batch.faults:  # The rest is counted from the rows, and time-outs have none.
            self.faults.timeouts[:] = batch.faults.timeouts
        batch.tally = batch.tally.copy()
        self._pulls = (array("q"), array("q"), array("d")) if design.is_finite else None
        self._is_listed = listed is not None
        self.planned = self._due = design.lay_out(batch.asked) if listed is None else _in_turn(listed, arms)
        self.out: set[int] = set()  # The tickets that have been made, and have no row.
        self._streams = 0  # Those that may make further tickets.

    def leave_out(self, made: Iterable[Pulls]) -> None:
        """Make no tickets for the pulls that an earlier process recorded."""
        if self._is_listed:
            pulls = joined(made)
            self.skip(pulls.indexes * len(self.batch.asked) + pulls.arms)
        else:
            self._due = self._design.lay_out(self.batch.asked, made)

    def skip(self, tickets: Ints) -> None:
        """Make none for these either."""
        before, skipped, count = self._due, np.sort(tickets), len(self.batch.asked)

        def due(arms: Ints, nths: Ints) -> tuple[Ints, Ints]:
            arms, indexes = before(arms, nths)
            is_due = ~is_among(indexes * count + arms, skipped)
            return arms[is_due], indexes[is_due]

        self._due = due

    def due(self, most: int) -> Ints:
        """List the tickets that are still to be made, among the first so many of each arm."""
        arms, indexes = self._due(*spelled_out(np.minimum(self.trial.pulls + self.rest.pulls, most)))
        return indexes * len(self.batch.asked) + arms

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
        batch.failed = self.sums.failed
        batch.faults = self.faults._replace(streak=streak.copy(), strikes=strikes.copy())
        batch.cost, batch.measures = self.sums.cost(), self.readings.measured()
        batch.reused, batch.saved = self.sums.reuse()


def _in_turn(pulls: Pulls, arms: int) -> Due:
    counts, indexes = np.bincount(pulls.arms, minlength=arms), pulls.indexes[np.argsort(pulls.arms, kind="stable")]

    def due(owners: Ints, nths: Ints) -> tuple[Ints, Ints]:
        is_due = nths < counts[owners]
        return owners[is_due], indexes[(starts(counts)[owners] + nths)[is_due]]

    return due
