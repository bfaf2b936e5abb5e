"""Downloading no more of a folder than its summary and its leaderboard need."""

import io
from fnmatch import fnmatchcase

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from distbandit.errors import InputError
from distbandit.spec.worker import recorded_oracle
from distbandit.store.folder import PROGRESS, Folder
from distbandit.store.journal import journal_after, metric_totals
from distbandit.store.s3.bucket import Bucket
from distbandit.store.s3.contents import Stored, download

SHOWN = ("run.json", PROGRESS, "arms.parquet", "batches.parquet", "runs.parquet", "runs-*.journal")
PULLS = "pulls.parquet"


def download_shown(bucket: Bucket, files: dict[str, Stored], folder: Folder) -> None:
    """All that is shown of the pulls is their count of faulty replies, so one row of totals stands for them."""
    shown = {name: stored for name, stored in files.items() if any(fnmatchcase(name, each) for each in SHOWN)}
    download(bucket, shown, folder)
    if "run.json" in files and (faults := list(recorded_oracle(folder.info().get("job", {})).reply_faults)):
        try:
            totals = _totals(bucket, files, faults, folder)
        except pa.ArrowException as error:
            raise InputError(f"{folder}/{PULLS} is damaged: {error}") from None
        pq.write_table(pa.Table.from_pylist([totals]), folder.path / PULLS)


def _totals(bucket: Bucket, files: dict[str, Stored], metrics: list[str], folder: Folder) -> dict[str, float]:
    """Add up some metrics, from their columns of the Parquet file and from what the manifest says of the journal."""
    totals, folded = dict.fromkeys(metrics, 0.0), None
    if PULLS in files:
        folded = pq.ParquetFile(RemoteFile(bucket, files[PULLS]), pre_buffer=False)
        columns = folded.read(metrics, use_threads=False)
        totals |= {name: pc.sum(columns[name], min_count=0).as_py() for name in columns.column_names}
    name = journal_after("pulls", folded)
    if name not in files:
        return totals
    recent = files[name].totals
    if recent is None:  # The journal is at rest, or its manifest has no totals.
        download(bucket, {name: files[name]}, folder)
        with (folder.path / name).open("rb") as lines:
            recent = metric_totals(lines)
        (folder.path / name).unlink()
    return {metric: total + recent.get(metric, 0.0) for metric, total in totals.items()}


class RemoteFile(io.RawIOBase):
    """A file that is stored as one object, of which only the parts that are read are downloaded."""

    def __init__(self, bucket: Bucket, stored: Stored) -> None:
        self._bucket, self._key, self._size, self._place = bucket, stored.keys[0], stored.size, 0

    def readable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._place, io.SEEK_END: self._size}[whence]
        return self._place

    def read(self, size: int = -1) -> bytes:
        start, self._place = self._place, self._size if size < 0 else min(self._place + size, self._size)
        return self._bucket.get_range(self._key, start, self._place, self._size) if self._place > start else b""
