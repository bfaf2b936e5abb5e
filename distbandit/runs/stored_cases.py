"""`cases.parquet`: a run's cases and their order, and how those of another job are recognised among them."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import TypeAdapter

from distbandit.beliefs.arrays import Bools, Ints
from distbandit.core.prepared import PreparedJob
from distbandit.errors import InputError
from distbandit.reading.document import Document
from distbandit.spec.cases import Cases, CasesChoice
from distbandit.spec.content import keys_of, paired, told_apart
from distbandit.spec.order import Order, lots_by_row
from distbandit.store.folder import Folder
from distbandit.store.schemas import CASES, read_notes, with_notes

AT_ONCE = 20_000  # Cases. Writing them takes memory.


class Match(NamedTuple):
    """For each case of a job, the stored row that it is, or -1, and whether it is unchanged."""

    rows: Ints
    is_same: Bools
    new_columns: list[str]  # These make no case another.

    def unchanged(self, stored: int) -> Ints:
        """For each of so many stored rows, give the job's case that is the same, or -1."""
        cases = np.full(stored, -1)
        cases[self.rows[self.is_same]] = np.flatnonzero(self.is_same)
        return cases


class StoredCases(NamedTuple):
    """Format 2 kept no `columns`, and its digests are of whole rows, with their ids."""

    ids: list[str]
    digests: Ints
    lots: Ints
    order: Order
    columns: list[str] | None
    seeds_by_index: bool

    def match(self, cases: Cases) -> Match:
        """Know a case by its content, and an edited one by its id."""
        new_columns = self._new_columns(cases)
        digests = self._digests_of(cases, new_columns)
        names, stored_names = keys_of(cases.ids), keys_of(self.ids)
        rows = paired(
            [
                (digests ^ names, self.digests ^ stored_names),
                (told_apart(digests, cases.ids), told_apart(self.digests, self.ids)),
                (names, stored_names),
            ]
        )
        return Match(rows, (rows >= 0) & (self.digests[rows] == digests), new_columns)

    def _digests_of(self, cases: Cases, new_columns: list[str]) -> Ints:
        if self.columns is None:
            return cases.contents_without(new_columns)
        return cases.contents_without([cases.id_column, *new_columns]) if new_columns else cases.contents

    def _new_columns(self, cases: Cases) -> list[str]:
        columns = cases.columns
        if self.columns is not None:
            return [name for name in columns if name not in (*self.columns, cases.id_column)]
        first = Cases(cases.ids[:50], cases.rows[:50])
        guesses = [[], *([name] for name in columns), *(columns[end:] for end in range(1, len(columns)))]
        return max(guesses, key=lambda new: np.isin(first.contents_without(new), self.digests).sum())

    def lots_for(self, cases: Cases, seed: int) -> Ints:
        """Give a new run's lots, by which the cases that it shares with this one keep their order."""
        rows = self.match(cases).rows
        return np.where(rows >= 0, self.order.merged()[rows], cases.lots(seed))


def read(folder: Folder) -> StoredCases | None:
    info, table = folder.info(), folder.read_table("cases.parquet", CASES)
    roster, notes = info.get("roster", {}), read_notes(table)
    count = roster.get("cases", info.get("cases"))  # An amendment that was cut short may have left more rows.
    if roster and len(table) < count:
        raise InputError(f"{folder}: cases.parquet has lost rows that the run needs.")
    if not len(table := table[:count]):
        return None
    lots = table["lot"].to_numpy() if notes else lots_by_row(info["job"]["seed"], len(table))
    order = Order(lots, tuple(roster.get("added_at", ())), (info["job"].get("cases") or {}).get("repeats", 1))
    ids, digests = table["case"].to_pylist(), table["digest"].to_numpy()
    return StoredCases(ids, digests, lots, order, notes.get("columns"), notes.get("seeds_by_index", True))


def sources(info: dict[str, Any]) -> Iterator[Cases]:
    """Read the cases where the run had them, and then where its job file has them, as after a fetch from a cluster.

    Either may have changed since.
    """
    check = TypeAdapter[Cases](CasesChoice).validate_python
    if info["job"].get("cases"):
        with suppress(ValueError, OSError):
            yield check(info["job"]["cases"])
        with suppress(ValueError, OSError):
            if file := info.get("job_file"):
                keys = {key.lower(): value for key, value in Document(Path(file)).data.items()}
                yield check(keys.get("cases"), context={"folder": Path(file).parent})


def save(folder: Folder, prepared: PreparedJob) -> None:
    if not (cases := prepared.cases):
        return
    notes = {"columns": [name for name in cases.columns if name != cases.id_column]}
    schema = with_notes(CASES.empty_table(), notes | {"seeds_by_index": cases.seeds_by_index}).schema
    digests, lots = cases.contents, cases.lots(prepared.seed)
    with folder.replacing("cases.parquet") as file, pq.ParquetWriter(file, schema) as writer:
        for start in range(0, len(lots), AT_ONCE):
            part = slice(start, start + AT_ONCE)
            writer.write_table(pa.table([cases.ids[part], digests[part], lots[part]], schema=schema))


def in_stored_order(folder: Folder, prepared: PreparedJob) -> PreparedJob:
    """Give a run's cases the lots that it began with."""
    if not (cases := prepared.cases):
        return prepared
    if stored := read(folder):
        return prepared.with_cases(cases.with_lots(stored.lots, stored.seeds_by_index))
    if "code" in folder.info():  # It ended before its first pull.
        return prepared
    return prepared.with_cases(cases.with_lots(lots_by_row(prepared.seed, len(cases.ids)), seeds_by_index=True))
