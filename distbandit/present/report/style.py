"""The look that all charts share."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from distbandit.present.wording import Unit

# Okabe and Ito's colours, which colour-blind readers tell apart, and then some more.
COLOURS = [
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#000000",
    "#882255",
    "#999933",
    "#332288",
    "#777777",
    "#44AA99",
]
GREY = "#B8BEC6"
LEADERS = 6  # Arms with a colour of their own.
MOST_SHAPES = 60  # Past this, shapes become pixels, to keep the page small.
SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # Names may hold $.
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#E6E8EB",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",  # The browser draws the text, in whatever script it is.
    "svg.hashsalt": "distbandit",
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_axes(xlabel: str, ylabel: str, height: float = 2.8) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, height))
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_axisbelow(True)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(short_number))
    return figure, axes


def in_unit(axis: Axis, unit: Unit, ticks: int = 5) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: drawable(unit.exact(value))))


def drawable(text: str) -> str:
    """A control character would make an SVG unreadable."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def is_wide(values: "pd.Series[float]") -> bool:
    """Whether values call for a logarithmic axis."""
    return bool(values.max() > 30 * values.min() > 0)


def data_url(figure: Figure) -> str:
    """Give a figure as an SVG for an <img>, where nothing in it can run."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def short_number(value: float, _: object = None) -> str:
    """Write an axis tick: 2.5k, 1M."""
    size, suffix = next(
        (pair for pair in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= pair[0]), (1, "")
    )
    return f"{value / size:.4g}{suffix}"
