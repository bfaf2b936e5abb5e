"""What goes to which stream, and the exit codes."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from distbandit.errors import CONTROL, InputError, RunError

log = logging.getLogger("distbandit")


def printable(text: str) -> str:
    """Keep users' text from steering the terminal."""
    return CONTROL.sub("\ufffd", text.replace("\r\n", "\n"))


class _Messages(logging.Handler):
    """Writes to whatever `sys.stderr` is now, so that messages stay above a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        print(printable(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def exit_codes() -> Iterator[None]:
    """Show messages, and turn the errors that users meet into exit codes with no traceback."""
    log.handlers, log.propagate = [_Messages()], False
    log.setLevel(logging.INFO)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except (InputError, RunError) as error:
        log.error("%s", "\n".join([f"error: {error}", *getattr(error, "__notes__", [])]))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
