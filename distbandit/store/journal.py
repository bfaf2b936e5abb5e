"""Rows that must outlive a crash: a Parquet file, and a journal of the rows that it does not hold yet.

A journal is JSON Lines, each line a block of rows as columns. Its name carries the number of rows
that the Parquet file had when it began, so a journal that is already folded in is never read again.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic_core import from_json

from distbandit import limits
from distbandit.store.folder import Folder, conformed
from distbandit.store.lines import Lines

Columns = dict[str, Any]  # A value is a list, or one value for every row of the block.
GROUP_ROWS, GROUP_BYTES = 100_000, 2**26
BLOCK_BYTES = 2**23  # Of outputs, that are read at a time.
METRICS = "metrics"  # A line's last key, if it has columns of numbers beyond the schema's.


def journal_name(stem: str, count: int, revision: int) -> str:
    """A revision lowers counts, and no name may stand for two journals."""
    return f"{stem}-{count}{f'-r{revision}' if revision else ''}.journal"


def _revision(folded: pq.ParquetFile | None) -> int:
    return int((folded.schema_arrow.metadata or {}).get(b"revision", 0)) if folded else 0


def journal_after(stem: str, folded: pq.ParquetFile | None) -> str:
    """Name the journal that has the rows which follow those of a Parquet file."""
    return journal_name(stem, folded.metadata.num_rows if folded else 0, _revision(folded))


def metric_totals(lines: Iterable[bytes], earlier: dict[str, float] | None = None) -> dict[str, float]:
    """Add each metric of a journal's lines to its `earlier` total."""
    totals = dict(earlier or {})
    for line in lines:
        if line.startswith(b"{") and f'"{METRICS}":'.encode() in line:
            with suppress(ValueError):  # A damaged line is reported when its rows are read.
                block = from_json(line)
                for name, column in block.get(METRICS, {}).items():
                    totals[name] = totals.get(name, 0.0) + sum(filter(None, column))
    return totals


class Journal:
    """The table `name`, whose rows are put in the order of the columns `keys`."""

    def __init__(self, folder: Folder, name: str, schema: pa.Schema, keys: list[str]) -> None:
        self._folder, self._name, self._schema, self._keys = folder, name, schema, keys
        self._lines: Lines | None = None  # Those that are being appended to.
        self._metrics: set[str] | None = None

    def _open(self) -> tuple[pq.ParquetFile | None, Lines]:
        folded = self._folder.open_table(f"{self._name}.parquet")
        return folded, Lines(self._folder, journal_after(self._name, folded))

    def append(self, columns: Columns, metrics: list[dict[str, float] | None] | None = None) -> Columns:
        """Write a block, and give its metrics as columns."""
        if further := self._as_columns(metrics) if metrics else {}:
            columns = columns | {METRICS: further}
        self._lines = self._lines or self._open()[1]
        self._lines.append(columns)
        return further

    def metrics(self) -> list[str]:
        """List the columns beyond the schema's."""
        return list(self._whole_schema().names[len(self._schema) :])

    def _as_columns(self, metrics: list[dict[str, float] | None]) -> Columns:
        """Names past the limit are left out."""
        if self._metrics is None:
            self._metrics = set(self.metrics())
        columns: Columns = {}
        for row, numbers in enumerate(metrics):
            for name, number in (numbers or {}).items():
                name = self._metric(name)
                if name in self._metrics or len(self._metrics) < limits.METRICS:
                    self._metrics.add(name)
                    (columns.get(name) or columns.setdefault(name, [None] * len(metrics)))[row] = number
        return columns

    def _metric(self, name: str) -> str:
        """A metric with the name of another column gets a prefix. So does one whose name a later format has taken."""
        return f"metric_{name}" if name.lower() in self._schema.names or not name else name

    def _stored_as(self, folded: pq.ParquetFile | None) -> dict[str, str]:
        """Give the name that each column has in the Parquet file."""
        fields = folded.schema_arrow if folded else ()
        metrics = {each.name for each in fields if each.type == pa.float64() and each not in self._schema}
        return {self._metric(each.name) if each.name in metrics else each.name: each.name for each in fields}

    def _whole_schema(self) -> pa.Schema:
        folded, lines = self._open()
        names = {
            self._metric(name) for block in lines.read(f'"{METRICS}":'.encode()) for name in block.get(METRICS, ())
        }
        names |= self._stored_as(folded).keys() - set(self._schema.names)
        return pa.schema([*self._schema, *((name, pa.float64()) for name in sorted(names))])

    def sync(self, now: bool = False) -> None:
        if self._lines:
            self._lines.sync(now)

    def close(self) -> None:
        if self._lines:
            self._lines.close()
        self._lines = None

    def blocks(self, names: list[str] | None = None) -> Iterator[pa.Table]:
        """Read every row, in blocks of bounded size. With `names`, read those columns alone, which may be metrics."""
        kinds = dict(zip(self._schema.names, self._schema.types, strict=True))
        schema = pa.schema((name, kinds.get(name, pa.float64())) for name in names) if names else self._whole_schema()
        folded, lines = self._open()
        stored = {name: own for name, own in self._stored_as(folded).items() if name in schema.names}
        if folded:
            yield from _folded_blocks(folded, stored, schema)
        gathered: list[Columns] = []
        rows = text = 0
        for block in lines.read():
            gathered.append(block | {self._metric(name): each for name, each in block.pop(METRICS, {}).items()})
            rows, text = rows + _size(block), text + sum(map(len, filter(None, block.get("output") or ())))
            if rows >= GROUP_ROWS // 4 or text >= BLOCK_BYTES:
                yield _table(gathered, schema)
                gathered, rows, text = [], 0, 0
        yield _table(gathered, schema)

    def read(self) -> pa.Table:
        """Read every row, in order."""
        return self._sorted(list(self.blocks()))

    def fold(self) -> None:
        """Move the journal into the Parquet file, in bounded memory. Each row group is sorted."""
        self.close()
        if self._open()[1].path.exists() or not self._open()[0]:  # It is left closed, to be replaced.
            with self.writing(self._folder, _revision(self._open()[0])) as write:
                for block in self.blocks():
                    write(block)
        for spent in self._folder.path.glob(f"{self._name}-*.journal"):
            spent.unlink()

    @contextmanager
    def writing(
        self, folder: Folder, revision: int = 0, metrics: Iterable[str] = ()
    ) -> Iterator[Callable[[pa.Table], None]]:
        """Write the Parquet file of any folder block by block, with this one's columns and further `metrics`."""
        metrics = sorted({*self.metrics(), *metrics})
        schema = pa.schema([*self._schema, *((name, pa.float64()) for name in metrics)])
        group = [schema.empty_table()]

        def write(block: pa.Table) -> None:
            if sum(map(len, group)) >= GROUP_ROWS or sum(each.nbytes for each in group) >= GROUP_BYTES:
                writer.write_table(self._sorted(group))
                group.clear()
            group.append(conformed(block, schema))

        notes = {"revision": str(revision)} if revision else {}
        with (
            folder.replacing(f"{self._name}.parquet") as file,
            pq.ParquetWriter(file, schema.with_metadata(notes)) as writer,
        ):
            yield write
            writer.write_table(self._sorted(group))

    def _sorted(self, blocks: list[pa.Table]) -> pa.Table:
        return pa.concat_tables(blocks).sort_by([(key, "ascending") for key in self._keys])


def _folded_blocks(folded: pq.ParquetFile, stored: dict[str, str], schema: pa.Schema) -> Iterator[pa.Table]:
    """`stored` has the file's name for each column that is read."""
    for group in range(folded.num_row_groups):
        size = folded.metadata.row_group(group)
        at_once = size.num_rows * BLOCK_BYTES // max(size.total_byte_size, 1) if "output" in stored else GROUP_ROWS
        for part in folded.iter_batches(max(at_once, 1), [group], list(stored.values())):
            yield conformed(pa.table(part).rename_columns(list(stored)), schema)


def _size(block: Columns) -> int:
    return max(len(value) for value in block.values() if isinstance(value, list))


def _table(blocks: list[Columns], schema: pa.Schema) -> pa.Table:
    sizes = list(map(_size, blocks))
    block_of_row = np.repeat(np.arange(len(blocks)), sizes)

    def column(field: pa.Field) -> pa.Array:
        values = [block.get(field.name) for block in blocks]
        if not any(isinstance(value, list) for value in values):
            return pa.array(values, field.type).take(block_of_row)
        rows: list[Any] = []
        for value, size in zip(values, sizes, strict=True):
            rows += value if isinstance(value, list) else [value] * size
        return pa.array(rows, field.type)

    return pa.table(list(map(column, schema)), schema=schema)
