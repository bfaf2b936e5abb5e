"""Finding a table in a file that may have a title, empty rows and a row of totals."""

import logging
import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

import numpy as np

from distbandit import limits
from distbandit.errors import InputError, shorten
from distbandit.reading.tables.formats import WayToRead, ways_to_read
from distbandit.reading.tables.headers import refuse_several_sheets, under_columns
from distbandit.reading.tables.nested import is_nested, unknown_column
from distbandit.reading.tables.table import Dialect, Row, Table, as_text, fold, has_layout
from distbandit.reading.tables.top_lines import HEADER_WITHIN
from distbandit.reading.text import read_bytes

log = logging.getLogger("distbandit")
TOTAL = re.compile(r"\b((grand\W?|sub)?totals?|sum|summe|gesamt|gesamtergebnis|totale|totaal)\b", re.IGNORECASE)


class NoHeader(InputError):
    """No row names the columns that were asked for."""


def read_table(
    path: str | os.PathLike[str],
    layouts: Sequence[Sequence[str]],
    dialect: Dialect | None = None,
    data: bytes | None = None,
    header: list[str] | None = None,
) -> Table:
    """Read CSV, TSV, Excel, JSON, JSON Lines, YAML or Parquet.

    The header is the first row that has every column of one of the `layouts`. With `data` given,
    `path` only names the table in messages. `header` names the columns of a tab-separated file that has none.
    """
    source, dialect = str(path), dialect or Dialect()
    if data is None:
        data = read_bytes(Path(path), limits.TABLE_BYTES)
    ways = ways_to_read(data, source, dialect, layouts)
    if dialect.columns:
        columns, way, rest = under_columns(ways, dialect.columns, source)
        starts = [(way, chain([(0, columns)], rest))]
    elif header:
        starts = [(way, chain([(0, header)], way.skipping_spaces().rows())) for way in ways if way.separator == "\t"]
    else:
        starts = [(way, chain(way.skipping_spaces().rows())) for way in ways]

    seen: list[list[str]] = []
    found = [(header, way, rest) for way, rest in starts if (header := _find_header(way, rest, layouts, seen))]
    if not found:
        if len(layouts) == 1 and ways and ways[0].is_named:
            _refuse_unknown_nested(ways[0], layouts[0], source)
        raise _no_header(source, layouts, seen)
    refuse_several_sheets([way for _, way, _ in found], source)
    header, way, rest = max(found, key=lambda each: len(each[0]))
    rows = list(below(header, rest, way.separator, source))
    table = Table(source, header, rows, way.separator, dialect.decimal)
    if (row := _total(table, rows)) is not None:
        log.warning("%s: this row totals the others, so it is left out.", table.place(row))
        return table.take(other for other in range(len(table)) if other != row)
    return table


def below(header: list[str], rows: Iterable[Row], separator: str | None, source: str) -> Iterator[Row]:
    """Give the rows that are neither empty, nor the header again where two files were joined."""
    some = False
    for line, cells in rows:
        if separator and len(cells) > len(header) and any(map(as_text, cells[len(header) :])):
            raise InputError(
                f'{source}:{line}: {len(cells)} cells under {len(header)} columns. Quote text that holds "{separator}".'
            )
        if any(map(as_text, cells)) and (
            len(header) == 1
            or as_text(cells[0]).lstrip("\ufeff") != header[0]
            or list(map(as_text, cells))[1:] != header[1:]
        ):
            some = True
            yield line, cells
    if not some:
        raise InputError(f"{source}: there are no rows below the header.")


def _total(table: Table, rows: list[Row]) -> int | None:
    """Find a first or last row that alone is called a total, and holds the sum of some column."""
    if len(rows) < 3:
        return None
    for row in (len(rows) - 1, 0):
        for place, cell in enumerate(rows[row][1]):
            if (
                TOTAL.fullmatch(as_text(cell).rstrip(": "))
                and sum(cell in cells[place : place + 1] for _, cells in rows) == 1
            ):
                for name in table.columns:
                    with suppress(InputError):
                        numbers = table.numbers(name, required=False)
                        if numbers[row] and math.isclose(np.nansum(numbers) - numbers[row], numbers[row], rel_tol=1e-3):
                            return row
    return None


def _find_header(
    way: WayToRead, rows: Iterator[Row], layouts: Sequence[Sequence[str]], seen: list[list[str]]
) -> list[str] | None:
    try:
        for _, cells in islice(rows, HEADER_WITHIN):
            seen.append(names := [as_text(cell) for cell in cells])
            if has_layout(names, layouts):
                return names
    except InputError:
        if not way.separator:  # Text that is parted by the wrong separator may well not parse.
            raise
    return None


def _refuse_unknown_nested(way: WayToRead, layout: Sequence[str], source: str) -> None:
    rows = (cells for _, cells in way.rows())
    header = next(rows)
    for name in filter(is_nested, layout):
        if header and not has_layout(header, [[name]]):
            raise NoHeader(f"{source}: {unknown_column(name, header, rows)}")


def _no_header(source: str, layouts: Sequence[Sequence[str]], seen: list[list[str]]) -> InputError:
    wanted = {fold(name) for layout in layouts for name in layout}
    nearest = max(seen, key=lambda row: (len(wanted & set(map(fold, row))), sum(map(bool, row))), default=[])
    if not any(nearest):
        return InputError(f"{source}: the file is empty.")
    return NoHeader(
        f"{source}: no row names the columns {' or '.join('(' + ', '.join(layout) + ')' for layout in layouts[:3])}."
        f" The likeliest header is: {shorten(', '.join(filter(None, nearest)), 200)}."
        " If the file has no header, set `columns`."
    )
