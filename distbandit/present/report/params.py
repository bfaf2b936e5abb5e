"""What a report says of the arms' params."""

from typing import Any

import pandas as pd

from distbandit.errors import shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.ranges import Axis, RangeTable, Row
from distbandit.reading.tables.table import as_text
from distbandit.spec.axes import ARMS
from distbandit.spec.grid import as_list, points

MOST_VALUES, MOST_PARAMS = 12, 8
LONGEST_VALUE = 400  # Characters.


def grid_effects(board: Leaderboard) -> RangeTable | None:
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
        Row(
            name=shorten(value if param == ARMS else f"{param} = {value}", 200),
            cells=[unit(mean), "best" if mean == top else unit.gap(abs(top - mean)).replace("percentage ", "")],
            span=unit.span(low, high),
            starts_group=value == table.loc[param].index[0],
        )
        for (param, value), low, mean, high in table.itertuples()
        for top in [table.loc[param]["mean"].iloc[0]]
    ]
    return axis.table(rows, ["average", "behind by"])


def first_arms(board: Leaderboard) -> list[tuple[str, list[tuple[str, str]]]]:
    """Say what the first arms are."""
    if not board.job["arms"]:
        return []
    given = board.roster.get("arms", board.job["arms"])
    arms = [(shorten(arm, 200), _listed(given.get(arm, {}))) for arm in board.arms["arm"][:MOST_VALUES]]
    return [arm for arm in arms if arm[1]]


def _listed(values: dict[str, Any]) -> list[tuple[str, str]]:
    shown = [(name, value) for name, value in values.items() if name != "label"][:MOST_PARAMS]
    return [(shorten(name), shorten(as_text(value), LONGEST_VALUE)) for name, value in shown]
