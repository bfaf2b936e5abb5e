"""A file of JSON Lines that only grows, and that a crash can cut short without harm."""

import os
import time
from collections.abc import Iterator
from io import FileIO
from typing import Any

from pydantic_core import from_json, to_json

from distbandit.errors import InputError
from distbandit.store import disk
from distbandit.store.folder import Folder

SYNC_EVERY = 0.3  # Seconds.


class Lines:
    """What is appended outlives any process. After `sync`, it outlives the machine too."""

    def __init__(self, folder: Folder, name: str) -> None:
        self._folder, self.path = folder, folder.path / name
        self._file: FileIO | None = None
        self._synced, self._unsynced = 0.0, False

    def append(self, value: Any) -> None:
        if self._file is None:
            self._file = FileIO(self.path, "a+")
            with self.path.open("rb") as file:  # Drop a line that a crash cut short.
                self._file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))
            self._folder.sync()
        line = memoryview(to_json(value) + b"\n")
        while line:
            line = line[os.write(self._file.fileno(), line) :]
        self._unsynced = True

    def sync(self, now: bool = False) -> None:
        """Put what is appended on the disk: now, or if that was not done very lately."""
        if self._file and self._unsynced and (now or time.monotonic() - self._synced > SYNC_EVERY):
            disk.sync(self._file.fileno())
            self._synced, self._unsynced = time.monotonic(), False

    def close(self) -> None:
        if self._file:
            with self._file:
                self.sync(now=True)
            self._file = None

    def read(self, holding: bytes = b"") -> Iterator[Any]:
        try:
            file = self.path.open("rb")
        except FileNotFoundError:
            return
        with file:
            for number, line in enumerate(file, 1):
                if line.endswith(b"\n") and holding in line and b"\0" not in line:  # A power cut can leave zeros.
                    try:
                        yield from_json(line)
                    except ValueError:
                        raise InputError(
                            f"{self.path}:{number}: the line is damaged. Delete it, and its work is done again."
                        ) from None
