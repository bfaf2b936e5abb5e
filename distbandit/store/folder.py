"""A results folder: its `run.json`, its locks, and files that are replaced whole or not at all."""

import json
import os
import platform
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, BinaryIO
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from distbandit.errors import InputError, RunError
from distbandit.store import disk

FORMAT_VERSION = 3
OWNER, WRITER = ".lock", ".writer.lock"
"""The command holds the first lock. Its coordinator, which can outlive it by a moment, holds the second."""
NEXT = "next."
"""What a file's name begins with, while it waits to replace another along with others."""
LOG, PROGRESS = "oracle.log", "progress.json"
"""The first only grows, by whole lines. The second is replaced every second, and deleted when the command ends."""
RECEIPT = ".submission.json"
"""The file in a submitted run's local folder that names its folder on the head."""


def is_vacant(path: Path) -> bool:
    """Whether a folder is absent, or holds only what a start that was cut short leaves."""
    return not path.exists() or (
        path.is_dir() and all(file.name in (OWNER, ".run.json.tmp", ".DS_Store") for file in path.iterdir())
    )


def occupied(place: object, resumable: bool) -> InputError:
    hint = " To go on with what it holds, use `distbandit resume`." if resumable else ""
    return InputError(f"{place} already exists, and results are never overwritten. Choose another --out.{hint}")


def in_use(place: object) -> InputError:
    return InputError(f"{place} is in use by another distbandit process. Wait for it, or stop it.")


class Folder:
    """One run's or one study's folder. If it is the copy of one in a store, it goes by that one's `address`."""

    def __init__(self, path: str | os.PathLike[str], address: str | None = None) -> None:
        self.path, self._address = Path(path).expanduser().absolute(), address
        self.is_written_elsewhere = False  # Another process writes to the store.

    def __fspath__(self) -> str:
        return str(self.path)

    def __str__(self) -> str:
        return self._address or str(self.path)

    @contextmanager
    def create(self, kind: str, **fields: Any) -> Iterator[None]:
        """Start a new folder and hold its lock. One that has anything in it is refused."""
        try:
            self.check_vacant()
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.path}: cannot make the results folder: {error.strerror}.") from None
        with self.lock():
            self.check_vacant()
            versions = {name: _version(name) for name in ("distbandit", "numpy", "pyarrow", "ray")}
            self._write_info(
                {"format_version": FORMAT_VERSION, "kind": kind, "status": "running", "id": uuid4().hex[:16]}
                | {"started": datetime.now(UTC).isoformat(timespec="seconds"), "error": None, **fields}
                | {"versions": {"python": platform.python_version(), **versions}}
            )
            yield

    def check_vacant(self) -> None:
        if not is_vacant(self.path):
            raise occupied(self, resumable=(self.path / "run.json").exists())

    @contextmanager
    def lock(self, name: str = OWNER, wait: float = 1.0) -> Iterator[None]:
        """Hold a lock, which the system lets go when its process ends, however it ends."""
        lock = FileLock(self.path / name, timeout=wait)
        try:
            lock.acquire()
        except Timeout:
            raise in_use(self.path) from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot write there: {error.strerror}.") from None
        try:
            yield
        finally:
            lock.release()

    def info(self) -> dict[str, Any]:
        """Read `run.json`."""
        file = self.path / "run.json"
        try:
            info: dict[str, Any] = json.loads(file.read_bytes())
            newer = info["format_version"] > FORMAT_VERSION
            if not newer and not {"kind", "status", "id"} <= set(info):
                raise ValueError("keys are missing")
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"{self} is not a results folder: it has no run.json.") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{file} cannot be read: {error!r}.") from None
        if newer:
            raise InputError(
                f"{self} has results format {info['format_version']}, which is newer than this distbandit"
                f" reads ({FORMAT_VERSION}). Upgrade distbandit."
            )
        return info

    def status(self) -> str:
        """Give the recorded status, except that a run whose process is gone is interrupted."""
        info = self.info()
        if info["status"] != "running" or info["kind"] == "by-hand" or self.is_written_elsewhere:
            return str(info["status"])
        try:
            with FileLock(self.path / OWNER, timeout=0.1):
                status = self.info()["status"]  # It may have ended just now.
        except Timeout:
            return "running"
        except OSError:
            status = "running"
        return "interrupted" if status == "running" else str(status)

    @contextmanager
    def tracking(self, new: bool = False, **fields: Any) -> Iterator[None]:
        """Keep the status true of the work in the block. A new folder whose input is refused is emptied again."""
        status, cause = "failed", None
        try:
            if not new:
                self.update(status="running", error=None, resumes=self.info().get("resumes", 0) + 1, **fields)
            yield
            self.update(status="finished")
        except KeyboardInterrupt:
            status = "interrupted"
            raise
        except OSError as error:
            cause = f"cannot write to {self.path}: {error.strerror or error}. What is recorded is safe."
            raise RunError(cause) from None
        except Exception as error:
            cause = str(error)
            if (
                new
                and isinstance(error, InputError)
                and {file.name for file in self.path.iterdir()} <= {OWNER, "run.json"}
            ):
                (self.path / "run.json").unlink()
            raise
        finally:
            if cause is not None or status == "interrupted":
                with suppress(OSError, InputError):
                    self.update(status=status, error=cause)

    @contextmanager
    def reporting_write_errors(self) -> Iterator[None]:
        """Word an `OSError` in a step that changes the folder whole or not at all."""
        try:
            yield
        except OSError as error:
            raise RunError(f"cannot write to {self}: {error.strerror or error}. Run the command again.") from None

    def update(self, **fields: Any) -> None:
        """Change fields of `run.json`. A folder that is written to is in the newest format from then on."""
        self._write_info(self.info() | fields | {"format_version": FORMAT_VERSION})

    @contextmanager
    def draft(self) -> Iterator["Folder"]:
        """Give a hidden folder with this one's `run.json`, for files that have to replace their namesakes together."""
        draft = Folder(self.path / ".draft", str(self))
        shutil.rmtree(draft.path, ignore_errors=True)
        try:
            draft.path.mkdir()
            draft._write_info(self.info())
            yield draft
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)

    def adopt(self, draft: "Folder", **fields: Any) -> None:
        """Take a draft's files and these fields in one step, which is the replacement of `run.json`."""
        names = sorted(file.name for file in draft.path.iterdir() if file.name != "run.json")
        for name in names:
            disk.replace(draft.path / name, self.path / f"{NEXT}{name}")
        self.sync()
        self.update(**fields, adopted=names)
        self.settle()

    def settle(self) -> None:
        """Give the files that were adopted their names, and delete any that a crash left before they were."""
        adopted = self.info().get("adopted", ())
        for file in [*self.path.glob(f"{NEXT}*.parquet"), *self.path.glob(f"{NEXT}*.journal")]:
            if (name := file.name.removeprefix(NEXT)) in adopted:
                disk.replace(file, self.path / name)
            else:
                file.unlink()
        if adopted:
            self.sync()
            self.update(adopted=[])

    def _write_info(self, info: dict[str, Any]) -> None:
        with self.replacing("run.json") as file:
            file.write(json.dumps(info, indent=1).encode() + b"\n")

    @contextmanager
    def replacing(self, name: str) -> Iterator[BinaryIO]:
        """Write a hidden file, which takes the name only once it is whole and on the disk."""
        draft = self.path / f".{name}.tmp"
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                disk.sync(file.fileno())
            disk.replace(draft, self.path / name)
            self.sync()
        finally:
            with suppress(OSError):
                draft.unlink()

    def sync(self) -> None:
        """Put the folder's list of files on the disk, where the system has a way to."""
        with suppress(OSError):
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                disk.sync(descriptor)
            finally:
                os.close(descriptor)

    def write_table(self, name: str, table: pa.Table) -> None:
        with self.replacing(name) as file:
            pq.write_table(table, file)

    def open_table(self, name: str) -> pq.ParquetFile | None:
        """Open a Parquet file, if the run has come far enough to write it."""
        try:
            return pq.ParquetFile(self.path / name, buffer_size=2**20, pre_buffer=False)
        except FileNotFoundError:
            return None
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path / name} is damaged: {error}") from None

    def read_table(self, name: str, schema: pa.Schema) -> pa.Table:
        """Read the schema's columns, and then any others that the file has."""
        if not (file := self.open_table(name)):
            return schema.empty_table()
        others = [field for field in file.schema_arrow if field.name not in schema.names]
        return conformed(file.read(), pa.schema([*schema, *others]))


def _version(package: str) -> str | None:
    with suppress(PackageNotFoundError):  # There is no Ray on Windows.
        return version(package)
    return None


def conformed(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Give a table a schema's columns. Those that it lacks, as an older format does, are null."""
    columns = [
        table[name] if name in table.column_names else pa.nulls(len(table), kind)
        for name, kind in zip(schema.names, schema.types, strict=True)
    ]
    return pa.table(columns, schema=schema.with_metadata(table.schema.metadata or {}))
