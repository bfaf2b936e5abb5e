"""The first lines of a table, and the one among them that stands where a header would."""

import re
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from distbandit.errors import InputError
from distbandit.reading.tables.formats import Grid
from distbandit.reading.tables.likeness import USUAL, header_evidence
from distbandit.reading.tables.table import as_text

HEADER_WITHIN = 100  # Rows.
LONGEST_CELL = 200
COMMENT = re.compile(r"#+(\s|$)")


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
            return self.cells[0].startswith("#")
        return self.is_spaced and bool(COMMENT.match(self.cells[0]))


def top_lines(way: Grid) -> list[Line]:
    top = []
    with suppress(InputError):  # It matters only if this is the right separator, and is then raised again.
        for number, cells in islice(way.rows(), HEADER_WITHIN):
            if any(texts := [as_text(cell)[:LONGEST_CELL] for cell in cells]):
                top.append(Line(number, texts, any(str(cell).startswith(" ") for cell in cells[1:])))
    return top


def evidence(lines: list[Line]) -> int:
    """Weigh whether the first line is the header of the others."""
    return header_evidence(lines[0].cells, [line.cells for line in lines[1:]])


def from_header(top: list[Line]) -> list[Line]:
    """Leave out comments, titles and a row of group headings."""
    lines = [line for line in top if not line.is_comment] or top
    above = top[: top.index(lines[0])][-1:]
    if above and len(above[0].cells) == len(lines[0].cells) > 1 and evidence(above + lines) >= USUAL > evidence(lines):
        return above + lines  # The header is written as a comment.
    lines = lines[_titles(lines) :]
    while len(lines) > 2 and _heads_groups(lines):
        del lines[0]
    return lines


def _titles(lines: list[Line]) -> int:
    """Count the rows of one cell above the header, unless they may be a table of one column."""
    wide = [place for place, line in enumerate(lines) if line.width > 1]
    if not wide:
        is_set_apart = len(lines) > 2 and lines[1].number > lines[0].number + 1
        return int(is_set_apart and evidence(lines[1:]) >= USUAL > evidence(lines))
    titles, table = lines[: wide[0]], lines[wide[0] :]
    after_a_gap = lines[0].number + len(titles) < table[0].number
    are_padded = all(len(line.cells) > 1 for line in titles)
    are_worded = all(" " in line.cells[0] for line in titles) or evidence(table) >= 2 * USUAL
    return len(titles) if after_a_gap or are_padded or (are_worded and len(wide) == len(table)) else 0


def _heads_groups(lines: list[Line]) -> bool:
    """Whether a row such as `Details,,Values` has gaps or repeats, where the next row has a name for each column."""
    groups, names = ([cell for cell in line.cells if cell] for line in lines[:2])
    if lines[0].width == 1 or len(set(groups)) >= len(names) or len(set(names)) < len(names):
        return False
    upper, lower = evidence(lines), evidence(lines[1:])
    if len(set(groups)) < len(groups):
        return lower > 0
    if "" not in lines[0].cells[1 : lines[0].width]:
        return lower > max(upper, 0)
    return lower >= USUAL or (min(upper, lower) >= 0 and upper < 2 * USUAL)
