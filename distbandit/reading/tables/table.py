"""A table with named columns, whose cells are read by local habits."""

import json
import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from distbandit.beliefs.arrays import Bools, Floats
from distbandit.errors import InputError, shorten
from distbandit.reading.blocks import Options
from distbandit.reading.tables.nested import ABSENT, reach, splits, unknown_column
from distbandit.reading.tables.numerals import readings

PLAIN_NUMBER = re.compile(r"(?!0\d)[-\d.,\seE+\u2212\uff0c-\uff0e]+")  # With no unit, and not a name like 007.
NO_DATA = re.compile(r"[-\u2010-\u2015\u2212]+|#?n/?a|nan|null|none|#div/0!|#value!", re.IGNORECASE)
UNSEEN = "\u200b\u2060\ufeff"  # Spaces of no width.
log = logging.getLogger("distbandit")

Row = tuple[int, list[Any]]  # The line, and the cells: text, numbers or None.


class Percentage(float):
    """A workbook's number that is shown as a percentage, as 0.07 is shown as 7%."""


class CellError(str):
    """A workbook's error, such as #N/A."""


def _names(given: Any) -> Any:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


class Dialect(Options):
    """What a user can say about a table where the file itself leaves doubt."""

    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    columns: Annotated[list[str], Field(min_length=1), BeforeValidator(_names, str | list[str])] | None = None
    rows_at: str | None = None


def too_many(source: str, most: int) -> InputError:
    return InputError(f"{source}: it has more than {most:,} rows, the limit. Take a sample of them.")


def fold(name: str) -> str:
    return re.sub(r"[\s_\-\ufeff\u200b]", "", name).casefold()


def has_layout(names: Iterable[str], layouts: Sequence[Sequence[str]]) -> bool:
    """Whether the names include every column of one of the layouts, or the column that it is nested in."""
    folded = set(map(fold, names))
    return any(all(any(fold(key) in folded for key, _ in splits(name)) for name in layout) for layout in layouts)


def as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip().strip(UNSEEN).strip().replace("\r\n", "\n")
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, bool | dict | list):
        return json.dumps(cell, default=str)
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_typed(cell: Any) -> str:
    """Unlike `as_text`, this keeps the spaces around text."""
    return cell.replace("\r\n", "\n") if isinstance(cell, str) else as_text(cell)


def _version(texts: list[str]) -> str | None:
    """Find a cell such as 3.10, alone or beside 3.9 or 3.11. In 0.50, or among prices, a last 0 only pads a number."""
    wholes = Counter(text.partition(".")[0] for text in set(texts))
    is_padded = len(wholes) > 1 and len({len(text.partition(".")[2]) for text in texts}) == 1
    lossy = (text for text in texts if re.fullmatch(r"[1-9]\d*\.[1-9]\d?0", text) and not is_padded)
    return next((text for text in lossy if wholes[text.partition(".")[0]] > 1 or len(wholes) <= 2), None)


def _at(index: int, rows: list[Row]) -> Iterator[Any]:
    return (cells[index] if index < len(cells) else None for _, cells in rows)


class Table:
    """Rows below a header. Columns are found in any letter case, and errors name the file and line.

    A name such as `reply.choices.0.text` leads into a column's nested values.
    """

    def __init__(
        self, source: str, header: list[str], rows: list[Row], separator: str | None, decimal: str | None
    ) -> None:
        self._source, self._header, self._rows = source, header, rows
        self._separator, self._decimal = separator, decimal
        self._all_rows = rows  # A nested column is still there when no row that was taken has it.

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def columns(self) -> list[str]:
        """The names of the columns, as the file has them."""
        return [name for name in self._header if name]

    def find(self, *names: str) -> str | None:
        """Give the file's spelling of the first of these columns that it has."""
        for name in names:
            if found := self._locate(name):
                index, inside = found
                return name if inside else self._header[index]
        return None

    def _locate(self, name: str) -> tuple[int, str] | None:
        """Give a column's place in the header, and the rest of its name if it is nested."""
        for key, inside in splits(name):
            alike = [column for column in self.columns if fold(column) == fold(key)]
            alike = [column for column in alike if column == key] or alike
            if len(alike) > 1:
                raise InputError(f'{self._source}: {len(alike)} columns are named "{key}". Keep one.')
            if alike:
                index = self._header.index(alike[0])
                if not inside or any(reach(cell, inside) is not ABSENT for cell in _at(index, self._all_rows)):
                    return index, inside
        return None

    def place(self, row: int) -> str:
        """Give `file:line` of a row, counted from 0."""
        return f"{self._source}:{self._rows[row][0]}"

    def take(self, rows: Iterable[int]) -> "Table":
        """Keep some of the rows."""
        table = copy(self)
        table._rows = [self._rows[row] for row in rows]
        return table

    def text(self, column: str, *, required: bool = True) -> list[str]:
        """Read a column as text, without the spaces around it."""
        values = [as_text(cell) for cell in self.cells(column)]
        if required:
            self.refuse_faults(column)
        if required and "" in values:
            raise InputError(f'{self.place(values.index(""))}: "{column}" is empty.')
        return values

    def refuse_faults(self, column: str) -> None:
        for row, cell in enumerate(self.cells(column)):
            if isinstance(cell, CellError):
                raise InputError(f'{self.place(row)}: "{column}" holds the error {cell}. Fix that cell, or clear it.')

    def without_dashes(self, *columns: str) -> "Table":
        """Empty the cells of these columns that say that there are no data."""
        table = copy(self)
        table._rows = [(line, list(cells)) for line, cells in self._rows]
        for column in columns:
            for (_, cells), text in zip(table._rows, self.text(column, required=False), strict=True):
                if NO_DATA.fullmatch(text) and (name := self.find(column)) in self._header:
                    cells[self._header.index(name)] = None
        return table

    def percentages(self, column: str) -> Bools:
        """Find the cells that are written or shown with a % sign."""
        return np.array([isinstance(cell, Percentage) or "%" in as_text(cell) for cell in self.cells(column)], bool)

    def numbers(self, column: str, *, whole: bool = False, required: bool = True) -> Floats:
        """Read a column as finite numbers. `whole` asks for counts; an empty cell that may be is NaN."""
        cells = self.cells(column)
        written = {cell: readings(cell) for cell in dict.fromkeys(cell for cell in cells if isinstance(cell, str))}
        mark = self._decimal or self._decimal_mark(column, written, whole)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                value = written[cell][mark] if isinstance(cell, str) else float(cell)
            except (KeyError, TypeError, OverflowError):
                value = math.nan
            is_valid = (value >= 0 and value.is_integer()) if whole else math.isfinite(value)
            if not is_valid and (required or as_text(cell)):
                found = f'"{shorten(as_text(cell))}"' if as_text(cell) else "empty"
                wanted = "a whole number of 0 or more" if whole else "a finite number"
                if isinstance(cell, str) and written[cell] and mark not in written[cell]:
                    wanted = f'a number with the decimal mark "{mark}", like the others'
                raise InputError(f'{self.place(row)}: "{column}" is {found}; expected {wanted}.')
            values[row] = value
        return values

    def values(self, column: str) -> list[Any]:
        """Read a column as numbers or truth values if all of it is so, and otherwise as it stands."""
        cells, texts = self.cells(column), self.text(column, required=False)
        filled = [text for text in texts if text]
        self.refuse_faults(column)
        if filled and all(text.lower() in ("true", "false") for text in filled):
            return [text.lower() == "true" if text else None for text in texts]
        are_numbers = filled and all(PLAIN_NUMBER.fullmatch(text) and readings(text) for text in filled)
        if are_numbers and (version := _version(filled)):
            log.warning(
                '%s: "%s" is kept as text, since a number would lose the last 0 of %s.', self._source, column, version
            )
        elif are_numbers:
            numbers = self.numbers(column, required=False)
            if np.nanmax(np.abs(numbers)) < 2**53:  # Longer ones are identifiers.
                kind = float if (np.nan_to_num(numbers) % 1).any() else int
                return [kind(number) if text else None for number, text in zip(numbers, texts, strict=True)]
        return [cell if isinstance(cell, dict | list) else text for cell, text in zip(cells, texts, strict=True)]

    def cells(self, column: str) -> list[Any]:
        """Read a column as the file has it. A row that lacks it gives None."""
        if (found := self._locate(column)) is None:
            rows = (cells for _, cells in self._all_rows)
            raise InputError(f"{self._source}: {unknown_column(column, self._header, rows)}")
        index, inside = found
        if not inside:
            return list(_at(index, self._rows))
        return [None if (value := reach(cell, inside)) is ABSENT else value for cell in _at(index, self._rows)]

    def _decimal_mark(self, column: str, written: dict[str, dict[str, float]], whole: bool) -> str:
        """Let the column settle what `1,234` means; failing that, its being counts, or the other columns."""
        if settled := next((marks for marks in written.values() if len(marks) == 1), None):
            return next(iter(settled))
        doubtful = [cell for cell, marks in written.items() if len(set(marks.values())) > 1]
        if not doubtful:
            return "."
        used = "," if "," in doubtful[0] else "."
        if whole and not all(written[cell][used].is_integer() for cell in doubtful):
            return "." if used == "," else ","
        if used == "." and self._separator in (",", None):
            return "."
        others = (readings(cell) for _, cells in self._rows[:1000] for cell in cells if isinstance(cell, str))
        if len(marks := {next(iter(found)) for found in others if len(found) == 1}) == 1:
            return marks.pop()
        if whole:
            return "." if used == "," else ","
        if used == "." and self._separator != ";":
            return "."
        raise InputError(
            f'{self.place(self.cells(column).index(doubtful[0]))}: "{column}" is "{doubtful[0]}", where "{used}"'
            ' could mark decimals or thousands. Set `decimal` to the decimal mark: "." or ",".'
        )
