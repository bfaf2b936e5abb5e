"""Hearing what an oracle prints and logs, and which call it came from. All of it still goes where it was going."""

import io
import logging
import re
import sys
import threading
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

from distbandit import limits
from distbandit.engine.actor.calling import scrub
from distbandit.engine.protocol import Printed

Call = tuple[int, ...]  # Its tickets. What belongs to no call has none.
CUT = f"[The rest is left out, since a call's prints are kept up to {limits.CALL_PRINTS:,} characters.]"
COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")
OVERWRITTEN = re.compile(r"(?m)^[^\n]*\r(?=[^\r\n])")  # The earlier forms of a line that redraws itself.

_speaker: ContextVar["tuple[Prints, int | None] | None"] = ContextVar("speaker", default=None)
_is_logging = ContextVar("is_logging", default=False)
_listeners: list["Prints"] = []
_lock = threading.Lock()
_call_handlers = logging.Logger.callHandlers


class Prints:
    """`running` has the calls under way by slot, each with its tickets first. The runner changes both arguments."""

    def __init__(self, running: dict[int, Any], secrets: set[str]) -> None:
        self._running, self._secrets = running, secrets
        self._heard: deque[tuple[Call, str]] = deque()
        self._sizes = Counter[Call]()
        self._unended: dict[Call, str] = {}
        self._taking = threading.Lock()
        self.older_threads: Collection[threading.Thread] = ()

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Hear the threads that `speak`, and any that start from now on, as those of the oracle's own pool do."""
        self.older_threads = set(threading.enumerate())
        with _lock:
            if not _listeners:
                _tap()
            _listeners.append(self)
        try:
            yield
        finally:
            with _lock:
                _listeners.remove(self)
                if not _listeners:
                    _untap()

    def speak(self, slot: int) -> None:
        """Say that this thread, and any async call that it makes, works for a slot."""
        _speaker.set((self, slot))

    @contextmanager
    def outside_any_slot(self) -> Iterator[None]:
        """Hear this thread for a while."""
        token = _speaker.set((self, None))
        try:
            yield
        finally:
            _speaker.reset(token)

    def _scrub(self, text: str) -> str:
        return scrub(text, self._secrets.copy(), limits.OUTPUT)

    def hear(self, slot: int | None, text: str) -> str:
        """Keep text, and give it back without secrets. With no slot, it can only be put down to a sole call."""
        if slot is None and len(slots := list(self._running)) == 1:
            slot = slots[0]
        call = None if slot is None else self._running.get(slot)
        text = self._scrub(text)
        self._heard.append((tuple(call[0]) if call else (), text))
        return text

    def take(self) -> list[Printed]:
        """Give the whole lines since the last time, and all that is left of the calls that have ended."""
        with self._taking:
            return self._take() if self._heard or self._unended or self._sizes else []

    def _take(self) -> list[Printed]:
        under_way = {tuple(call[0]) for call in self._running.copy().values()}
        parts = {call: [text] for call, text in self._unended.items()}
        for call, text in (self._heard.popleft() for _ in range(len(self._heard))):
            parts.setdefault(call, []).append(text)
        self._unended, printed = {}, []
        for call, texts in parts.items():
            text = OVERWRITTEN.sub("", COLOURS.sub("", "".join(texts)))
            if call in under_way and len(text) <= limits.CALL_PRINTS:
                text, _, self._unended[call] = text.rpartition("\n")
            if text.strip() and (room := limits.CALL_PRINTS - self._sizes[call]) >= 0:
                self._sizes[call] += len(text := self._scrub(text)) + 1  # A secret may have come in pieces.
                is_whole = self._sizes[call] <= limits.CALL_PRINTS
                printed.append(Printed(call, text if is_whole else f"{text[:room]}\n{CUT}"))
        for ended in self._sizes.keys() - under_way:
            del self._sizes[ended]
        return printed


def _hear(text: str) -> str:
    if speaker := _speaker.get():
        return speaker[0].hear(speaker[1], text)
    listeners = _listeners.copy()
    if len(listeners) == 1 and threading.current_thread() not in listeners[0].older_threads:
        return listeners[0].hear(None, text)
    return text


@io.TextIOBase.register
class _Tap:
    """Stands in for standard output or standard error."""

    def __init__(self, stream: TextIO) -> None:
        self.tapped = stream

    def write(self, text: str) -> int:
        self.tapped.write(text if _is_logging.get() or not isinstance(text, str) else _hear(text))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        for line in lines:
            self.write(line)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.tapped, name)


def _hear_record(logger: logging.Logger, record: logging.LogRecord) -> None:
    """A handler on the root logger would miss some records, and turn the oracle's own `basicConfig` off."""
    if logger.name != "distbandit":
        try:
            level = f"{record.levelname}: " if record.levelno > logging.INFO else ""
            said = f"{level}{logging.Formatter().format(record)}\n"
        except Exception:  # The handlers report a record that cannot be written.
            said = ""
        if (clean := _hear(said)) != said:
            shown = {"msg": clean.removeprefix(level).rstrip("\n"), "args": None, "exc_info": None, "exc_text": None}
            record = logging.makeLogRecord(vars(record) | shown | {"stack_info": None})
    token = _is_logging.set(True)
    try:
        _call_handlers(logger, record)
    finally:
        _is_logging.reset(token)


def _tap() -> None:
    global _call_handlers
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is not None and not isinstance(stream, _Tap):
            setattr(sys, name, _Tap(stream))
    _call_handlers = logging.Logger.callHandlers
    logging.Logger.callHandlers = _hear_record  # type: ignore[method-assign, assignment]


def _untap() -> None:
    for name in ("stdout", "stderr"):
        if isinstance(stream := getattr(sys, name), _Tap):
            setattr(sys, name, stream.tapped)
    logging.Logger.callHandlers = _call_handlers  # type: ignore[method-assign]
