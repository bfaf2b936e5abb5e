"""Assigning a list of people to a batch's arms."""

import logging
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbandit import limits
from distbandit.core import drawing
from distbandit.core.batch import Batch
from distbandit.errors import InputError
from distbandit.reading.tables import Dialect, Table, read_table
from distbandit.reading.text import read_bytes
from distbandit.runs.ledger import Ledger
from distbandit.store.schemas import DRAWN

log = logging.getLogger("distbandit")
RECIPIENT = ("recipient", "email", "email address", "id", "user", "user id", "customer", "customer id", "name", "phone")


def _read(path: Path, column: str | None, dialect: Dialect | None) -> Table:
    data = read_bytes(path, limits.TABLE_BYTES)
    try:
        return read_table(path, [[name] for name in ([column] if column else RECIPIENT)], dialect, data)
    except InputError as error:
        with suppress(InputError):  # A bare list, whose first line is plainly no header.
            table = read_table(path, [["recipient"]], dialect, data, header=["recipient"])
            if not column and re.search(r"[@\d]", table.text("recipient")[0]):
                return table
        raise InputError(f"{error} (--recipient names the column of recipients.)") from None


class Recipients:
    """The people who may be drawn for the next batch. `drawn.parquet` keeps a hash of each one who is."""

    def __init__(
        self, ledger: Ledger, path: Path, column: str | None, dialect: Dialect | None, skip_drawn: bool
    ) -> None:
        self._ledger, self._path, table = ledger, path, _read(path, column, dialect)
        if table.find("arm"):
            raise InputError(f'{path}: it has a column "arm" already. Remove or rename it.')
        names = table.text(column or table.find(*RECIPIENT) or "", required=skip_drawn)
        marks = drawing.marks(ledger.folder.info()["id"], names)
        drawn = ledger.folder.read_table("drawn.parquet", DRAWN)
        self._drawn = drawn.filter(pc.field("batch") < ledger.bandit.batch)
        kept = drawing.not_drawn(marks, self._drawn["mark"].to_numpy()) if skip_drawn else np.arange(len(table))
        if not len(kept):
            raise InputError(f"{path}: everyone in it was drawn before. Give another list, or leave out --skip-drawn.")
        if skip_drawn:
            log.info("Rows skipped, as drawn before or repeated: %s.", f"{len(table) - len(kept):,}")
        elif repeats := len(marks) - len(np.unique(marks)):
            log.warning("Rows of %s that repeat a recipient, and may get another arm: %s.", path, f"{repeats:,}")
        self._table, self._marks = table.take(kept), marks[kept]

    def __len__(self) -> int:
        return len(self._table)

    def remember(self) -> None:
        """The last draw for a batch is the one that counts."""
        self._ledger.folder.write_table("drawn.parquet", self._drawn)

    def assign(self, batch: Batch) -> tuple[list[str], list[list[object]]]:
        """Give the header and the rows of those who are drawn, each with an arm."""
        prepared = self._ledger.prepared
        places, arms = drawing.draw(prepared.seed, batch.number, batch.asked, len(self))
        if len(self) != batch.asked.sum():
            log.warning(
                "%s has %s people to draw from, and %s are assigned.", self._path, f"{len(self):,}", f"{len(arms):,}"
            )
        drawn = pa.table([np.full(len(places), batch.number), self._marks[places]], schema=DRAWN)
        self._drawn = pa.concat_tables([self._drawn, drawn])
        table = self._table.take(places)
        columns = [table.text(name, required=False) for name in table.columns]
        return [*table.columns, "arm"], [
            [*cells, prepared.arms[arm]] for *cells, arm in zip(*columns, arms, strict=True)
        ]
