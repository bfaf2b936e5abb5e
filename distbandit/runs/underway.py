"""`progress.json`: what a run with a real oracle is doing now, for whoever watches it."""

import json
from contextlib import suppress
from typing import NamedTuple

from distbandit.store import disk
from distbandit.store.folder import PROGRESS, Folder


class Underway(NamedTuple):
    """Times are in seconds since 1970."""

    batch: int
    pulls: int
    most_pulls: int | None
    calls: int  # Those in flight.
    oldest: str | None
    oldest_since: float | None
    ends_by: float | None  # At its pace so far, if nothing stops it early.

    def save(self, folder: Folder) -> None:
        """Nothing depends on the file, so it need not reach the disk, and a failure to write it is passed over."""
        with suppress(OSError):
            (draft := folder.path / f".{PROGRESS}.tmp").write_text(json.dumps(self._asdict()))
            disk.replace(draft, folder.path / PROGRESS)

    @classmethod
    def read(cls, folder: Folder) -> "Underway | None":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder.path / PROGRESS).read_bytes()))
        return None

    @staticmethod
    def remove(folder: Folder) -> None:
        with suppress(OSError):
            (folder.path / PROGRESS).unlink()
