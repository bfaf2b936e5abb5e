"""Measures: the reward, and what pulls report beside it, which is a cost, a time and metrics."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.pulls import Pulls
from distbandit.beliefs.tally import Tally

REWARD, COST, SECONDS = "reward", "cost", "seconds"


class Measured(NamedTuple):
    """One measure's values in a batch. A pull that did not report it is left out."""

    tally: Tally
    pulls: Pulls | None = None  # Where the design needs them.


class Share(NamedTuple):
    """A measure of 0 or 1: whether a pull's value of another measure lies between two ends."""

    measure: str
    low: float
    high: float

    @property
    def name(self) -> str:
        return f"{self.low!r} <= {self.measure} <= {self.high!r}"

    @staticmethod
    def is_named(measure: str) -> bool:
        return measure.count(" <= ") >= 2


def with_shares(values: Mapping[str, Floats], shares: Iterable[Share]) -> dict[str, Floats]:
    """Take each measure's values, with NaN for none. Add the shares, and leave out the reward, which is kept apart."""
    found = {name: each for name, each in values.items() if name != REWARD}
    for share in shares:
        if (each := values.get(share.measure)) is not None:
            found[share.name] = np.where(np.isfinite(each), (share.low <= each) & (each <= share.high), np.nan)
    return found
