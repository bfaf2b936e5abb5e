"""Rows of a table that each draw a range and a dot, on one axis."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from distbandit.present.report.marks import Mark
from distbandit.present.wording import Unit

ROOM = 40  # The characters that fit along an axis.


class Row(NamedTuple):
    """`span` is its range in words. `arm` is the arm's own name, where `name` is a label."""

    name: str
    cells: list[str]
    span: str
    arm: str = ""
    colour: str = ""
    is_chosen: bool = False
    starts_group: bool = False


class Bar(NamedTuple):
    """Places along the axis, from 0 to 100. `cut` names the ends that reach past it."""

    low: float
    dot: float
    high: float
    cut: str


class RangeTable(NamedTuple):
    columns: list[str]
    rows: list[tuple[Row, Bar | None]]
    ticks: list[str]
    marks: list[tuple[str, Bar | None]]


class Axis:
    """It holds every dot and mark, and the first two ranges. The others may widen it by as much again on each side."""

    def __init__(self, ranges: pd.DataFrame, unit: Unit, marks: Sequence[Mark] = ()) -> None:
        """`ranges` has three columns: each one's low end, its dot, and its high end."""
        self._ranges = values = ranges.to_numpy(float)
        self._marks = marks
        self._bands = np.array([(mark.low, mark.value, mark.high) for mark in marks]).reshape(-1, 3)
        start, end = _extremes(np.r_[values[:, 1], values[:2].ravel(), self._bands.ravel()])
        start, end = np.clip(_extremes(np.r_[values, self._bands]), 2 * start - end, 2 * end - start)
        pad = 0 if end - start > 1e-9 * abs(end) else abs(end) / 10 or 1
        self._ticks = MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]).tick_values(start - pad, end + pad)
        self._labels = [unit.exact(tick) for tick in self._ticks]
        if max(map(len, self._labels)) * max(len(self._labels), 4) > ROOM:
            self._labels[1:-1] = [""] * (len(self._labels) - 2)

    def table(self, rows: list[Row], columns: list[str]) -> RangeTable:
        """Give each row the bar of its range."""
        marks = zip((mark.words for mark in self._marks), self._bars(self._bands), strict=True)
        return RangeTable(columns, list(zip(rows, self._bars(self._ranges), strict=True)), self._labels, list(marks))

    def _bars(self, ranges: np.ndarray) -> list[Bar | None]:
        filled = np.where(np.isnan(ranges), ranges[:, 1:2], ranges)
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
