"""The first lines of a table, and the one among them that stands where a header would."""

import re
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from distbandit.errors import InputError
from distbandit.reading.tables.formats import WayToRead
from distbandit.reading.tables.likeness import Likeness, likeness
from distbandit.reading.tables.table import as_text

HEADER_WITHIN = 100  # Rows.
LONGEST_CELL = 200
MOST_HEADINGS = 8  # Rows of several cells above a header.
COMMENT = re.compile(r"#+([ \t][^\n]*)?\Z")


class Line(NamedTuple):
    """A filled row near the top, with its cells cut short."""

    number: int
    cells: list[str]
    is_spaced: bool  # A space follows a separator.

    @property
    def width(self) -> int:
        return max(place for place, cell in enumerate(self.cells, 1) if cell)

    @property
    def is_comment(self) -> bool:
        """`# By us, today` is one, but not `#,question`."""
        if self.width == 1:
            return self.cells[0].startswith("#") and "\n" not in self.cells[0]
        return self.is_spaced and len(self.cells[0]) > 1 and bool(COMMENT.match(self.cells[0]))


def top_lines(way: WayToRead) -> list[Line]:
    top = []
    with suppress(InputError):  # It matters only if this is the right separator, and is then raised again.
        for number, cells in islice(way.rows(), HEADER_WITHIN):
            if any(texts := [as_text(cell)[:LONGEST_CELL] for cell in cells]):
                top.append(Line(number, texts, any(str(cell).startswith(" ") for cell in cells[1:])))
    return top


def first_of(lines: list[Line]) -> Likeness:
    """Compare the first line with the others."""
    return likeness(lines[0].cells, [line.cells for line in lines[1:]])


def uncommented(top: list[Line]) -> list[Line]:
    return [line for line in top if not line.is_comment] or top


def from_header(top: list[Line]) -> list[Line]:
    """Leave out comments, titles and rows of group headings."""
    lines = uncommented(top)
    above = top[: top.index(lines[0])][-1:]
    if above and len(above[0].cells) == len(lines[0].cells) > 1:
        first = first_of(lines)
        if first.is_like_data or first_of(above + lines).usual_names > first.usual_names:
            return above + lines  # The header is written as a comment.
    lines = lines[_titles(lines) :]
    places = range(1, min(len(lines) - 1, MOST_HEADINGS + 1)) if lines[0].width > 1 else ()
    return lines[next((place for place in places if _are_headings(lines[:place], lines[place:])), 0) :]


def _titles(lines: list[Line]) -> int:
    """Count the rows of one cell above the header, unless they may be a table of one column."""
    wide = [place for place, line in enumerate(lines) if line.width > 1]
    if not wide:
        is_set_apart = len(lines) > 2 and lines[0].number + 1 < lines[1].number == lines[2].number - 1
        return int(is_set_apart and " " in lines[0].cells[0] and first_of(lines[1:]).usual_names > 0)
    titles, table = lines[: wide[0]], lines[wide[0] :]
    after_a_gap = lines[0].number + len(titles) < table[0].number
    are_padded = all(len(line.cells) > 1 for line in titles)
    are_worded = all(" " in line.cells[0] for line in titles) or first_of(table).usual_names > 1
    return len(titles) if after_a_gap or are_padded or (are_worded and len(wide) == len(table)) else 0


def _are_headings(above: list[Line], table: list[Line]) -> bool:
    """Whether rows such as `Details,,Values` have gaps or repeats, above a row that has a name for each column."""
    if any(len(set(filter(None, line.cells))) >= sum(map(bool, table[0].cells)) for line in above):
        return False
    if (names := first_of(table)).is_like_data:
        return False
    is_full = all(line.width >= table[0].width and all(line.cells[: line.width]) for line in table)
    has_only_an_index = all(above[-1].cells[1:]) and not above[-1].cells[0]
    return names.usual_names > 1 or (names.weight > 0 and is_full and len(above) == 1 and not has_only_an_index)
