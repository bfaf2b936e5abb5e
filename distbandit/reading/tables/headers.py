"""Reading a table under its own header, under the `columns` that a user names, or as a plain list."""

import logging
import re
from collections.abc import Iterator
from itertools import dropwhile
from typing import NamedTuple

from distbandit.errors import InputError, shorten
from distbandit.reading.tables.formats import SPREADSHEETS, WayToRead, suffix
from distbandit.reading.tables.table import Row, as_text, as_typed, fold
from distbandit.reading.tables.top_lines import (
    COMMENT,
    LONGEST_CELL,
    Line,
    first_of,
    from_header,
    top_lines,
    uncommented,
)

log = logging.getLogger("distbandit")
LISTS = (".txt", ".lst", ".list")
NAME_AND_COMMENT = re.compile(r"(\S+)\s+#.*")
SEPARATOR = re.compile(r"\t|[,;|](?!\s|\d{3}\b)")  # As no sentence has one.


class Headed(NamedTuple):
    header: list[str]
    way: WayToRead
    rows: Iterator[Row]


def under_header(ways: list[WayToRead], source: str) -> Headed:
    """Read a table whose columns are not known in advance. A header that is plainly a row of data is refused."""
    if ways and ways[0].is_named:
        return _under(ways[0], 0)
    tops = _tops(ways, source)
    way, top, lines = max(((*each, from_header(each[1])) for each in tops), key=lambda each: _fit(each[2]))
    is_sheet, whole = _is_sheet(way, source), top_lines(way.by_lines())
    if is_sheet and lines[0].width == 1 and not COMMENT.match(top[0].cells[0]) and top[0].is_comment:
        lines = top  # Its header is such as `#id`.
    header, first = lines[0], first_of(lines)
    if is_sheet:
        may_be_a_list = header.width == 1
    else:
        is_prose = not first.is_header and not any(SEPARATOR.search(line.cells[0]) for line in whole)
        may_be_a_list = not _fit(lines)[0] or (is_prose and first_of(uncommented(whole)).is_data)
    if may_be_a_list and _is_list(top if is_sheet else whole, is_sheet, source):
        return under_columns(ways, ["value"], source)
    if first.is_data:
        raise InputError(_in_doubt(header, source))
    if first.is_like_data and not first.is_header:
        log.warning("%s", _in_doubt(header, source))
    elif "" in header.cells[1 : header.width] and all(all(line.cells[: header.width]) for line in lines[1:]):
        log.warning("%s:%d: a column has no name, and is left out. Is this the header?", source, header.number)
    if len(header.cells) == 1 and way.separator:
        way = ways[0]
    # Spaces after a separator are layout only if the header has them too.
    names, way, rows = _under(way.skipping_spaces() if header.is_spaced else way, header.number)
    if header.width > 1:
        rows = _without_lone_comments(rows)
    elif top[0].is_comment and top[0] is not header:
        rows = (row for row in rows if not _is_comment(row))
    elif kept := [line for line in top[1:] if COMMENT.match(line.cells[0])]:
        log.warning("%s:%d: this is read as a row, since no comment stands above the header.", source, kept[0].number)
    return Headed(names, way, rows)


def under_columns(ways: list[WayToRead], columns: list[str], source: str) -> Headed:
    """Read a table that has no header, or whose header has just these names."""
    if ways and ways[0].is_named:
        return _under(ways[0], 0)
    tops = _tops(ways, source)
    for way, top in tops:
        for line in (top[0], from_header(top)[0]):
            if list(map(fold, line.cells[: line.width])) == [fold(name[:LONGEST_CELL]) for name in columns]:
                return _under(way.skipping_spaces() if line.is_spaced else way, line.number)._replace(header=columns)
    if len(columns) == 1 and not _is_sheet(ways[0], source):
        tops = _tops([ways[0].by_lines()], source)

    def is_comment(line: Line) -> bool:
        return line.is_comment or (len(columns) == 1 and bool(COMMENT.match(line.cells[0])))

    def fits(line: Line) -> bool:
        return line.width <= len(columns) <= len(line.cells)

    tops = [(way, [line for line in top if not is_comment(line)] or top) for way, top in tops]
    parted = [(way, top) for way, top in tops if len(top) > 1 and all(line.width > 1 for line in top)]
    way, top = max(parted or tops, key=lambda each: sum(map(fits, each[1])))
    for line in top:
        if line.width > len(columns) or (line is top[0] and not any(map(fits, top))):
            raise InputError(f"{source}:{line.number}: it has {line.width} cells, and `columns` names {len(columns)}.")
    if (first := first_of(top)).is_header and first.usual_names >= len(columns) / 2:
        log.warning("%s:%d: this looks like a header, but with `columns` it is read as a row.", source, top[0].number)
    if len(columns) == 1:
        return Headed(columns, way, _listed(way, _is_sheet(way, source)))
    way = way.skipping_spaces() if all(line.is_spaced for line in top) else way
    rows = dropwhile(lambda row: row[0] < top[0].number, way.rows())
    return Headed(columns, way, _without_lone_comments(rows))


def refuse_several_sheets(ways: list[WayToRead], source: str) -> None:
    if len(ways) > 1 and ways[0].sheet:
        raise InputError(f"{source}: the sheets {', '.join(str(way.sheet) for way in ways)} all fit. Set `sheet`.")


def _tops(ways: list[WayToRead], source: str) -> list[tuple[WayToRead, list[Line]]]:
    tops = [(way, top) for way in ways if (top := top_lines(way))]
    if not tops:
        for way in ways:
            list(way.rows())  # This raises what kept it from being read.
        raise InputError(f"{source}: the file is empty.")
    refuse_several_sheets([way for way, _ in tops], source)
    return tops


def _fit(lines: list[Line]) -> tuple[bool, int]:
    """The right separator parts most lines, and none into more cells than the header. Or else it parts that most."""
    columns, parted = len(lines[0].cells), sum(len(line.cells) > 1 for line in lines[1:])
    return lines[0].width > 1 and 2 * parted >= len(lines) - 1 and all(line.width <= columns for line in lines), columns


def _is_list(top: list[Line], is_sheet: bool, source: str) -> bool:
    """Whether a file of one column has no header."""
    lines, comments = from_header(top), [line for line in top if COMMENT.match(line.cells[0])]
    first, is_titled = first_of(lines), top[0] in comments
    if len(top) == 1 or (first.is_header and first.usual_names):
        return False
    if is_sheet:  # Sentences may be a survey's, so they are refused.
        return is_titled or (first.is_data and " " not in lines[0].cells[0] and not top[0].is_comment)
    if not first.is_data and SEPARATOR.search(lines[0].cells[0]):
        return False
    if comments or first.is_like_data or top[0].is_comment:
        return True
    if not first.weight and suffix(source) in LISTS:
        raise InputError(_in_doubt(lines[0], source))
    if not first.is_header:
        log.warning("%s", _in_doubt(lines[0], source))
    return False


def _listed(way: WayToRead, is_sheet: bool) -> Iterator[Row]:
    """Give the rows of a list. Only in a list that has comments is `#name` one too, and not a tag."""
    top = [line.cells[0] for line in top_lines(way)]
    has_comments = any(map(COMMENT.match, top[:1] if is_sheet else top))
    has_comments |= not is_sheet and top[0].startswith("#") and not top[-1].startswith("#")
    for line, cells in way.rows():
        text = as_text(cells[0]) if cells else ""
        if is_sheet and not has_comments:
            yield line, cells
        elif not (COMMENT.match(text) or (has_comments and re.fullmatch(r"#[^\n]*", text))):
            named = NAME_AND_COMMENT.fullmatch(text) if has_comments or " # " in text else None
            yield line, cells if way.sheet else [named[1] if named else text, *cells[1:]]


def _under(way: WayToRead, line: int) -> Headed:
    rows = dropwhile(lambda row: row[0] < line, way.rows())
    return Headed([as_typed(cell).strip() for cell in next(rows)[1]], way, rows)


def _is_comment(row: Row) -> bool:
    return bool(row[1] and COMMENT.match(as_text(row[1][0])))


def _without_lone_comments(rows: Iterator[Row]) -> Iterator[Row]:
    """Among several columns, only a row of one cell is a comment."""
    return (row for row in rows if len(row[1]) > 1 or not _is_comment(row))


def _is_sheet(way: WayToRead, source: str) -> bool:
    return bool(way.sheet) or suffix(source) in SPREADSHEETS


def _in_doubt(line: Line, source: str) -> str:
    names = f"its {line.width} columns" if line.width > 1 else "its column"
    return (
        f'{source}:{line.number}: "{shorten(", ".join(line.cells), 60)}" may be a row of data, and not a header. If the'
        f" file has no header, name {names} with `columns`. If this is the header, repeat its names in `columns`."
    )
