"""What it takes on each system to have a file on the disk, and to replace it."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

READERS_LEAVE = 10.0 if sys.platform == "win32" else 0.0  # Seconds. Windows replaces no file that is open.


def sync(descriptor: int) -> None:
    if sys.platform == "darwin":  # There, fsync stops at the drive's cache.
        import fcntl

        with suppress(OSError):  # Not every file system has it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def replace(draft: Path, file: Path) -> None:
    deadline = time.monotonic() + READERS_LEAVE
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            draft.replace(file)
            return
        time.sleep(0.05)
    draft.replace(file)
