"""Turning a file's bytes into numbered rows. The content decides the format, and the name only where it cannot."""

import gzip
import io
import re
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import PurePath
from typing import Any, NamedTuple

from distbandit import limits
from distbandit.errors import InputError, unknown
from distbandit.reading.tables.delimited import delimited_rows, has_bare_quotes, whole_lines
from distbandit.reading.tables.json_rows import JsonRows
from distbandit.reading.tables.table import CellError, Dialect, Percentage, Row, fold, too_many
from distbandit.reading.tables.yaml_to_json import yaml_to_json
from distbandit.reading.text import read_at_most, to_utf8

NOT_DATA = {
    rb"version https://(git-lfs|hawser)\S+\s": "a Git LFS pointer, and not the data. Fetch them with `git lfs pull`",
    rb"(\S*\.git)?/annex/objects/\S+\s*\Z": "a git-annex pointer, and not the data. Fetch them with `git annex get`",
    rb"(?is)\s*(<!--.*?-->\s*)*+<(!doctype html|html[\s>]|head>|\?xml)": (
        "a web page (HTML or XML), and not a table. Download the raw file, or export it as CSV"
    ),
}
PREAMBLE = re.compile(rb"(\s|(#|//)[^\r\n]*)*+")
MAPPINGS = re.compile(rb"""\s*(\[\s*)?\{\s*["}]""")
JSON = re.compile(MAPPINGS.pattern + rb"""|\[\s*(["\[\]]|-?\d[\d.eE+-]*\s*,)""")
YAML = re.compile(  # A marker, a list, or keys of which one has a block under it.
    rb"%YAML|---[ \t]*[\r\n#]|-[ \r\n]"
    rb"|([\w.-]+: ++\S[^\r\n]*+\s++)*+[\w.-]+: *[\r\n]\s*+(#[^\r\n]*+\s++)*+(- |[\w.-]+:\s)"
)
LOOSE_YAML = re.compile(rb"[\[{]|[^\r\n]*:(\s|\Z)")
SPREADSHEETS, JSON_LINES, YAML_FILES = (".csv", ".tsv"), (".jsonl", ".ndjson"), (".yaml", ".yml")
JSON_FILES = (".json", *JSON_LINES)
DOCUMENTS = (*JSON_FILES, *YAML_FILES)


class WayToRead(NamedTuple):
    """One way to read a file: a sheet of a workbook, text parted by a separator, or rows that name their columns."""

    rows: Callable[..., Iterator[Row]]  # Each call starts at the top. Names of columns come first, as line 0.
    separator: str | None = None
    sheet: str | None = None
    lines: Callable[[], Iterator[Row]] | None = None  # The same text, with each line as one cell.

    @property
    def is_named(self) -> bool:
        return not (self.separator or self.sheet)

    def by_lines(self) -> "WayToRead":
        return self._replace(rows=self.lines) if self.lines else self

    def skipping_spaces(self) -> "WayToRead":
        return self._replace(rows=partial(self.rows, skip_spaces=True)) if self.separator else self


def suffix(source: str) -> str:
    return PurePath(source.lower().removesuffix(".gz")).suffix


def ways_to_read(
    data: bytes, source: str, dialect: Dialect, layouts: Sequence[Sequence[str]] = (), most: int = sys.maxsize
) -> list[WayToRead]:
    """List the ways that a file might be read. A format that can tell at once that it has too many rows does so."""
    if data.startswith(b"\x1f\x8b"):
        data = _gunzip(data, source)
    if data.startswith(b"PAR1"):
        if dialect.columns:
            raise InputError(f"{source}: Parquet names its own columns. Leave out `columns`.")
        ways = [WayToRead(partial(_parquet, data, source, most))]
    elif data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        ways = _chosen(_sheets(data, source), dialect.sheet, source)
    else:
        data = to_utf8(data, source, dialect.encoding)
        if language := _language(data[:10_000], source, dialect):
            try:
                document = yaml_to_json(data, source, most) if language == "YAML" else data
                is_lines = suffix(source) in JSON_LINES
                return [WayToRead(JsonRows(document, source, dialect, most).found(layouts, is_lines))]
            except InputError:  # Where a header is sought, what looked like a document may be a title above it.
                if not layouts or suffix(source) in DOCUMENTS or dialect.rows_at or MAPPINGS.match(data):
                    raise
        ways = _separated(data, source)
    if dialect.rows_at is not None:
        raise InputError(f"{source}: `rows_at` is for rows inside JSON or YAML, and this is neither. Leave it out.")
    return ways


def _language(head: bytes, source: str, dialect: Dialect) -> str | None:
    """Tell JSON and YAML from other text, and refuse what was saved in place of the data."""
    for pattern, what in NOT_DATA.items():
        if re.match(pattern, head):
            raise InputError(f"{source}: this is {what}.")
    start, kind = PREAMBLE.sub(b"", head, count=1), suffix(source)
    if kind in SPREADSHEETS:
        return "JSON" if MAPPINGS.match(head) else None
    is_named_yaml = kind in YAML_FILES
    if JSON.match(start) and (not is_named_yaml or re.match(rb'\s*(\[\s*)?\{\s*"', head)):
        return "JSON"
    if kind in JSON_FILES and re.match(rb'[\[{]|"(\\.|[^"\\])*+"\s*([\r\n]|\Z)', start):
        return "JSON"
    if YAML.match(start):
        return "YAML"
    return "YAML" if (is_named_yaml or dialect.rows_at) and (LOOSE_YAML.match(start) or not start) else None


def _separated(data: bytes, source: str) -> list[WayToRead]:
    declared = re.match(rb'"?sep=([ -~\t]|[\xc2-\xf4][\x80-\xbf]+)"?[ \t]*[\r\n]', data, re.IGNORECASE)
    marks = declared[1].decode() if declared else ",;\t|"
    lines, top = partial(whole_lines, data), 1 if declared else 0
    ways = []
    for mark in marks:
        is_bare = mark == "\t" and has_bare_quotes(data)
        ways.append(WayToRead(partial(delimited_rows, data, source, mark, top, is_bare), separator=mark, lines=lines))
    return ways


def _chosen(sheets: list[WayToRead], name: str | None, source: str) -> list[WayToRead]:
    chosen = [way for way in sheets if name is None or fold(str(way.sheet)) == fold(name)]
    if name is not None and not chosen:
        raise InputError(f"{source}: {unknown('sheet', name, [str(way.sheet) for way in sheets])}")
    return chosen


def _gunzip(data: bytes, source: str) -> bytes:
    try:
        data = read_at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), limits.TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{source}: the gzip file is damaged: {error}.") from None
    if len(data) > limits.TABLE_BYTES:
        raise InputError(f"{source}: unpacked, it is larger than the limit of {limits.TABLE_BYTES // 2**20} MB.")
    return data


def _parquet(data: bytes, source: str, most: int) -> Iterator[Row]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        if file.metadata.num_rows > most:
            raise too_many(source, most)
        yield 0, file.schema_arrow.names
        parts = (zip(*(each.to_pylist() for each in part.columns), strict=True) for part in file.iter_batches(1024))
        yield from enumerate((list(cells) for part in parts for cells in part), 1)
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source}: the Parquet file is damaged: {error}") from None


def _sheets(data: bytes, source: str) -> list[WayToRead]:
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
    return [WayToRead(partial(enumerate, rows, 1), sheet=name) for name, rows in sheets.items()]


def _mark_xlsx(data: bytes, sheets: dict[str, list[list[Any]]]) -> None:
    """Add what calamine leaves out: which cells hold errors, and which are shown as percentages."""
    import openpyxl

    with (
        warnings.catch_warnings(action="ignore"),
        closing(openpyxl.load_workbook(io.BytesIO(data), True, data_only=True)) as book,
    ):
        for name, rows in sheets.items():
            sheet = book[name]
            sheet.reset_dimensions()
            for row, cells in zip(rows, sheet.iter_rows(), strict=False):
                for place, cell in enumerate(cells[: len(row)]):
                    if cell.data_type == "e":
                        row[place] = CellError(cell.value)
                    elif isinstance(row[place], float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format or ""):
                        row[place] = Percentage(row[place])


def _mark_shares(rows: list[list[Any]]) -> None:
    """Take the numbers under a heading with a % sign for cells shown as percentages, if none is above 1."""
    for place, cells in enumerate(zip(*rows, strict=False)):
        numbers = {row: cell for row, cell in enumerate(cells) if isinstance(cell, float)}
        if any(isinstance(cell, str) and "%" in cell for cell in cells) and max(numbers.values(), default=2) <= 1:
            for row, number in numbers.items():
                rows[row][place] = Percentage(number)
