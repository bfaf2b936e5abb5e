"""A table whose columns are not known in advance, with every cell as it was typed, in little memory."""

import json
import logging
import math
from array import array
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from distbandit import limits
from distbandit.errors import InputError, unknown
from distbandit.reading.packed import Lazy, Packer
from distbandit.reading.tables.delimited import QUOTE_HINT
from distbandit.reading.tables.finding import below
from distbandit.reading.tables.formats import suffix, ways_to_read
from distbandit.reading.tables.headers import under_columns, under_header
from distbandit.reading.tables.table import CellError, Dialect, Table, as_text, as_typed, too_many
from distbandit.reading.text import read_bytes

log = logging.getLogger("distbandit")
SMALL = 2**20  # Bytes. Up to this size, the rows are a plain list.


class Records(NamedTuple):
    """Text files and workbooks give text. JSON, YAML and Parquet keep their own types."""

    rows: Sequence[dict[str, Any]]
    lines: Sequence[int]
    id_column: str | None
    ids: Sequence[str]  # The text of that column, if there is one.


def read_records(path: Path, dialect: Dialect, id_column: str | None, most: int) -> Records:
    """Read a table, and refuse it as soon as it has more than `most` rows. Ids are in `id_column`, or else in `id`."""
    with suppress(MemoryError):  # The error is raised below, when what was read has been let go.
        return _read(path, dialect, id_column, most)
    raise InputError(f"{path}: there is not enough memory to read it. Take a sample of its rows, or fewer columns.")


def _read(path: Path, dialect: Dialect, id_column: str | None, most: int) -> Records:
    source = str(path)
    ways = ways_to_read(read_bytes(path, limits.TABLE_BYTES), source, dialect, most=most)
    header, way, found = under_columns(ways, dialect.columns, source) if dialect.columns else under_header(ways, source)
    if not any(header):
        raise InputError(f"{source}: the file is empty.")
    table = Table(source, header, [], way.separator, dialect.decimal)
    named = {table.find(name) or name: place for place, name in enumerate(header) if name}
    if (column := table.find(id_column or "id")) is None and id_column:
        raise InputError(f"{source}: {unknown('column', id_column, table.columns)}")
    keep = _as_json if way.is_named else as_typed
    is_tsv = way.separator == "\t" or bool(way.separator and suffix(source) == ".tsv")
    rows, ids, lines = Packer(), Packer(), array("I")
    for line, cells in below(header, found, way.separator, source):
        if len(lines) == most:
            raise too_many(source, most)
        if is_tsv and any("\n" in cell and ("\t" in cell or len(header) == 1) for cell in cells):
            log.warning("%s:%d: a quote here makes one cell of several lines. %s", source, line, QUOTE_HINT)
            is_tsv = False  # Once is enough.
        cells = cells + [None] * (len(header) - len(cells))
        if way.sheet and any(isinstance(cell, CellError) for cell in cells):
            for name in named:
                Table(source, header, [(line, cells)], None, None).refuse_faults(name)
        rows.add([keep(cells[place]) for place in named.values()])
        lines.append(line)
        if column:
            ids.add(as_text(cells[named[column]]))
    records = Lazy(partial(_record, list(named)), rows.finish())
    if rows.size <= SMALL:
        return Records(list(records), lines, column, list(ids.finish()))
    return Records(records, lines, column, ids.finish())


def _record(columns: list[str], cells: list[Any]) -> dict[str, Any]:
    return dict(zip(columns, cells, strict=True))


def _as_json(cell: Any) -> Any:
    if cell is None or isinstance(cell, str | int):
        return cell
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return json.loads(json.dumps(cell, default=str), parse_constant=lambda name: None)
