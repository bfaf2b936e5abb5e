"""Charts of each arm's reward against its cost, and against each other measure that the question reads."""

import textwrap
from itertools import product
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import NullFormatter
from matplotlib.transforms import Bbox

from distbandit.beliefs.measured import COST, REWARD
from distbandit.errors import shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.marks import marks
from distbandit.present.report.style import GREY, MOST_SHAPES, data_url, drawable, in_unit, is_wide, new_axes

MOST_LABELS = 6
CHOSEN, NAMED, MARK = "#00704F", "#333A44", "#B3261E"


class TradeOff(NamedTuple):
    title: str
    caption: str
    image: str
    marks: list[str]


def trade_offs(board: Leaderboard) -> list[TradeOff]:
    arms = board.arms[board.arms["pulls"] > 0]
    values = {name: arms[f"{name}_mean"] for name in board.shown_measures if name in (COST, *board.asked_measures)}
    if board.result.regret is None:  # Formats 1 and 2 have no mean cost, and a simulated pull's says nothing.
        values.setdefault(COST, arms["price"])
    return [
        _chart(board, name, arms.assign(x=each).dropna(subset="x"))
        for name, each in values.items()
        if each.notna().any()
    ]


def _chart(board: Leaderboard, measure: str, arms: pd.DataFrame) -> TradeOff:
    title, across, up = shorten(board.title_of(measure), 40), marks(board, measure), marks(board, REWARD)
    figure, axes = new_axes(drawable(f"mean {title}"), f"{board.measure}, and 95% interval", height=3.2)
    named = _worth_naming(board, arms)
    others, is_chosen = arms.drop(named.index), named["chosen"]
    colours = others["chosen"].map({True: CHOSEN, False: GREY}).tolist()
    axes.scatter(others["x"], others["estimate"], 14, colours, zorder=2, rasterized=len(others) > MOST_SHAPES)
    for some, colour, marker, size in ((named[~is_chosen], NAMED, "o", 22), (named[is_chosen], CHOSEN, "*", 110)):
        axes.vlines(some["x"], some["mean_low"], some["mean_high"], colour, linewidth=1, alpha=0.5, zorder=1.6)
        axes.scatter(some["x"], some["estimate"], size, colour, marker=marker, zorder=3)
    for some_marks, line, band in ((across, axes.axvline, axes.axvspan), (up, axes.axhline, axes.axhspan)):
        for mark in some_marks:
            line(mark.value, color=MARK, linewidth=1.2)
            band(mark.low, mark.high, color=MARK, alpha=0.15, linewidth=0)
    if is_wide(pd.Series([*arms["x"], *(mark.low for mark in across), *(mark.high for mark in across)])):
        axes.set(xscale="log", xlabel=f"{axes.get_xlabel()}, on a log scale")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(0.12, 0.04)
    if axes.get_xscale() == "linear" and arms["x"].min() >= 0:
        axes.set_xlim(left=max(axes.get_xlim()[0], -axes.get_xlim()[1] / 50))
    in_unit(axes.xaxis, board.unit_of(measure), ticks=4)
    in_unit(axes.yaxis, board.unit)
    low, high = axes.get_ylim()
    axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])
    axes.set_ylim(low, high + 0.15 * (high - low))  # Room for the names of the highest arms.
    _label(figure, axes, named, others[:MOST_SHAPES])
    caption = f"{'Higher' if board.sign > 0 else 'Lower'} is better"
    caption += ", and further left is cheaper" if measure == COST else ""
    return TradeOff(title, caption, data_url(figure), [mark.words for mark in (*up, *across)])


def _worth_naming(board: Leaderboard, arms: pd.DataFrame) -> pd.DataFrame:
    """The first arms chosen, those they are set beside, those that beat all to their left, and the next best."""
    by_x = arms.sort_values(["x", "worth"], ascending=[True, False])
    front = by_x[by_x["worth"] > by_x["worth"].cummax().shift(fill_value=-float("inf"))]
    kinds = [
        arms[arms["chosen"]][: MOST_LABELS // 2],
        arms[arms["arm"].isin([board.verdict.reference, board.verdict.control, board.rival])],
        front[::-1],
        arms[:MOST_LABELS],
    ]
    return pd.concat(kinds).drop_duplicates("arm")[:MOST_LABELS]


def _dots(axes: Axes, arms: pd.DataFrame) -> list[Bbox]:
    return [Bbox([dot - 4, dot + 4]) for dot in axes.transData.transform(arms[["x", "estimate"]].to_numpy(float))]


def _label(figure: Figure, axes: Axes, arms: pd.DataFrame, others: pd.DataFrame) -> None:
    """Put each name at the nearest place where it covers no other name, no named arm and, if it can, nothing else."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    taken, dots = _dots(axes, arms), _dots(axes, others)
    lines = [line.get_window_extent().padded(1) for line in axes.lines]
    for x, y, name, is_chosen in arms[["x", "estimate", "label", "chosen"]].to_numpy():
        colour = CHOSEN if is_chosen else NAMED
        text = textwrap.fill(drawable(shorten(name, 44)), 18)
        for avoided, up, right in product(
            (taken + dots + lines, taken + dots, taken), (0, 14, -14, 28, -28, 45, -45), (9, -9)
        ):
            label = axes.annotate(
                text,
                (x, y),
                (right, up),
                textcoords="offset points",
                horizontalalignment="left" if right > 0 else "right",
                verticalalignment="center",
                color=colour,
                fontsize=7.5,
                zorder=1.8,  # Under the arms and the lines, and over their intervals.
                bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
                arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.5, "relpos": (right < 0, 0.5)},
            )
            label.get_window_extent()  # This places it. The extent of its text alone leaves out the line.
            box = Text.get_window_extent(label).padded(2)
            if all(axes.bbox.contains(*corner) for corner in box.corners()) and not box.count_overlaps(avoided):
                taken.append(box)
                break
            label.remove()
