"""What a run's page holds. run.html lays it out."""

import html
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distbandit.core.batch import HISTORY
from distbandit.errors import shorten
from distbandit.present.decision import decide
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report import cases
from distbandit.present.report.charts import LEADERS, Charts, latency
from distbandit.present.report.ranges import Axis
from distbandit.present.report.style import COLOURS
from distbandit.present.wording import count, figure
from distbandit.runs.result import Result
from distbandit.store.journal import Journal
from distbandit.store.schemas import pulls_journal

FIRST_ROWS, MEASURED_ROWS, MOST_BATCHES = 10, 30, 1000
BOARD_BYTES, ROW_BYTES = 1_200_000, 130  # The leaderboard's share of the page, and the markup of one row.


def about_run(result: Result) -> dict[str, Any]:
    board, journal = Leaderboard(result), pulls_journal(result._place)
    batches = result.batches[result.batches["batch"] != HISTORY]
    batches = batches[(batches["pulls"] + batches["failed"]).groupby(batches["batch"]).transform("sum") > 0]
    page = {"decision": decide(board), "board": board, "leaderboard": _leaderboard(board), "first_rows": FIRST_ROWS}
    page |= {"effects": cases.grid_effects(board), "amendments": result.info.get("amendments", [])}
    page["params"] = cases.params(board)
    page["measures"] = [
        (board.title_of(name), name in board.asked_measures, _measure(board, name)) for name in board.shown_measures
    ]
    if batches.empty:
        return page | {"charts": None}
    return page | {
        "charts": Charts(board, batches),
        "legend": list(zip(COLOURS, map(shorten, board.arms["label"][:LEADERS]), strict=False)),
        "differences": cases.differences(board, journal),
        "batches": _batches(batches, result, board.amended),
        "calls": _calls(journal) if result.regret is None else None,
    }


def _leaderboard(board: Leaderboard) -> dict[str, Any]:
    text = board.text(BOARD_BYTES // ROW_BYTES)
    names = [shorten(label, 400) for label in text.get("label", text["arm"])]
    cells = text.drop(columns=["arm", "label", "95% interval", "lift's interval"], errors="ignore")
    rows = [
        {
            "name": name,
            "arm": shorten(arm) if label != arm else "",
            "cells": list(figures),
            "span": span,
            "starts": False,
        }
        for name, arm, label, figures, span in zip(
            names, text["arm"], board.arms["label"], cells.to_numpy(), text["95% interval"], strict=False
        )
    ]
    for row, colour in zip(rows[:LEADERS], COLOURS, strict=False):
        row["colour"] = colour
    for row, span in zip(rows, text.get("lift's interval", ()), strict=False):
        if span:
            row["cells"][list(cells).index("lift")] += f"\n{span}"
    sizes = [
        ROW_BYTES + len(html.escape("".join([*row["cells"], row["name"], row["arm"], row["span"]])).encode())
        for row in rows
    ]
    listed = int(np.searchsorted(np.cumsum(sizes), BOARD_BYTES))
    axis = Axis(board.arms[["mean_low", "estimate", "mean_high"]][:listed], board.unit)
    return {"columns": list(cells), "rows": list(zip(rows, axis.bars(), strict=False)), "ticks": axis.labels}


def _measure(board: Leaderboard, name: str) -> dict[str, Any]:
    arms, unit = board.arms[:MEASURED_ROWS], board.unit_of(name)
    values = arms[[f"{name}_low", f"{name}_mean", f"{name}_high"]]
    rows = [
        {"name": shorten(label, 200), "cells": [unit(mean)], "span": unit.span(low, high), "starts": False}
        for label, (low, mean, high) in zip(arms["label"], values.to_numpy(), strict=True)
    ]
    axis = Axis(values, unit)
    return {"rows": list(zip(rows, axis.bars(), strict=True)), "ticks": axis.labels}


def _batches(batches: pd.DataFrame, result: Result, amended: set[int]) -> pd.DataFrame:
    groups = batches.groupby("batch")
    sums = groups.agg(pulls=("pulls", "sum"), arms=("pulls", np.count_nonzero), failed=("failed", "sum"))[:MOST_BATCHES]
    table = sums.map("{:,}".format).rename(columns={"arms": "arms pulled"})
    if result.regret is None and batches["seconds"].notna().any():
        table["seconds"] = groups["seconds"].first().map(figure)
    table.insert(0, "batch", [f"{number} (amended)" if number in amended else str(number) for number in table.index])
    return table if sums["failed"].any() else table.drop(columns="failed")


def _calls(journal: Journal) -> dict[str, Any] | None:
    """Sum up a real oracle's times and failures, without reading its outputs."""
    pulls = pa.concat_tables(journal.blocks(["arm", "seconds", "attempts", "error"])).to_pandas()
    if pulls["seconds"].isna().all():
        return None
    failed = pulls.dropna(subset="error")
    causes = failed["error"].str.replace(
        r'(?s)^(?:arm ".*?", pull \d+(?: \(case ".*?"\))?: )?([^\n]{0,200}).*', r"\1", regex=True
    )
    return {
        "words": f"The median call took {figure(pulls['seconds'].median())} s, and 95% took at most"
        f" {figure(float(pulls['seconds'].quantile(0.95)))} s."
        f" {count(int((pulls['attempts'] > 1).sum()), 'pull', 'pulls')} needed a retry,"
        f" and {len(failed):,} failed.",
        "chart": latency(pulls["seconds"]),
        "errors": causes.groupby(failed["arm"].map(shorten)).value_counts().nlargest(20).rename("pulls").reset_index(),
    }
