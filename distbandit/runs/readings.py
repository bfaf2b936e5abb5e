"""The measures of one batch, gathered from the rows of its pulls as they are written or read back."""

from array import array
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distbandit.beliefs import tally
from distbandit.beliefs.measured import SECONDS, Measured, with_shares
from distbandit.beliefs.pulls import Pulls
from distbandit.core.bandit import Bandit
from distbandit.runs.sums import Sums

OWN_SECONDS = f"metric_{SECONDS}"  # An oracle that reports its own time knows better than the clock around its call.


class Readings:
    """Sums are exact, so a run that is read back believes what it did while it ran."""

    def __init__(self, bandit: Bandit) -> None:
        self._arms, self._shares, self._keeps_pulls = len(bandit.alive), bandit.question.shares, bandit.design.is_finite
        self._sums: dict[str, Sums] = {}
        self._pulls: dict[str, tuple[array[int], array[int], array[float]]] = {}

    def add(self, arms: ArrayLike, indexes: ArrayLike, columns: Mapping[str, Any]) -> None:
        """Take the columns of `pulls.parquet` that are measures."""
        values = {name: np.asarray(column, float) for name, column in columns.items() if column is not None}
        if (own := values.pop(OWN_SECONDS, None)) is not None:
            values[SECONDS] = np.where(np.isnan(own), values.get(SECONDS, own), own)
        arms, indexes = np.asarray(arms), np.asarray(indexes)
        for name, column in with_shares(values, self._shares).items():
            if not (known := ~np.isnan(column)).any():
                continue
            if name not in self._sums:
                self._sums[name], self._pulls[name] = Sums(self._arms), (array("q"), array("q"), array("d"))
            own_arms, own_values = arms[known].tolist(), column[known].tolist()
            self._sums[name].add_rewards(own_arms, own_values)
            if self._keeps_pulls:
                self._pulls[name][0].extend(own_arms)
                self._pulls[name][1].extend(indexes[known].tolist())
                self._pulls[name][2].extend(own_values)

    def measured(self) -> dict[str, Measured]:
        found = {}
        for name, sums in self._sums.items():
            sums.fill(part := tally.empty(self._arms))
            found[name] = Measured(part, Pulls(*map(np.array, self._pulls[name])) if self._keeps_pulls else None)
        return found
