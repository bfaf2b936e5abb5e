"""What a run's page holds. run.html lays it out."""

import html
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from distbandit.beliefs.measured import REWARD
from distbandit.core.batch import HISTORY
from distbandit.errors import shorten
from distbandit.present.decision import decide
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report import params
from distbandit.present.report.cells import cells
from distbandit.present.report.charts import Charts, latency
from distbandit.present.report.marks import marks
from distbandit.present.report.ranges import Axis, RangeTable, Row
from distbandit.present.report.style import COLOURS, LEADERS
from distbandit.present.report.trade_offs import trade_offs
from distbandit.present.wording import cause, count, figure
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
    page |= {"effects": params.grid_effects(board), "amendments": result.info.get("amendments", [])}
    page["params"] = params.first_arms(board)
    page["measures"] = [
        (board.title_of(name), name in board.asked_measures, _measure(board, name)) for name in board.shown_measures
    ]
    page["cells"] = cells(board, journal) if board.verdict.cells else None
    page["columns"] = result._told_columns
    page["trade_offs"] = trade_offs(board)
    if batches.empty:
        return page | {"charts": None}
    return page | {
        "charts": Charts(board, batches),
        "legend": list(zip(COLOURS, map(shorten, board.arms["label"][:LEADERS]), strict=False)),
        "batches": _batches(batches, result, board.amended),
        "calls": _calls(journal) if result.regret is None else None,
    }


def _leaderboard(board: Leaderboard) -> RangeTable:
    text = board.text(BOARD_BYTES // ROW_BYTES)
    if "lift" in text:
        text["lift"] = (text["lift"] + "\n" + text["lift's interval"]).str.strip()
    figures = text.drop(columns=["arm", "label", "95% interval", "lift's interval"], errors="ignore")
    rows, room = [], BOARD_BYTES
    for place, (arm, label, is_chosen) in enumerate(board.arms[["arm", "label", "chosen"]][: len(text)].to_numpy()):
        row = Row(
            name=shorten(label, 400),
            cells=figures.iloc[place].tolist(),
            span=text["95% interval"].iloc[place],
            arm=shorten(arm) if label != arm else "",
            colour=COLOURS[place] if place < LEADERS else "",
            is_chosen=is_chosen,
        )
        room -= ROW_BYTES + len(html.escape("".join([*row.cells, row.name, row.arm, row.span])).encode())
        if room < 0:
            break
        rows.append(row)
    axis = Axis(board.arms[["mean_low", "estimate", "mean_high"]][: len(rows)], board.unit, marks(board, REWARD))
    return axis.table(rows, list(figures.columns))


def _measure(board: Leaderboard, name: str) -> RangeTable:
    arms, unit = board.arms[:MEASURED_ROWS], board.unit_of(name)
    values = arms[[f"{name}_low", f"{name}_mean", f"{name}_high"]]
    rows = [
        Row(shorten(label, 200), [unit(mean)], unit.span(low, high), is_chosen=is_chosen)
        for label, is_chosen, (low, mean, high) in zip(arms["label"], arms["chosen"], values.to_numpy(), strict=True)
    ]
    return Axis(values, unit, marks(board, name)).table(rows, ["mean"])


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
    causes = failed["error"].map(lambda error: cause(error).partition("\n")[0][:200]).rename("error")
    return {
        "words": f"The median call took {figure(pulls['seconds'].median())} s, and 95% took at most"
        f" {figure(float(pulls['seconds'].quantile(0.95)))} s."
        f" {count(int((pulls['attempts'] > 1).sum()), 'pull', 'pulls')} needed a retry,"
        f" and {len(failed):,} failed.",
        "chart": latency(pulls["seconds"]),
        "errors": causes.groupby(failed["arm"].map(shorten)).value_counts().nlargest(20).rename("pulls").reset_index(),
    }
