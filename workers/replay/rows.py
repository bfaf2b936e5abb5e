"""The rows of a log's files, read as one table."""

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distbandit import Dialect, InputError, Table, read_table

OF_THE_FILE = ("file", "folder")  # Columns that every table has.
WORD = re.compile(r"[^\d{\[]+")


class Part(NamedTuple):
    """The rows of one file."""

    table: Table
    of_the_file: dict[str, str]


class Rows:
    """Each file keeps its own format, and a column that only some files have is empty in the others."""

    def __init__(self, parts: list[Part]) -> None:
        self._parts = parts

    @classmethod
    def read(cls, files: Mapping[Path, str], columns: list[str], dialect: Dialect) -> "Rows":
        layout = [column for column in columns if column.lower() not in OF_THE_FILE]
        return cls(
            [
                Part(read_table(file, [layout], dialect), {"file": name, "folder": file.parent.name})
                for file, name in files.items()
            ]
        )

    def __len__(self) -> int:
        return sum(len(part.table) for part in self._parts)

    def has(self, column: str) -> bool:
        return any(part.table.find(column) for part in self._parts)

    def place(self, row: int) -> str:
        for table, _ in self._parts:
            if row < len(table):
                break
            row -= len(table)
        return table.place(row)

    def keep(self, kept: Iterable[bool]) -> "Rows":
        """Keep the rows that are marked."""
        marks = iter(kept)
        return Rows(
            [Part(table.take(row for row in range(len(table)) if next(marks)), own) for table, own in self._parts]
        )

    def _is_read(self, table: Table, column: str, required: bool) -> bool:
        """A table that lacks a column is still asked for it if that is an error, since it words the error."""
        return bool(table.find(column)) or (required and len(table) > 0) or not self.has(column)

    def text(self, column: str, *, required: bool = True) -> list[str]:
        texts: list[str] = []
        for table, of_the_file in self._parts:
            if column.lower() in of_the_file and not table.find(column):
                texts += [of_the_file[column.lower()]] * len(table)
            elif self._is_read(table, column, required):
                texts += table.text(column, required=required)
            else:
                texts += [""] * len(table)
        return texts

    def numbers(self, column: str, *, whole: bool = False, required: bool = True) -> NDArray[np.float64]:
        return np.concatenate(
            [
                table.numbers(column, whole=whole, required=required)
                if self._is_read(table, column, required)
                else np.full(len(table), np.nan)
                for table, _ in self._parts
            ]
        )

    def _cells(self, column: str) -> list[Any]:
        return [
            cell
            for table, _ in self._parts
            for cell in (table.cells(column) if table.find(column) else [None] * len(table))
        ]

    def outputs(self, column: str) -> list[str]:
        """Read text with the spaces around it, and other data as JSON."""
        texts = self.text(column, required=False)
        return [cell if isinstance(cell, str) else text for cell, text in zip(self._cells(column), texts, strict=True)]

    def rewards(self, column: str, values: Mapping[str, float], *, required: bool) -> NDArray[np.float64]:
        """Read numbers, among which a word may stand for the one that `values` gives it."""
        texts, rewards, rest = self.text(column, required=False), np.full(len(self), np.nan), self
        if values:
            meant = {comparable(word): value for word, value in values.items()}
            rewards = np.array([meant.get(comparable(text), np.nan) for text in texts])
            rest = self.keep(np.isnan(rewards))
        try:
            rewards[np.isnan(rewards)] = rest.numbers(column, required=required)
        except InputError as error:
            if any(map(WORD.fullmatch, rest.text(column, required=False))):
                raise InputError(
                    f"{error} To give words their rewards, set `values`, as {{good: 1, bad: 0}}."
                ) from None
            raise
        return rewards

    def names(self, columns: list[str]) -> list[str]:
        """Name each row by its cells in these columns, of which the empty ones are left out."""
        if len(columns) == 1:
            return self._name_parts(columns[0], required=True)
        names: list[str] = []
        meanings: dict[str, tuple[str, ...]] = {}
        for row, parts in enumerate(zip(*(self._name_parts(each, required=False) for each in columns), strict=True)):
            names.append(name := ", ".join(filter(None, parts)))
            if not name:
                raise InputError(f"{self.place(row)}: {' and '.join(columns)} are empty.")
            if meanings.setdefault(name, parts) != parts:
                raise InputError(
                    f'{self.place(row)}: an earlier row with different values is also named "{name}".'
                    f" Add a column that tells them apart to [{', '.join(columns)}]."
                )
        return names

    def _name_parts(self, column: str, *, required: bool) -> list[str]:
        """Mappings that differ only in the order of their keys get the text of the first."""
        texts, first = self.text(column, required=required), dict[str, str]()
        return [
            first.setdefault(json.dumps(cell, sort_keys=True, default=str), text) if isinstance(cell, dict) else text
            for cell, text in zip(self._cells(column), texts, strict=True)
        ]


def comparable(text: str) -> str:
    """Let `1.0` match `1`, and `True` match `TRUE`."""
    with suppress(ValueError):
        if "." in text:
            return repr(float(text)).removesuffix(".0")
    return text.lower() if text.lower() in ("true", "false") else text
