"""The forms that a job's `arms` may take."""

from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from distbandit import limits
from distbandit.errors import InputError, shorten
from distbandit.reading.blocks import at
from distbandit.reading.tables import Dialect, read_table
from distbandit.spec.arms import arm_names
from distbandit.spec.options import File, frame_rows

Row = Mapping[Any, Any]


class ArmsTable(Dialect):
    """A table with a row for each arm. Its other columns are the arm's params."""

    table: File
    arm: str = "arm"

    def read(self) -> dict[str, dict[str, Any]]:
        table = read_table(self.table, [[self.arm]], self)
        cells = table.text(self.arm)
        try:
            names = arm_names(cells)
        except InputError as error:
            raise InputError(f"{self.table}: {error}") from None
        others = {name: table.values(name) for name in table.columns if name != table.find(self.arm)}
        others = {"label" if name.lower() == "label" else name: values for name, values in others.items()}
        return {name: {key: values[row] for key, values in others.items()} for row, name in enumerate(names)}


def _read(value: Any, info: ValidationInfo) -> Mapping[str, Row] | list[Row]:
    """Give the params by the arms' names, or in a list if the arms are still to be named."""
    if isinstance(value, str | Path):
        value = {"table": value}
    if isinstance(value, Mapping):
        if any(str(key).lower() == "table" and isinstance(item, str | Path) for key, item in value.items()):
            return ArmsTable.model_validate(value, context=info.context).read()
        return {name: _params(name, params) for name, params in zip(arm_names(value), value.values(), strict=True)}
    if (rows := frame_rows(value)) is not None:
        return _of_rows(rows, _index(value))
    if not hasattr(value, "__iter__"):
        raise ValueError("expected a list of names or of params, a mapping of names to params, or a table's path")
    items = list(islice(value, limits.ARMS + 1))
    if items and all(isinstance(item, Mapping) for item in items):
        return _of_rows(items, None)
    return {name: {} for name in arm_names(items)}


def _params(arm: str, params: Any) -> Row:
    if not isinstance(params, Mapping | None):
        raise at("expected the arm's params, as `key: value` pairs", arm)
    return params or {}


def _index(frame: Any) -> list[Any] | None:
    """Give a DataFrame's index if it names the rows, and does not just number them."""
    index = getattr(frame, "index", None)
    if index is None or (index.name is None and index.dtype.kind in "iu"):
        return None
    return list(index)


def _of_rows(rows: list[Row], index: list[Any] | None) -> dict[str, Row] | list[Row]:
    if column := next((key for row in rows for key in row if str(key).strip().lower() == "arm"), None):
        names = arm_names(row.get(column) for row in rows)
        return {name: {key: row[key] for key in row if key != column} for name, row in zip(names, rows, strict=True)}
    if index is None and all(isinstance(row.get("name"), str) for row in rows):
        index = [row["name"] for row in rows] if len({row["name"] for row in rows}) == len(rows) else None
    if index is not None:
        return dict(zip(arm_names(index), rows, strict=True))
    firsts = [first for row in rows if len(row) == 1 for first, each in row.items() if isinstance(each, Mapping | None)]
    if len(set(firsts)) == len(rows) > 1:
        raise ValueError(f'if "{shorten(str(firsts[0]))}" names an arm, give the arms as a mapping, with no dashes')
    return rows


GivenArms = Annotated[
    dict[str, dict[str, Any]],
    PlainValidator(_read, str | list[str] | list[dict[str, Any]] | ArmsTable | dict[str, dict[str, Any] | None]),
    PlainSerializer(lambda arms: arms),
]
