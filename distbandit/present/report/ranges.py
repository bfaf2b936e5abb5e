"""Rows of a table that each draw a range and a dot, on one axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from distbandit.present.wording import Unit

ROOM = 40  # The characters that fit along an axis.


class Bar(NamedTuple):
    """Places along the axis, from 0 to 100. `cut` names the ends that reach past it."""

    low: float
    dot: float
    high: float
    cut: str


class Axis:
    """It holds every dot and the first two ranges. Other ranges may widen it by as much again on each side."""

    def __init__(self, rows: pd.DataFrame, unit: Unit) -> None:
        """`rows` has three columns: each range's low end, its dot, and its high end."""
        self._rows = values = rows.to_numpy(float)
        start, end = _extremes(np.r_[values[:, 1], values[:2].ravel()])
        start, end = np.clip(_extremes(values), 2 * start - end, 2 * end - start)
        pad = 0 if end - start > 1e-9 * abs(end) else abs(end) / 10 or 1
        self._ticks = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(start - pad, end + pad)
        self.labels = [unit.exact(tick) for tick in self._ticks]
        if max(map(len, self.labels)) * max(len(self.labels), 4) > ROOM:
            self.labels[1:-1] = [""] * (len(self.labels) - 2)

    def bars(self) -> Sequence[Bar | None]:
        filled = np.where(np.isnan(self._rows), self._rows[:, 1:2], self._rows)
        places = 100 * (filled - self._ticks[0]) / (self._ticks[-1] - self._ticks[0])
        return [
            None if np.isnan(dot) else Bar(max(low, 0), dot, min(high, 100), _cut(low, high))
            for low, dot, high in places.round(1).tolist()
        ]


def _cut(low: float, high: float) -> str:
    return ("l" if low < 0 else "") + ("r" if high > 100 else "")


def _extremes(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else (0, 0)
