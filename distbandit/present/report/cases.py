"""What a report says of the arms' params, and of the cases that part the two best arms."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.errors import shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.ranges import Axis
from distbandit.present.wording import figure
from distbandit.reading.tables.table import as_text
from distbandit.runs.stored_keys import recorded_cases
from distbandit.spec.axes import ARMS
from distbandit.spec.grid import as_list, points
from distbandit.spec.secrets import Secrets
from distbandit.store.journal import Journal

MOST_VALUES, MOST_CASES, MOST_FIELDS = 12, 5, 8
LONGEST_OUTPUT, LONGEST_FIELD = 1500, 400  # Characters.


def grid_effects(board: Leaderboard) -> dict[str, Any] | None:
    """For each value of each param, give the average of its arms, and the range from the lowest to the highest."""
    aliases = board.roster.get("aliases", {})
    by_arm = {aliases.get(arm, arm): names for arm, names, _ in points(as_list(board.job.get("grid")))}
    estimates = board.arms.set_index("arm")["estimate"].reindex(list(by_arm)).dropna()
    values = pd.DataFrame([by_arm[arm] for arm in estimates.index], index=estimates.index)
    if not (params := [param for param in values.columns if values[param].nunique() > 1]):
        return None
    by_value = (estimates.groupby(values[param]).agg(["min", "mean", "max"]) for param in params)
    best = [each.sort_values("mean", ascending=board.sign < 0, kind="stable")[:MOST_VALUES] for each in by_value]
    table = pd.concat(best, keys=params)
    axis, unit = Axis(table, board.unit), board.unit
    rows = [
        {
            "name": shorten(value if param == ARMS else f"{param} = {value}", 200),
            "cells": [unit(mean), "best" if mean == top else unit.gap(abs(top - mean)).replace("percentage ", "")],
            "span": unit.span(low, high),
            "starts": value == table.loc[param].index[0],
        }
        for (param, value), low, mean, high in table.itertuples()
        for top in [table.loc[param]["mean"].iloc[0]]
    ]
    return {"rows": list(zip(rows, axis.bars(), strict=True)), "ticks": axis.labels}


def differences(board: Leaderboard, journal: Journal) -> dict[str, Any] | None:
    """Count the cases on which the leader and the runner-up differ, and give the widest gaps each way."""
    if not board.verdict.cells or board.runner_up is None:
        return None
    pair = [board.leader["arm"], board.runner_up["arm"]]
    pulls = _pulls(journal, ["arm", "case", "reward"], pair)
    rewards = pulls.pivot_table("reward", "case", "arm").reindex(columns=pair).dropna()
    gaps = board.sign * (rewards[pair[0]] - rewards[pair[1]])
    wins, losses = gaps[gaps > 0], gaps[gaps < 0]
    chosen = [*wins.nlargest(MOST_CASES).index, *losses.nsmallest(MOST_CASES).index]
    outputs = _pulls(journal, ["arm", "case", "reward", "output"], pair, chosen).set_index(["case", "arm"]).sort_index()
    cases, secrets = recorded_cases(board.result.info) if chosen else None, Secrets(board.job)
    rows = {case: secrets.hide_case(row) for case, row in cases.rows_of(chosen).items()} if cases else {}

    def side(case: str, arm: str) -> tuple[str, str]:
        """Of several repeats, show the one nearest to their mean."""
        repeats, mean = outputs.loc[[(case, arm)]], float(rewards[arm][case])
        output = repeats["output"].iloc[(repeats["reward"] - mean).abs().argmin()]
        return figure(mean) if board.unit.name in ("", "%") else board.unit(mean), _clipped(output)

    return {
        "names": [shorten(board.leader["label"], 200), shorten(board.runner_up["label"], 200)],
        "counts": (len(gaps), len(wins), len(losses)),
        "cases": [
            (shorten(case), gaps[case] > 0, _listed(rows.get(case, {})), [side(case, arm) for arm in pair])
            for case in chosen
        ],
    }


def params(board: Leaderboard) -> list[tuple[str, list[tuple[str, str]]]]:
    """Say what the first arms are."""
    if not board.job["arms"]:
        return []
    given = board.roster.get("arms", board.job["arms"])
    arms = [(shorten(arm, 200), _listed(given.get(arm, {}), "label")) for arm in board.arms["arm"][:MOST_VALUES]]
    return [arm for arm in arms if arm[1]]


def _listed(values: dict[str, Any], but: str = "") -> list[tuple[str, str]]:
    shown = [(name, value) for name, value in values.items() if name != but][:MOST_FIELDS]
    return [(shorten(name), shorten(as_text(value), LONGEST_FIELD)) for name, value in shown]


def _clipped(output: Any) -> str:
    return shorten(output, LONGEST_OUTPUT) if isinstance(output, str) else ""


def _pulls(journal: Journal, columns: list[str], arms: list[str], cases: list[str] | None = None) -> pd.DataFrame:
    wanted = pc.field("arm").isin(arms) & pc.field("reward").is_valid()
    if cases is not None:
        wanted &= pc.field("case").isin(pa.array(cases, pa.string()))
    frame: pd.DataFrame = pa.concat_tables(block.filter(wanted) for block in journal.blocks(columns)).to_pandas()
    return frame
