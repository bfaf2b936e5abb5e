"""Calling an oracle of any shape, and wording its failures without its secrets."""

import asyncio
import errno
import inspect
import os
import sys
import threading
from collections.abc import Awaitable, Iterable
from contextlib import suppress
from typing import Any
from urllib.parse import quote, quote_plus

from distbandit.engine.protocol import TimedOut, timed_out
from distbandit.errors import PullError, their_traceback
from distbandit.spec.secrets import SHORTEST

LONGEST = 6000  # Characters of one message.


class Caller:
    """Gives functions, objects, async ones and those that take many pulls a single blocking call."""

    def __init__(self, oracle: Any, cancel_after: float | None) -> None:
        self._oracle, self._cancel_after = oracle, cancel_after
        self.takes_many = hasattr(oracle, "rewards") and callable(oracle.rewards)
        self._function: Any = oracle.rewards if self.takes_many else getattr(oracle, "reward", oracle)
        self.per_call = max(int(getattr(oracle, "pulls_per_call", 16)), 1) if self.takes_many else 1
        if not callable(self._function):
            raise TypeError(
                f"a {type(oracle).__name__} is no function, and has no method reward(pull) or rewards(pulls)"
            )
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def call_many(self, pulls: list[Any]) -> list[Any]:
        values = list(self.call(pulls.copy()))
        if len(values) != len(pulls):
            raise ValueError(f"rewards() returned {len(values)} values for {len(pulls)} pulls")
        return values

    def call(self, *arguments: Any) -> Any:
        value = self._function(*arguments)
        if type(value) is float or not inspect.isawaitable(value):
            return value
        value, error = asyncio.run_coroutine_threadsafe(self._await(value), self._loop).result()
        if error:
            raise error
        return value

    async def _await(self, call: Awaitable[Any]) -> tuple[Any, BaseException | None]:
        try:
            async with asyncio.timeout(self._cancel_after) as limit:
                return await call, None
        except BaseException as error:  # Returned, because a SystemExit would end the loop for every call.
            return None, TimedOut(timed_out(self._cancel_after)) if limit.expired() else error

    def close(self) -> None:
        """Cancel the async calls in flight, and call the oracle's `close`."""
        closing = getattr(self._oracle, "close", None)

        async def finish(closed: Any) -> None:
            calls = asyncio.all_tasks() - {asyncio.current_task()}
            for call in calls:
                call.cancel()
            await asyncio.gather(*calls, return_exceptions=True)
            if inspect.isawaitable(closed):
                await closed

        with suppress(Exception):
            asyncio.run_coroutine_threadsafe(finish(closing() if closing else None), self._loop).result(5)
        self._loop.call_soon_threadsafe(self._loop.stop)


def allow_open_files(calls: int) -> None:
    """Raise this process's limit on open files to what so many calls at once may need, as far as it is allowed."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < (wanted := 256 + 8 * calls):
            # macOS reports no hard limit, and may refuse more than its OPEN_MAX.
            most = min(wanted, 10_240) if sys.platform == "darwin" else wanted
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(most if hard < 0 else min(most, hard), soft), hard))


def describe(error: BaseException) -> str:
    """Word an exception, with the traceback from the oracle's own first frame on."""
    if os.strerror(errno.EMFILE) in str(error):
        return f"{error}. Raise the limit with `ulimit -n`, or lower execution.concurrency."
    if isinstance(error, PullError):
        return str(error)
    return f"the oracle raised {type(error).__name__}: {error}\n{their_traceback(error)}"


def scrub(text: str, secrets: Iterable[str], most: int = LONGEST) -> str:
    """Hide secrets, also line by line and as a URL or a quoted string would spell them, and bound the length."""
    secrets = [secret.strip() for secret in secrets]
    secrets += [
        line.strip() for each in secrets if "\n" in each for line in each.split("\n") if len(line.strip()) >= 16
    ]
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= SHORTEST:
            for spelling in (
                secret,
                quote(secret),
                quote(secret, ""),
                quote_plus(secret),
                ascii(secret)[1:-1],
                secret.replace("/", r"\/"),
            ):
                text = text.replace(spelling, "***")
    if len(text) > most:
        text = f"{text[: most // 2]}\n...\n{text[5 - most // 2 :]}"
    return text.encode(errors="replace").decode()
