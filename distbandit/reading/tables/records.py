"""A table whose columns are not known in advance, with every cell as it was typed."""

import json
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from distbandit import limits
from distbandit.errors import InputError
from distbandit.reading.tables.finding import HEADER_WITHIN, below, ways_to_read, widest
from distbandit.reading.tables.formats import Grid, Row
from distbandit.reading.tables.table import Dialect, Table, as_text
from distbandit.reading.text import read_bytes


class Records(NamedTuple):
    """Text files and workbooks give text. JSON and Parquet keep their own types."""

    table: Table
    rows: list[dict[str, Any]]


def read_records(path: Path, dialect: Dialect, most: int) -> Records:
    """Read a table under its first row that is no title, and refuse it as soon as it has more than `most` rows."""
    source, data = str(path), read_bytes(path, limits.TABLE_BYTES)
    for skip_spaces in (False, True):  # Spaces after a separator are layout only if the header has them too.
        found = [each for way in ways_to_read(data, source, dialect, skip_spaces) if (each := _headed(way))]
        if not found:
            raise InputError(f"{source}: the file is empty.")
        typed_header, way = widest(found, source)
        if not any(name.startswith(" ") for name in typed_header[1:]):
            break
    header = [name.strip() for name in typed_header]
    rows = list(islice(below(header, way, source), most + 1))
    if len(rows) > most:
        raise InputError(f"{source}: it has more than {most:,} rows, the limit.")
    table = Table(source, header, rows, way.separator, dialect.decimal)
    named = {table.find(name) or name: place for place, name in enumerate(header) if name}
    for name in named if way.sheet else ():
        table.refuse_faults(name)
    keep = _as_typed if way.separator or way.sheet else _as_json
    padded = (cells + [None] * (len(header) - len(cells)) for _, cells in rows)
    return Records(table, [{name: keep(cells[place]) for name, place in named.items()} for cells in padded])


def _headed(way: Grid) -> tuple[list[str], Grid] | None:
    top: list[Row] = []
    try:
        top += islice(way.rows, HEADER_WITHIN)
    except InputError as error:
        if not (way.separator and top):
            raise
        way = way._replace(rows=map(_raise, [error]))  # It matters only if this is the right separator.
    if (place := _below_titles(top)) is None:
        return None
    return list(map(_as_typed, top[place][1])), way._replace(rows=chain(top[place + 1 :], way.rows))


def _below_titles(top: list[Row]) -> int | None:
    """Find the header. Rows of one cell above it are titles, unless they may be a table of one column."""
    filled = [place for place, (_, cells) in enumerate(top) if any(map(as_text, cells))]
    wide = [place for place in filled if any(map(as_text, top[place][1][1:]))]
    if not (wide and top[0][0]):  # JSON and Parquet name their columns on line 0.
        return next(iter(filled), None)
    titles = [top[place][1] for place in filled if place < wide[0]]
    after_a_gap = filled[0] + len(titles) < wide[0]
    worded = len(titles) + len(wide) == len(filled) and all(" " in as_text(cells[0]) for cells in titles)
    return wide[0] if after_a_gap or worded or all(len(cells) > 1 for cells in titles) else filled[0]


def _raise(error: Exception) -> Row:
    raise error


def _as_typed(cell: Any) -> str:
    return cell.replace("\r\n", "\n") if isinstance(cell, str) else as_text(cell)


def _as_json(cell: Any) -> Any:
    if cell is None or isinstance(cell, str | int):
        return cell
    with suppress(AttributeError):
        return cell.decode(errors="replace")
    return json.loads(json.dumps(cell, default=str), parse_constant=lambda name: None)
