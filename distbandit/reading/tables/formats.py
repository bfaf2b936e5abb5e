"""Turning a file's bytes into numbered rows. The content decides the format, not the file's name."""

import csv
import gzip
import io
import json
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple

from distbandit import limits
from distbandit.errors import InputError
from distbandit.reading.text import decode

Row = tuple[int, list[Any]]  # The line, and the cells: text, numbers or None.


class Percentage(float):
    """A workbook's number that is shown as a percentage, as 0.07 is shown as 7%."""


class Fault(str):
    """A workbook's error, such as #N/A."""


class Grid(NamedTuple):
    """One way to read a file: a sheet of a workbook, or text parted by a separator."""

    rows: Iterator[Row]
    separator: str | None = None
    sheet: str | None = None


def grids(data: bytes, source: str, encoding: str | None, skip_spaces: bool) -> list[Grid]:
    """List the ways that a file might be read. Rows are parsed as they are taken."""
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data, source)
    if data.startswith(b"PAR1"):
        return [Grid(_parquet(data, source))]
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheets(data, source)
    text = decode(data, source, encoding)
    if re.match(r'\s*(\[\s*)?\{\s*["}]', text):
        return [Grid(_json(text, source))]
    declared = re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE)
    marks = declared[1] if declared else ",;\t|"
    return [Grid(_delimited(text, mark, source, skip_spaces), mark) for mark in marks]


def _gunzip(data: bytes, source: str) -> bytes:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: the gzip file is damaged: {error}.") from None
    if len(data) > limits.TABLE_BYTES:
        raise InputError(f"{source}: unpacked, it is larger than the limit of {limits.TABLE_BYTES // 2**20} MB.")
    return data


def _delimited(text: str, separator: str, source: str, skip_spaces: bool) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), 2**24))
    end = "\ue000"  # A last line of our own. It arrives inside a cell if a quote was left open.
    lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)", f"{text}\n{end}\n"))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=skip_spaces)
    line = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(f"{end}\n"):
                raise InputError(f"{source}:{line}: a quote opens here and is never closed.")
            if cells != [end]:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}:{line}: {error}. Is a quote left open?") from None


def _json(text: str, source: str) -> Iterator[Row]:
    records, line = [], 1
    try:
        if text.lstrip().startswith("["):
            records = list(enumerate(json.loads(text), 1))
        else:
            decoder, position = json.JSONDecoder(), 0
            for match in re.finditer(r"\S[^\r\n]*", text):
                if match.start() >= position:
                    line += text.count("\n", position, match.start())
                    record, position = decoder.raw_decode(text, match.start())
                    if text[position : match.end()].strip(" \t\r,"):
                        raise json.JSONDecodeError("expected one object a line", text, position)
                    records.append((line, record))
                    line += text.count("\n", match.start(), position)
    except json.JSONDecodeError as error:
        raise InputError(f"{source}:{error.lineno}: not valid JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}:{line}: the JSON is nested too deeply, or a number is too long.") from None
    for line, record in records:
        if not isinstance(record, dict):
            raise InputError(f"{source}:{line}: expected a JSON object.")
    columns = list({key: None for _, record in records for key in record})
    yield 0, columns
    for line, record in records:
        yield line, [record.get(column) for column in columns]


def _parquet(data: bytes, source: str) -> Iterator[Row]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source}: the Parquet file is damaged: {error}") from None
    yield 0, table.column_names
    parts = (zip(*(column.to_pylist() for column in part.columns), strict=True) for part in table.to_batches(2**16))
    yield from enumerate(map(list, chain.from_iterable(parts)), 1)


def _sheets(data: bytes, source: str) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(f"{source}: it cannot be opened as a workbook: {error}.") from None
    try:
        _mark_xlsx(data, sheets)
    except Exception:  # It is an older or another kind of workbook, whose formats cannot be read.
        for rows in sheets.values():
            _mark_shares(rows)
    return [Grid(enumerate(rows, 1), sheet=name) for name, rows in sheets.items()]


def _mark_xlsx(data: bytes, sheets: dict[str, list[list[Any]]]) -> None:
    """Add what calamine leaves out: which cells hold errors, and which are shown as percentages."""
    import openpyxl

    with (
        warnings.catch_warnings(action="ignore"),
        closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as book,
    ):
        for name, rows in sheets.items():
            (sheet := book[name]).reset_dimensions()
            for row, cells in zip(rows, sheet.iter_rows(), strict=False):
                for place, cell in enumerate(cells[: len(row)]):
                    if cell.data_type == "e":
                        row[place] = Fault(cell.value)
                    elif isinstance(row[place], float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format or ""):
                        row[place] = Percentage(row[place])


def _mark_shares(rows: list[list[Any]]) -> None:
    """Take the numbers under a heading with a % sign for cells shown as percentages, if none is above 1."""
    for place, cells in enumerate(zip(*rows, strict=False)):
        numbers = {row: cell for row, cell in enumerate(cells) if isinstance(cell, float)}
        if any(isinstance(cell, str) and "%" in cell for cell in cells) and max(numbers.values(), default=2) <= 1:
            for row, number in numbers.items():
                rows[row][place] = Percentage(number)
