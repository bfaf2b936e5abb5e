"""The pulls of a batch, in the order of its plan. A ticket is one pull as one number: index x arms + arm."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.design import Due
from distbandit.beliefs.pulls import spelled_out

WINDOW = 8192  # Tickets made at a time.


class Stage(NamedTuple):
    """A part of a batch: for each arm, so many `pulls` from its `first` of the batch on."""

    first: Ints
    pulls: Ints

    def tickets(self, arms: Ints, due: Due) -> Iterator[list[int]]:
        """Make those of some arms, in bounded memory.

        Each arm's pulls are spread evenly over the stage, so an oracle that drifts favours no arm.
        """
        first, pulls = self.first[arms], self.pulls[arms]
        windows = -(-int(pulls.sum()) // max(WINDOW, len(pulls)))
        for window in range(windows):
            begin = pulls * window // windows
            counts = pulls * (window + 1) // windows - begin
            places, nth = spelled_out(counts, begin)
            order = np.argsort((nth + 0.5) / pulls[places], kind="stable")
            owners, indexes = due(arms[places[order]], (first[places] + nth)[order])
            yield (indexes * len(self.pulls) + owners).tolist()
