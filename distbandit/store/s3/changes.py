"""Sending what has changed in a local copy, as it was at one moment."""

import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple
from uuid import uuid4

import pyarrow.parquet as pq

from distbandit.store.folder import LOG, PROGRESS
from distbandit.store.journal import metric_totals
from distbandit.store.s3.bucket import Bucket, StoreError
from distbandit.store.s3.contents import LIVE, Stored, grows, is_ours, part
from distbandit.store.s3.lease import Lease

TALLIES = {"arms.parquet", "batches.parquet"}
"""Within a batch, these follow from the journal. They are sent again only as fast as the allowance below."""
ALLOWANCE = 16_384  # Bytes a round, and as many more as the new pulls took.
Mark = tuple[int, ...]


class Change(NamedTuple):
    """A copy of a file's bytes from `start` on."""

    content: IO[bytes]
    start: int
    end: int


def _marks(folder: Path) -> dict[str, Mark]:
    """Give what changes when a file is replaced. That is only its inode, if it grows."""
    names = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*") if path.is_file()}
    stats = {name: path.stat() for name, path in names.items() if is_ours(name)}
    return {
        name: (stat.st_ino,) if grows(name) else (stat.st_ino, stat.st_mtime_ns, stat.st_size)
        for name, stat in stats.items()
    }


def _whole_lines(file: IO[bytes], start: int, end: int) -> int:
    """Find the end of the last whole line."""
    while end > start:
        begin = file.seek(max(end - 2**16, start))
        if length := file.read(end - begin).rfind(b"\n") + 1:
            return begin + length
        end = begin
    return start


def _plan(change: Change) -> Any:
    """Give what batches.parquet says beyond the journal: its batches, and its notes."""
    footer = pq.read_metadata(change.content)
    return footer.num_rows, footer.metadata


class Sender:
    """Brings the store up to a local copy, which other processes go on writing."""

    def __init__(self, bucket: Bucket, lease: Lease, folder: Path, is_fresh: bool) -> None:
        self._bucket, self._lease, self._folder = bucket, lease, folder
        # Of a copy that a lost command left, only the journals are known to begin as the store's do.
        self._sent = {name: mark for name, mark in _marks(folder).items() if is_fresh or name.endswith(".journal")}
        self._stem, self._credit, self._plan = f"{LIVE}{uuid4().hex}", 0, None
        self._spent: list[str] = []

    def send(self, last: bool = False) -> None:
        """Upload and commit. The `last` round leaves each file as one object."""
        with ExitStack() as stack:
            marks, changes = self._take(stack, last)
            plan = _plan(changes["batches.parquet"]) if "batches.parquet" in changes else self._plan
            journals = {name for name in changes if name.endswith(".journal")}
            self._credit += ALLOWANCE + sum(changes[name].end - changes[name].start for name in journals)
            price = sum(changes[name].end for name in changes.keys() & TALLIES)
            is_routine = plan == self._plan and changes.keys() - journals <= {*TALLIES, LOG, PROGRESS}
            if is_routine and price > self._credit and not last:
                marks |= {name: self._sent.get(name, ()) for name in changes.keys() & TALLIES}
                changes = {name: change for name, change in changes.items() if name not in TALLIES}
            elif price:
                self._credit = 0
            before = self._lease.files
            files = {name: before[name] for name in marks if name in before}
            files |= {name: self._upload(name, change) for name, change in changes.items()}
        if files != before:
            self._lease.commit(files)
        self._sent, self._plan = marks, plan
        # What was replaced stays for a round, for whoever is reading it.
        spent, self._spent = self._spent, [before[name].keys[0] for name in changes.keys() & before if not grows(name)]
        with suppress(StoreError):  # Whatever is left goes when the lease is released.
            self._bucket.delete(key for key in spent if key.startswith(LIVE))

    def _take(self, stack: ExitStack, last: bool) -> tuple[dict[str, Mark], dict[str, Change]]:
        """A journal fits the tables only if none was replaced while its length was taken."""
        while True:
            with suppress(FileNotFoundError), ExitStack() as reading:
                marks = _marks(self._folder)
                kept = {name: mark for name, mark in marks.items() if not (last and name == PROGRESS)}
                names = [name for name in kept if grows(name) or marks[name] != self._sent.get(name)]
                opened = {name: reading.enter_context((self._folder / name).open("rb")) for name in names}
                ends = {name: os.fstat(file.fileno()).st_size for name, file in opened.items()}
                if marks == _marks(self._folder):
                    spans = {name: self._span(name, marks[name], opened[name], ends[name], last) for name in names}
                    return kept, {name: self._copy(stack, opened[name], *span) for name, span in spans.items() if span}

    def _span(self, name: str, mark: Mark, file: IO[bytes], end: int, last: bool) -> tuple[int, int] | None:
        """Give the bytes of a file that are to be sent, if there are any."""
        if not grows(name):
            return 0, end
        stored = self._lease.files.get(name)
        if stored and mark != self._sent.get(name):  # It may not begin as the stored one does.
            return 0, _whole_lines(file, 0, end)
        start = stored.size if stored else 0
        end = _whole_lines(file, start, end)
        if last and stored and (end > start or len(stored.keys) > 1):
            return 0, end
        return (start, end) if end > start else None

    def _copy(self, stack: ExitStack, file: IO[bytes], start: int, end: int) -> Change:
        """An upload may take long, and on Windows an open file cannot be replaced."""
        content = stack.enter_context(tempfile.TemporaryFile(dir=self._folder.parent))  # noqa: SIM115
        for place in range(file.seek(start), end, 2**20):
            content.write(file.read(min(2**20, end - place)))
        return Change(content, start, end)

    def _upload(self, name: str, change: Change) -> Stored:
        earlier = self._lease.files[name] if change.start else Stored([], {})
        series, totals = list(earlier.series), None
        if name.endswith(".journal") and earlier.totals is not None:
            change.content.seek(0)
            totals = metric_totals(change.content, earlier.totals)
        stem, count = f"{self._stem}/{name}" + ("" if change.start else f"-{uuid4().hex[:8]}"), 0
        if series and series[-1][0] == stem:
            count = series.pop()[1]
        change.content.seek(0)
        self._bucket.upload(part(stem, count), change.content)
        return Stored([*series, (stem, count + 1, change.end)], totals)
