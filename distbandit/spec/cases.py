"""A test set: the cases that every arm is tried on."""

import hashlib
import json
import re
from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, pairwise
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo, model_validator

from distbandit import limits
from distbandit.beliefs.arrays import Ints
from distbandit.errors import shorten
from distbandit.policies import streams
from distbandit.reading.document import as_written
from distbandit.reading.packed import Lazy
from distbandit.reading.tables import Dialect
from distbandit.reading.tables.records import read_records
from distbandit.reading.tables.table import as_text
from distbandit.spec.options import File, Whole, plain_data

Case = dict[str, Any]
MOST_NAMED = 12  # Columns, in a summary.
as_sorted_json = json.JSONEncoder(sort_keys=True).encode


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

    @property
    def repeats(self) -> int:
        return self.source.repeats if self.source else 1

    @property
    def is_sample(self) -> bool:
        return self.source is not None and self.source.sample

    @property
    def summary(self) -> str:
        """Say what was read, so that a file that was misread is seen at once."""
        table = self.source.table if self.source else None
        columns = list(self.rows[0]) if table else list({name: 0 for row in self.rows for name in row})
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
        return [(end - start) * self.repeats for start, end in self._spans]

    @property
    def _spans(self) -> list[tuple[int, int]]:
        return list(pairwise([0, *self.added_at, len(self.ids)]))

    def shuffled(self, seed: int) -> Callable[[ArrayLike], Ints]:
        """Give the function from a pull's index to its row, which is the same for every arm, and stays so.

        Indexes go round the shuffled rows of the first layer, and then round those of the next.
        """
        # NumPy keeps a bit generator's raw stream the same in every version, which it does not promise of a shuffle.
        lots, (first, end) = (
            np.random.PCG64(streams.key(seed, "cases")).random_raw(len(self.ids)),
            np.array(self._spans).T,
        )
        order = np.concatenate([start + np.argsort(lots[start:stop], kind="stable") for start, stop in self._spans])

        def rows(indexes: ArrayLike) -> Ints:
            indexes = np.asarray(indexes, np.int64)
            layer = np.searchsorted(first * self.repeats, indexes, "right") - 1
            found: Ints = order[first[layer] + (indexes - first[layer] * self.repeats) % (end - first)[layer]]
            return found

        return rows

    def arranged(self, ids: list[str], added_at: Sequence[int]) -> "Cases":
        """Put the cases in the order in which a run came by them."""
        places = {case: place for place, case in enumerate(self.ids)}
        rows = Lazy(self.rows.__getitem__, array("I", [places[case] for case in ids if self.rows]))
        return Cases(ids, rows if isinstance(self.rows, Lazy) else list(rows), self.source, tuple(added_at))

    def rows_of(self, ids: Iterable[str]) -> dict[str, Case]:
        wanted = set(ids)
        return {case: self.rows[row] for row, case in enumerate(self.ids) if case in wanted}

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
            raise ValueError("`columns` and `rows_at` are for a `table`. Leave them out beside `rows`")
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
    return Cases(ids, rows, source.model_copy(update={"rows": None}))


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
    if hasattr(items, "to_json") and hasattr(items, "columns"):  # A DataFrame.
        items = items.astype(object).where(items.notna(), None).to_dict("records")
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
