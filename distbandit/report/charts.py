"""A run's charts. They hold no arm names: the page's own legend has them, where long ones can wrap."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from distbandit.report.style import COLOURS, GREY, data_url, short_number
from distbandit.results.result import Result


def _axes(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.2, 2.7))
    axes = figure.add_subplot(xlabel=xlabel, ylabel=ylabel)
    axes.set_axisbelow(True)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(short_number))
    return figure, axes


def _by_batch(batches: pd.DataFrame, column: str, leaders: list[str]) -> pd.DataFrame:
    """Sum a column by batch: for each leader, and last for all the other arms."""
    place = batches["arm"].map({arm: place for place, arm in enumerate(leaders)}).fillna(len(leaders)).astype(int)
    return (
        batches.groupby(["batch", place])[column]
        .sum()
        .unstack(fill_value=0)
        .reindex(columns=range(len(leaders) + 1), fill_value=0)
    )


def allocation(batches: pd.DataFrame, leaders: list[str]) -> str:
    figure, axes = _axes("batch", "share of the batch's pulls")
    pulls = _by_batch(batches, "pulls", leaders)
    shares = pulls.div(pulls.sum(axis=1).clip(lower=1), axis=0)
    colours = [*COLOURS[: len(leaders)], GREY]
    if len(shares) > 60:
        axes.stackplot(shares.index, shares.to_numpy().T, colors=colours, step="mid", rasterized=True)
    else:
        below = shares.cumsum(axis=1) - shares
        for place, colour in enumerate(colours):
            axes.bar(shares.index, shares[place], 0.85, below[place], color=colour)
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return data_url(figure)


def win_probability(result: Result, batches: pd.DataFrame, leaders: list[str]) -> str:
    figure, axes = _axes("batches done", "win probability")
    now = result.arms[["arm", "win_probability"]].assign(batch=batches["batch"].max() + 1)
    chances = _by_batch(pd.concat([batches[now.columns], now], ignore_index=True), "win_probability", leaders)
    if len(result.arms) > len(leaders):
        axes.plot(chances[len(leaders)], color=GREY)
    for place in reversed(range(len(leaders))):
        axes.plot(chances[place], color=COLOURS[place], marker="o" if len(chances) < 40 else "", markersize=2.5)
    axes.set_ylim(-0.02, 1.02)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return data_url(figure)


def regret(batches: pd.DataFrame, even_gap: float) -> str:
    figure, axes = _axes("pulls", "regret")
    sums = batches.groupby("batch")[["pulls", "regret"]].sum().cumsum()
    pulls = np.r_[0, sums["pulls"]]
    axes.plot(pulls, pulls * even_gap, color="#666666", linestyle="--", label="an even split")
    axes.plot(pulls, np.r_[0, sums["regret"]], color="#222222", label="this run")
    axes.xaxis.set_major_formatter(FuncFormatter(short_number))
    axes.legend()
    return data_url(figure)


def latency(seconds: "pd.Series[float]") -> str:
    figure, axes = _axes("seconds a call", "pulls")
    values = seconds.clip(lower=1e-6)
    wide = values.max() > 30 * values.min()
    axes.hist(values, np.geomspace(values.min(), values.max(), 31).tolist() if wide else 30, color="#555F6B")
    axes.set_xscale("log" if wide else "linear")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    if not wide:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    return data_url(figure)
