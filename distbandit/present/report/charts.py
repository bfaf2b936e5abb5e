"""The charts of how a run went. They hold no arm names: the page's legend has them, where long ones can wrap."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from distbandit.present.decision import even_gap
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.style import (
    COLOURS,
    GREY,
    LEADERS,
    MOST_SHAPES,
    data_url,
    in_unit,
    is_wide,
    new_axes,
    short_number,
)

MOST_LINES = 30  # Further arms are left out.


class Charts:
    """Each method draws one chart of the batches that were made, and gives it as an image's address."""

    def __init__(self, board: Leaderboard, batches: pd.DataFrame) -> None:
        self._board, self._batches = board, batches
        self._leaders = board.arms["arm"][:LEADERS].tolist()
        self._marker = "o" if batches["batch"].nunique() < 40 else ""

    def _over_batches(self, ylabel: str) -> tuple[Figure, Axes]:
        """Start a chart by batch, with a dashed line before each batch from which an amendment holds."""
        figure, axes = new_axes("batch", ylabel)
        for batch in self._board.amended:
            axes.axvline(batch - 0.5, color="#222222", linestyle="--", linewidth=1)
        return figure, axes

    def _summed(self, rows: pd.DataFrame, column: str) -> pd.DataFrame:
        """Sum a column by batch: for each leader, and last for all the other arms."""
        others = len(self._leaders)
        place = rows["arm"].map({arm: place for place, arm in enumerate(self._leaders)}).fillna(others).astype(int)
        sums = rows.groupby(["batch", place])[column].sum()
        return sums.unstack(fill_value=0).reindex(columns=range(others + 1), fill_value=0)

    def allocation(self) -> str:
        figure, axes = self._over_batches("share of the batch's pulls")
        pulls = self._summed(self._batches, "pulls")
        shares = pulls.div(pulls.sum(axis=1).clip(lower=1), axis=0)
        colours = [*COLOURS[: len(self._leaders)], GREY]
        if len(shares) > MOST_SHAPES:
            axes.stackplot(shares.index, shares.to_numpy().T, colors=colours, step="mid", rasterized=True)
        else:
            below = shares.cumsum(axis=1) - shares
            for place, colour in enumerate(colours):
                axes.bar(shares.index, shares[place], 0.85, below[place], color=colour)
        axes.set_ylim(0, 1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        return data_url(figure)

    def win_probability(self) -> str:
        figure, axes = self._over_batches("win probability after it")
        now = self._board.arms[["arm", "win_probability"]].assign(batch=self._batches["batch"].max() + 1)
        chances = self._summed(pd.concat([self._batches[now.columns], now], ignore_index=True), "win_probability")
        chances = chances[1:].set_axis(chances.index[:-1])  # A batch's row has the chances from before it.
        chances.loc[(chances.index + 1).isin(self._board.amended)] = np.nan  # Those are of the amended job's arms.
        if len(now) > len(self._leaders):
            axes.plot(chances[len(self._leaders)], color=GREY, marker=self._marker, markersize=3)
        for place in reversed(range(len(self._leaders))):
            axes.plot(chances[place], color=COLOURS[place], marker=self._marker, markersize=3)
        axes.set_ylim(-0.02, 1.02)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        return data_url(figure)

    def rates(self) -> str:
        figure, axes = self._over_batches("mean reward in the batch")
        arms = self._board.arms["arm"][:MOST_LINES]
        rows = self._batches[self._batches["arm"].isin(arms) & (self._batches["pulls"] > 0)]
        width = int(self._batches["batch"].max()) // MOST_SHAPES + 1  # Of the batches that are drawn as one.
        sums = rows.groupby([rows["batch"] // width * width, "arm"])[["reward_sum", "pulls"]].sum()
        rates = (sums["reward_sum"] / sums["pulls"]).unstack()
        for place, (_, line) in reversed(list(enumerate(rates.reindex(columns=arms).items()))):
            look = {"color": COLOURS[place]} if place < LEADERS else {"color": GREY, "linewidth": 0.7}
            axes.plot(line.dropna(), marker=self._marker, markersize=3, **look)
        in_unit(axes.yaxis, self._board.unit)
        return data_url(figure)

    def regret(self) -> str:
        figure, axes = new_axes("pulls", "regret")
        sums = self._batches.groupby("batch")[["pulls", "regret"]].sum().cumsum()
        pulls = np.r_[0, sums["pulls"]]
        axes.plot(pulls, pulls * even_gap(self._board), color="#666666", linestyle="--", label="an even split")
        axes.plot(pulls, np.r_[0, sums["regret"]], color="#222222", label="this run")
        axes.xaxis.set_major_formatter(FuncFormatter(short_number))
        axes.legend()
        return data_url(figure)


def latency(seconds: "pd.Series[float]") -> str:
    figure, axes = new_axes("seconds a call", "pulls")
    values = seconds.dropna().clip(lower=1e-6)
    wide = is_wide(values)
    axes.hist(values, np.geomspace(values.min(), values.max(), 31).tolist() if wide else 30, color="#555F6B")
    axes.set_xscale("log" if wide else "linear")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if not wide:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    return data_url(figure)
