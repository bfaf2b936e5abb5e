"""A run's charts. They hold no arm names: the page's own legend has them, where long ones can wrap."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from distbandit.present.decision import even_gap
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.style import COLOURS, GREY, data_url, short_number

LEADERS = 6  # Arms with a colour of their own.
MOST_LINES, MOST_SHAPES = 30, 60  # Past these, arms are left out and shapes become pixels, to keep the page small.


def _axes(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, 2.8))
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_axisbelow(True)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(short_number))
    return figure, axes


def _is_wide(values: "pd.Series[float]") -> bool:
    """Whether values call for a logarithmic axis."""
    return bool(values.max() > 30 * values.min() > 0)


class Charts:
    """Each method draws one chart of the batches that were made, and gives it as an image's address."""

    def __init__(self, board: Leaderboard, batches: pd.DataFrame) -> None:
        self._board, self._batches = board, batches
        self._leaders = board.arms["arm"][:LEADERS].tolist()
        self._marker = "o" if batches["batch"].nunique() < 40 else ""

    def _over_batches(self, ylabel: str) -> tuple[Figure, Axes]:
        """Start a chart by batch, with a dashed line before each batch from which an amendment holds."""
        figure, axes = _axes("batch", ylabel)
        for batch in self._board.amended:
            axes.axvline(batch - 0.5, color="#222222", linestyle="--", linewidth=1)
        return figure, axes

    def _in_units(self, axes: Axes) -> None:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: self._board.unit.exact(value)))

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
        self._in_units(axes)
        return data_url(figure)

    def reward_against_cost(self) -> str:
        figure, axes = _axes("cost of one pull", f"{self._board.measure}, and 95% interval")
        arms = self._board.arms
        prices, others = arms["price"].where(arms["pulls"] > 0), arms[LEADERS:]
        axes.scatter(prices[LEADERS:], others["estimate"], 14, GREY, rasterized=len(others) > MOST_SHAPES)
        for place in reversed(range(len(self._leaders))):
            arm, price = arms.iloc[place], prices.iloc[place]
            axes.vlines(price, arm["mean_low"], arm["mean_high"], COLOURS[place], linewidth=1.2)
            axes.plot(price, arm["estimate"], "o", color=COLOURS[place], markersize=7 if place == 0 else 5)
        if _is_wide(prices):
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.set_xlim(0, 1.1 * prices.max() if prices.max() > 0 else 1)
            axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: self._board.cost_unit.exact(value)))
        self._in_units(axes)
        return data_url(figure)

    def regret(self) -> str:
        figure, axes = _axes("pulls", "regret")
        sums = self._batches.groupby("batch")[["pulls", "regret"]].sum().cumsum()
        pulls = np.r_[0, sums["pulls"]]
        axes.plot(pulls, pulls * even_gap(self._board), color="#666666", linestyle="--", label="an even split")
        axes.plot(pulls, np.r_[0, sums["regret"]], color="#222222", label="this run")
        axes.xaxis.set_major_formatter(FuncFormatter(short_number))
        axes.legend()
        return data_url(figure)


def latency(seconds: "pd.Series[float]") -> str:
    figure, axes = _axes("seconds a call", "pulls")
    values = seconds.dropna().clip(lower=1e-6)
    wide = _is_wide(values)
    axes.hist(values, np.geomspace(values.min(), values.max(), 31).tolist() if wide else 30, color="#555F6B")
    axes.set_xscale("log" if wide else "linear")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if not wide:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    return data_url(figure)
