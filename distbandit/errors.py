"""The errors that users meet. Each names the place, the cause and, where there is one, the way out."""

import re
import traceback
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # What could steer a terminal.
NOT_THEIRS = re.compile(f"^{re.escape(str(Path(__file__).parent))}/|/ray/util/tracing/")


class InputError(ValueError):
    """A job, a table or an argument is wrong. The command line exits with 2."""


class KeyedError(InputError):
    """An input error that belongs to one key of the job, so that a job file's line can be named."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class RunError(RuntimeError):
    """A run could not go on. What it recorded is kept, and the command line exits with 1."""


class PullError(Exception):
    """An oracle raises this to say how a failure should be met.

    `retry=False` fails the pull at once. `wait` holds back its group's calls for at least that many seconds and slows
    them, and uses up no retry. `stop=True` ends the run whatever its `on_error`, and leaves the pull for a resume.
    """

    def __init__(self, message: str, *, retry: bool = True, wait: float = 0.0, stop: bool = False) -> None:
        super().__init__(message)
        self.retry = retry
        self.wait = wait
        self.stop = stop


def their_traceback(error: BaseException) -> str:
    """Give the traceback of an error in a user's code, without this package's frames."""
    trace = traceback.TracebackException.from_exception(error)
    trace.stack[:] = [frame for frame in trace.stack if not NOT_THEIRS.search(frame.filename)]
    return "".join(trace.format(chain=not isinstance(error.__context__, RunError))).rstrip()


def shorten(text: str, most: int = 80) -> str:
    """Cut a user's text to a length that fits in a message. Its end is kept, since that often tells names apart."""
    tail = most // 5
    return text if len(text) <= most else f"{text[: most - tail - 3]}...{text[-tail:]}"


def listed(names: Sequence[str], total: int = 0) -> str:
    """Quote the first few of some names, and count the rest of `total`."""
    more = (total or len(names)) - 5
    first = ", ".join(f'"{shorten(name)}"' for name in names[:5])
    return f"{first} and {more:,} more" if more > 0 else first


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, and offer the nearest known one or else the first few."""
    names = {option.casefold(): option for option in islice(known, 20_000)}
    message = f'unknown {kind} "{shorten(name)}".'
    if nearest := get_close_matches(name.casefold()[:200], names, n=1):
        return f'{message} Did you mean "{shorten(names[nearest[0]])}"?'
    first = ", ".join(shorten(option, 40) for option in islice(names.values(), 15))
    return f"{message} Known: {first or 'none'}{', ...' if len(names) > 15 else ''}."
