"""Ctrl-C and SIGTERM as requests, which a run acts on at a safe moment."""

import math
import signal
import threading
import time
from types import FrameType
from typing import Self

from distbandit.store.folder import Folder

SIGNALS = (signal.SIGINT, signal.SIGTERM)
GRACE_ON_STOP = 10.0  # Seconds to wait for the calls in flight.


class Interrupted(Exception):
    """The run was asked to stop, and has."""


class Deadline:
    """When a run that is ending gives up its calls in flight. Any thread may set it."""

    def __init__(self) -> None:
        self._at = math.inf

    def set(self, grace: float) -> None:
        self._at = min(self._at, time.monotonic() + grace)

    @property
    def is_set(self) -> bool:
        return self._at < math.inf

    @property
    def has_passed(self) -> bool:
        return time.monotonic() > self._at


class Interrupts:
    """Counts the signals that arrive inside a `with` block. The third is not made to wait."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._signals = folder, 0
        main = threading.current_thread() is threading.main_thread()
        self._before = {number: signal.getsignal(number) for number in SIGNALS} if main else {}

    @property
    def count(self) -> int:
        """Losing the folder to another writer counts as two, since no further pull would be kept."""
        return self._signals + 2 if self._folder.is_written_elsewhere else self._signals

    def _hear(self, number: int, frame: FrameType | None) -> None:
        self._signals += 1
        if self._signals >= 3:
            raise KeyboardInterrupt

    def __enter__(self) -> Self:
        for number in self._before:
            signal.signal(number, self._hear)
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
