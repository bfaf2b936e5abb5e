"""What goes to which stream, and the exit codes."""

import logging
import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distbandit.errors import InputError, RunError

log = logging.getLogger("distbandit")
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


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
def running(folder: Path, as_json: bool) -> Iterator[None]:
    """Keep standard output for the results, whatever an oracle prints, and show them however the run ends."""
    from distbandit.cli.display import display

    again = f"Go on with: distbandit resume {shlex.quote(str(folder))}"
    try:
        with stdout_to_stderr():
            yield
    except (KeyboardInterrupt, RunError) as error:
        if (folder / "run.json").exists():
            if isinstance(error, KeyboardInterrupt):
                log.warning("Interrupted. %s", again)
            error.add_note(again)
            if as_json:
                display(folder, as_json)
        raise
    display(folder, as_json)
    log.info("Results are in %s", folder)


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


@contextmanager
def table_flags() -> Iterator[None]:
    """Word a table's options as the flags that they are on the command line."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"`(encoding|decimal|sheet)`", r"--\1", str(error))) from None


def write_file(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None
