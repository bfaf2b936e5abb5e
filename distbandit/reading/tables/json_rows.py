"""Finding the rows in JSON: its lines, a list, or a mapping from ids to rows, at the top or further in."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from distbandit.errors import InputError, listed, shorten
from distbandit.reading.tables.json_cursor import Cursor
from distbandit.reading.tables.table import Dialect, Row, as_text, has_layout, too_many

log = logging.getLogger("distbandit")
TOP = "."  # The `rows_at` of a document itself.
FEW = 10  # Members of a mapping: enough to tell that they are alike.
OF_A_CASE = {"question", "q", "prompt", "input", "answer", "expected", "ideal"}  # Keys.
OF_ROWS = re.compile(r"(?i)(cases|tests|examples|samples|questions|instances|tasks|rows|records|items|data)$")
LIST_A_LINE = re.compile(rb"\s*+\[[^\n]*\][ \t\r]*\n\s*\[")


class Candidate(NamedTuple):
    """A place that may hold the rows: a list, or a mapping from ids to rows."""

    path: str
    size: int
    has_mappings: bool


class JsonRows:
    """The rows of a file. It is read once for their columns, and again for their cells."""

    def __init__(self, data: bytes, source: str, dialect: Dialect, most: int) -> None:
        self._data, self._source, self._dialect, self._most = data, source, dialect, most

    def found(self, layouts: Sequence[Sequence[str]], is_lines: bool) -> Callable[[], Iterator[Row]]:
        """Settle where the rows are. A lone mapping that has the columns of one of the `layouts` is a row itself."""
        try:
            path = self._dialect.rows_at
            if path is None and not LIST_A_LINE.match(self._data):
                path = self._only_place(layouts, is_lines)
            columns = self._columns(path)
            if not columns and self._dialect.rows_at:
                places = _in_order(self._places(self._start(), ""))
                hint = f"It has rows at {listed(places)}." if places else "Leave it out."
                raise InputError(
                    f'{self._source}: `rows_at` is "{shorten(str(path))}", where there are no rows. {hint}'
                )
        except RecursionError:
            raise InputError(f"{self._source}: its values are nested too deeply.") from None
        return partial(self._rows, path, columns)

    def _start(self) -> Cursor:
        cursor = Cursor(self._data, self._source)
        next(cursor.documents(), None)
        return cursor

    def _only_place(self, layouts: Sequence[Sequence[str]], is_lines: bool) -> str | None:
        """Give the one place that has rows, or None if each document is a row."""
        cursor = self._start()
        if cursor.opens != b"{" or is_lines:
            return TOP if cursor.opens == b"[" else None
        start, places = copy(cursor), self._places(cursor, "")
        if any(True for _ in cursor.documents()):
            return None
        keys = _keys(start) if layouts or len(places) < 3 else []
        if has_layout(keys, layouts):
            return None
        paths = _in_order(places)
        is_a_case = OF_A_CASE & (set(keys) - set(paths)) and TOP not in paths and not any(map(OF_ROWS.search, paths))
        if not places or is_a_case:
            if not layouts:
                log.warning("%s: it is read as one row. If the rows are inside it, set `rows_at`.", self._source)
            return None
        if len(places) == 1 and (places[0].has_mappings or len(keys) == 1 or OF_ROWS.search(paths[0])):
            return paths[0]
        way = "" if TOP in paths else f', or to "{TOP}" if the whole document is one row'
        raise InputError(f"{self._source}: its rows could be at {listed(paths)}. Set `rows_at` to their place{way}.")

    def _places(self, cursor: Cursor, path: str) -> list[Candidate]:
        """Move past a value, and list where it may hold rows."""
        if cursor.opens not in (b"{", b"["):
            cursor.skip()
            return []
        is_list = cursor.opens == b"["
        is_keyed = not is_list and _is_keyed(cursor)
        inner, size, has_mappings = [], 0, False
        for size, key in enumerate(cursor.members(), 1):
            if size > self._most:
                raise too_many(self._source, self._most)
            has_mappings = has_mappings or cursor.opens == b"{"
            if is_list or (is_keyed and size > FEW):
                cursor.value()
            else:
                inner += self._places(cursor, f"{path}.{key}" if path else key)
        if is_keyed:  # A few members that hold rows of their own may be parts, such as train and test.
            inner = [place for place in inner if place.has_mappings and size <= FEW]
        return [Candidate(path or TOP, size, has_mappings), *inner] if size and (is_list or is_keyed) else inner

    def _items(self, path: str | None) -> Iterator[tuple[int, Any]]:
        cursor = Cursor(self._data, self._source)
        for _ in cursor.documents():
            if path is None:
                yield cursor.line, cursor.value()
            else:
                yield from self._items_at(cursor, "" if path == TOP else path.removeprefix(TOP))

    def _items_at(self, cursor: Cursor, path: str) -> Iterator[tuple[int, Any]]:
        """A path that passes through a list goes on in each of its items."""
        if not path and (cursor.opens == b"[" or (cursor.opens == b"{" and _is_keyed(cursor))):
            is_keyed = cursor.opens == b"{"
            for key in cursor.members():
                line, item = cursor.line, cursor.value()
                yield line, _with_id(item, key) if is_keyed and isinstance(item, dict) else item
        elif not path and cursor.opens == b"{":
            yield cursor.line, cursor.value()
        elif cursor.opens in (b"{", b"["):
            is_list = cursor.opens == b"["
            for key in cursor.members():
                if is_list or f"{path}.".startswith(f"{key}."):
                    yield from self._items_at(cursor, path if is_list else path[len(key) + 1 :])
                else:
                    cursor.skip()
        else:
            cursor.skip()

    def _records(self, path: str | None) -> Iterator[tuple[int, dict[str, Any]]]:
        """Give each row as a mapping. Rows that share a line are numbered as if each had its own."""
        columns, last, are_mappings = self._dialect.columns, 0, None
        for line, item in self._items(path):
            last = max(line, last + 1)
            if item is None:
                continue
            are_mappings = isinstance(item, dict) if are_mappings is None else are_mappings
            if isinstance(item, dict) != are_mappings:
                wanted = "a mapping (a JSON object)" if are_mappings else "a value with no keys"
                raise InputError(f"{self._source}:{last}: expected {wanted}, like the rows above.")
            if are_mappings and columns:
                raise InputError(f"{self._source}: its rows name their own columns. Leave out `columns`.")
            if not are_mappings:
                names = columns or ["value"]
                cells = item if isinstance(item, list) and len(names) > 1 else [item]
                if len(cells) != len(names):
                    raise InputError(f"{self._source}:{last}: {len(cells)} cells, and `columns` names {len(names)}.")
                item = dict(zip(names, cells, strict=True))
            yield last, item

    def _columns(self, path: str | None) -> list[str]:
        columns: dict[str, Any] = {}
        for count, (_, record) in enumerate(self._records(path), 1):
            if count > self._most:
                raise too_many(self._source, self._most)
            columns |= record
        are_numbered = len(columns) > 2 and all(name.isdigit() for name in list(columns)[1:])
        if are_numbered and self._dialect.rows_at is None and path == TOP and self._start().opens == b"{":
            raise InputError(
                f'{self._source}: it seems to be saved column by column. Save it with pandas\' orient="records", or'
                f' set `rows_at` to "{shorten(path)}" if its keys are the ids of rows.'
            )
        return list(columns)

    def _rows(self, path: str | None, columns: list[str]) -> Iterator[Row]:
        yield 0, columns
        for line, record in self._records(path):
            yield line, list(map(record.get, columns))


def _in_order(places: list[Candidate]) -> list[str]:
    return [place.path for place in sorted(places, key=lambda place: (not place.has_mappings, -place.size))]


def _keys(cursor: Cursor) -> list[str]:
    """Move past a mapping, and give its keys."""
    keys = []
    for key in cursor.members():
        keys.append(key)
        cursor.skip()
    return keys


def _is_keyed(cursor: Cursor) -> bool:
    """Look ahead to see whether a mapping's values are rows: several mappings, which share a key."""
    cursor, shapes = copy(cursor), []
    for _ in islice(cursor.members(), FEW):
        if cursor.opens != b"{":
            return False
        shapes.append(set(_keys(cursor)))
    return len(shapes) > 1 and bool(set.intersection(*shapes))


def _with_id(row: dict[str, Any], key: str) -> dict[str, Any]:
    own = next((name for name in row if name.lower() == "id"), None)
    if own is None:
        return {"id": key} | row
    return row if as_text(row[own]) == key else {"key": key} | row
