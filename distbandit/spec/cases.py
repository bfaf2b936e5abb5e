"""A test set: the cases that every arm is tried on."""

import copy
import hashlib
import re
from array import array
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo, model_validator

from distbandit import limits
from distbandit.beliefs.arrays import Ints
from distbandit.errors import shorten
from distbandit.reading.document import as_written
from distbandit.reading.packed import Lazy
from distbandit.reading.tables import Dialect
from distbandit.reading.tables.records import read_records
from distbandit.reading.tables.table import as_text
from distbandit.spec.content import as_sorted_json, key_of, keys_of, mixed, told_apart
from distbandit.spec.options import File, Whole, frame_rows, plain_data
from distbandit.spec.order import Order, lots_by_row

Case = dict[str, Any]
MOST_NAMED = 12  # Columns, in a summary.


class CasesSource(Dialect):
    """A `table` with a row for each case, or the `rows` themselves. Each arm may meet a case `repeats` times.

    With `sample`, the cases stand for more like them, and the answer is about those.
    """

    table: File | None = None
    rows: Any = None
    id: str | None = None
    repeats: Annotated[Whole, Field(ge=1, le=limits.REPEATS)] = 1
    sample: bool = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.rows is None):
            raise ValueError("give either `table`, a file, or `rows`, a list")
        return self


@dataclass(frozen=True)
class Cases:
    """The cases of a job, or of a recorded matrix. Those of a large file are packed, and unpacked as they are read."""

    ids: Sequence[str] = field(repr=False)
    rows: Sequence[Case] = field(default_factory=list, repr=False)
    source: CasesSource | None = None
    added_at: tuple[int, ...] = ()  # The first row of each layer of cases that a run was given later.
    id_column: str | None = None
    stored_lots: Ints | None = field(default=None, repr=False, compare=False)  # Those of a run, in place of new ones.
    seeds_by_index: bool = False  # As in a run that began in format 2.

    @property
    def repeats(self) -> int:
        return self.source.repeats if self.source else 1

    @property
    def is_sample(self) -> bool:
        return self.source is not None and self.source.sample

    @property
    def columns(self) -> list[str]:
        rows = self.rows[:1] if self.source and self.source.table else self.rows
        return list({name: 0 for row in rows for name in row})

    @property
    def summary(self) -> str:
        """Say what was read, so that a file that was misread is seen at once."""
        table, columns = self.source.table if self.source else None, self.columns
        names = [_one_line(name, 40) for name in columns[:MOST_NAMED]]
        if len(columns) > MOST_NAMED:
            names.append(f"{len(columns) - MOST_NAMED:,} more")
        cases = "1 case" if len(self.ids) == 1 else f"{len(self.ids):,} cases"
        read = f"Read {cases} from {_one_line(table.name, 80) if table else 'the job'}"
        if len(names) < 2:
            return f"{read}, with the column {names[0]}." if names else f"{read}."
        return f"{read}, with the columns {', '.join(names[:-1])} and {names[-1]}."

    @property
    def pulls(self) -> int:
        """The most pulls that one arm can have."""
        return len(self.ids) * self.repeats

    @property
    def layers(self) -> list[int]:
        """The same for the first cases, and for each layer that was added."""
        return [(end - start) * self.repeats for start, end in pairwise([0, *self.added_at, len(self.ids)])]

    @cached_property
    def contents(self) -> Ints:
        """A key for each row, without its id."""
        return self.contents_without([self.id_column])

    def contents_without(self, columns: Collection[str | None]) -> Ints:
        if not self.rows:
            return np.full(len(self.ids), key_of({}))
        return keys_of({name: row[name] for name in row if name not in columns} for row in self.rows)

    @cached_property
    def keys(self) -> Ints:
        """The same, with the id where only that tells cases apart."""
        return told_apart(self.contents, self.ids)

    def lots(self, seed: int) -> Ints:
        """Give the numbers that put the cases in order. A case's own follows from its content and the seed alone."""
        if self.stored_lots is not None:
            return self.stored_lots
        return mixed(self.keys, seed) if self.rows else lots_by_row(seed, len(self.ids))

    def order(self, seed: int) -> Order:
        return Order(self.lots(seed), self.added_at, self.repeats)

    def arranged(self, ids: list[str], added_at: Sequence[int]) -> "Cases":
        """Put the cases in the order in which a run came by them."""
        places = {case: place for place, case in enumerate(self.ids)}
        rows = Lazy(self.rows.__getitem__, array("I", [places[case] for case in ids if self.rows]))
        return replace(self, ids=ids, rows=rows if isinstance(self.rows, Lazy) else list(rows), added_at=(*added_at,))

    def with_lots(self, lots: Ints, seeds_by_index: bool = False) -> "Cases":
        other = copy.copy(self)  # This keeps what is cached.
        other.__dict__.update(stored_lots=lots, seeds_by_index=seeds_by_index)
        return other

    @cached_property
    def digest(self) -> str:
        """Sum up what the oracle is given, however the file was saved."""
        digest = hashlib.sha256()
        for case in zip(self.ids, self.rows, strict=True):
            digest.update(as_sorted_json(case).encode())
        return digest.hexdigest()[:16]


def _one_line(name: str, most: int) -> str:
    """Write a name for a sentence. It is quoted unless it is plain, and nothing in it can steer a terminal."""
    name = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in shorten(name, most))
    return name if re.fullmatch(r"[\w.-]+", name) else f'"{name}"'


def _read(value: Any, info: ValidationInfo) -> Cases:
    if isinstance(value, Cases):
        return value
    if isinstance(value, str | Path):
        value = {"table": value}
    elif not isinstance(value, Mapping):
        value = {"rows": value}
    source = CasesSource.model_validate(value, context=info.context)
    if source.table:
        rows, lines, column, ids = read_records(source.table, source, source.id, limits.CASES)
    else:
        if source.columns or source.rows_at:
            raise ValueError("`columns` and `rows_at` are for a `table`. Leave them out when you give `rows`")
        rows = _listed(source.rows)
        column = source.id or next((key for row in rows for key in row if key.lower() == "id"), None)
        ids = [as_text(row.get(column)) for row in rows] if column else []
    if (row := _first_bad(ids)) is not None:
        place = f"{source.table}:{lines[row]}" if source.table else f"case number {row + 1}"
        fault = f'repeats "{shorten(ids[row])}"' if ids[row] else "is empty"
        raise ValueError(f'{place}: "{column}" {fault}. Each case needs its own id; `id` names the column')
    if not ids:
        numbers = Lazy(str, range(1, len(rows) + 1))
        ids = numbers if isinstance(rows, Lazy) else list(numbers)
    return Cases(ids, rows, source.model_copy(update={"rows": None}), id_column=column)


def _first_bad(ids: Sequence[str]) -> int | None:
    """Find an id that is empty or repeats. Only those whose hashes meet are held as text."""
    hashes = np.fromiter(map(hash, ids), np.int64, len(ids))
    ordered = np.sort(np.append(hashes, hash("")))
    seen = {""}
    for row in map(int, np.flatnonzero(np.isin(hashes, ordered[1:][ordered[1:] == ordered[:-1]]))):
        if ids[row] in seen:
            return row
        seen.add(ids[row])
    return None


def _listed(items: Any) -> list[Case]:
    if (rows := frame_rows(items)) is not None:
        items = rows
    if isinstance(items, str | Mapping) or not hasattr(items, "__iter__"):
        raise ValueError("expected a list of cases, or a table's path")
    listed = list(islice(items, limits.CASES + 1))
    if not 1 <= len(listed) <= limits.CASES:
        raise ValueError(f"there are more than {limits.CASES:,} cases, the limit" if listed else "there are no cases")
    return [plain_data(as_written(item if isinstance(item, Mapping) else {"value": item})) for item in listed]


def _write(cases: Cases, info: SerializationInfo) -> dict[str, Any]:
    assert cases.source
    written = cases.source.model_dump(mode="json", context=info.context)
    return written if cases.source.table else written | {"rows": list(cases.rows)}


CasesChoice = Annotated[Cases, PlainValidator(_read, str | list[Any] | CasesSource), PlainSerializer(_write)]
