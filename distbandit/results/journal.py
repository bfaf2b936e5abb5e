"""Rows that must outlive a crash: a Parquet file, and a journal of the rows that it does not hold yet.

A journal is JSON Lines, each line a block of rows as columns. Its name carries the number of rows
that the Parquet file had when it began, so a journal that is already folded in is never read again.
"""

import json
import os
import time
from collections.abc import Iterator
from io import FileIO
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from distbandit.errors import InputError
from distbandit.results.folder import Folder

Columns = dict[str, Any]  # A value is a list, or one value for every row of the block.
SYNC_EVERY = 0.3  # Seconds.
GROUP_ROWS = 100_000


class Journal:
    """The table `name`, whose rows are put in the order of the columns `keys`."""

    def __init__(self, folder: Folder, name: str, schema: pa.Schema, keys: list[str]) -> None:
        self._folder, self._name, self._schema, self._keys = folder, name, schema, keys
        self._file: FileIO | None = None
        self._synced, self._unsynced = 0.0, False

    def _open(self) -> tuple[pq.ParquetFile | None, Path]:
        folded = self._folder.open_table(f"{self._name}.parquet")
        return folded, self._folder.path / f"{self._name}-{folded.metadata.num_rows if folded else 0}.journal"

    def append(self, columns: Columns) -> None:
        """Write a block. From here on it outlives any process; after `sync`, the machine too."""
        if self._file is None:
            path = self._open()[1]
            self._file = FileIO(path, "a+")
            with path.open("rb") as file:  # Drop a line that a crash cut short.
                self._file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))
            self._folder.sync()
        line = memoryview(json.dumps(columns, separators=(",", ":")).encode() + b"\n")
        while line:
            line = line[os.write(self._file.fileno(), line) :]
        self._unsynced = True

    def sync(self, now: bool = False) -> None:
        """Put what is appended on the disk: now, or if that was not done very lately."""
        if self._file and self._unsynced and (now or time.monotonic() - self._synced > SYNC_EVERY):
            os.fsync(self._file.fileno())
            self._synced, self._unsynced = time.monotonic(), False

    def close(self) -> None:
        if self._file:
            with self._file:
                self.sync(now=True)
            self._file = None

    def blocks(self) -> Iterator[pa.Table]:
        """Read every row, in blocks of bounded size."""
        folded, path = self._open()
        for rows in folded.iter_batches(GROUP_ROWS // 4) if folded else ():
            yield pa.Table.from_batches([rows]).cast(self._schema)
        gathered: dict[str, list[Any]] = {name: [] for name in self._schema.names}
        for block in _read(path):
            size = max(len(value) for value in block.values() if isinstance(value, list))
            for name, values in gathered.items():
                values += block[name] if isinstance(block[name], list) else [block[name]] * size
            if len(values) >= GROUP_ROWS // 4:
                yield pa.table(gathered, self._schema)
                gathered = {name: [] for name in gathered}
        yield pa.table(gathered, self._schema)

    def read(self) -> pa.Table:
        """Read every row, in order."""
        return self._sorted(list(self.blocks()))

    def fold(self) -> None:
        """Move the journal into the Parquet file, in bounded memory. Each row group is sorted."""
        self.close()
        folded, path = self._open()
        if path.exists() or not folded:
            with (
                self._folder.replacing(f"{self._name}.parquet") as file,
                pq.ParquetWriter(file, self._schema) as writer,
            ):
                group: list[pa.Table] = []
                for block in self.blocks():
                    if sum(map(len, group)) >= GROUP_ROWS:
                        writer.write_table(self._sorted(group))
                        group = []
                    group.append(block)
                writer.write_table(self._sorted(group))
        for spent in self._folder.path.glob(f"{self._name}-*.journal"):
            spent.unlink()

    def _sorted(self, blocks: list[pa.Table]) -> pa.Table:
        return pa.concat_tables(blocks).sort_by([(key, "ascending") for key in self._keys])


def _read(path: Path) -> Iterator[Columns]:
    try:
        file = path.open("rb")
    except FileNotFoundError:
        return
    with file:
        for number, line in enumerate(file, 1):
            if line.endswith(b"\n") and b"\0" not in line:  # A power cut can leave a run of zeros.
                try:
                    yield json.loads(line)
                except ValueError:
                    raise InputError(
                        f"{path}:{number}: the line is damaged. Delete it, and its work is done again."
                    ) from None
