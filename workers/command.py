"""A program that is run for each pull, with no shell."""

import asyncio
import errno
import json
import logging
import os
import re
import shutil
import signal
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import IO, Annotated, Any, ClassVar, Literal
from uuid import uuid4

import psutil
from pydantic import BeforeValidator, Field

from distbandit import Calls, File, InputError, Oracle, Pull, PullError

from . import templates
from .nested import as_number

MARK = "DISTBANDIT_CALL"
LONGEST_LINE = 16 * 2**20  # Bytes.
LONGEST_LOG = 40_000  # Characters of each stream, which take fewer than 5 bytes each.
SCRIPTS = (".py", ".sh", ".bash", ".js", ".mjs", ".ts", ".r", ".rb", ".pl", ".php", ".jl", ".lua", ".m", ".jar", ".go")
OFTEN_SUCCESS = (0, 10, 20)  # SAT solvers give their answers by the last two.
HINTS = {
    errno.ENOENT: ". Does it exist, and the interpreter on its #! line too? That line must not end as on Windows.",
    errno.ENOEXEC: ". A script needs a first line such as #!/bin/sh.",
    errno.EACCES: ". Make it executable (chmod +x).",
    errno.E2BIG: ". Have it read long text from the JSON on its standard input.",
    errno.EINVAL: ".",
}
"""The ways out where a program cannot start, and trying again would not help."""
log = logging.Logger(__name__, logging.INFO)  # It is under no other logger, so only the run's own log hears it.


class Command(Oracle):
    """The program gets the pull as JSON on standard input. Its answer is the last line that it prints, or its time."""

    cancellable: ClassVar[bool] = True
    sends_json: ClassVar[bool] = True

    argv: Annotated[list[str], Field(min_length=1)]
    folder: File = Field(default=Path(), validate_default=True)
    reward: Annotated[Literal["printed", "seconds"], BeforeValidator(lambda name: str(name).lower())] = "printed"
    warmup: Annotated[int, Field(ge=0, le=1000)] = 1
    version: str | None = None
    exit_codes: Annotated[list[int], Field(min_length=1)] = Field(default=[0])

    def home(self) -> Path:
        return self.folder

    def is_timed(self) -> bool:
        return self.reward == "seconds"

    @classmethod
    def reward_unit(cls, options: Mapping[str, Any]) -> str | None:
        return "s" if options["reward"] == "seconds" else None

    def check(self, arms: dict[str, dict[str, Any]]) -> None:
        pulls = (Pull(arm, params, 0) for arm, params in arms.items())
        if not any(field in self.argv[0] for field in ("{id}", "{index}", "{seed}", "{case")):
            for program in dict.fromkeys(templates.fill_text(self.argv[0], pull, environment=False) for pull in pulls):
                self._check_program(program)

    def _check_program(self, program: str) -> None:
        if shutil.which(self.folder / program if "/" in program else program):
            return
        if (self.folder / program).is_file():
            raise InputError(f'to run "{program}", make it executable (chmod +x) and name it "./{Path(program)}".')
        raise InputError(
            f'there is no program "{program}", on the PATH or in {self.folder}. Each word is an item of argv.'
        )

    def check_pulls(self, arms: dict[str, dict[str, Any]], cases: Sequence[dict[str, Any]]) -> None:
        templates.check(self.argv, arms, cases)

    def open(self) -> "Launcher":
        return Launcher(self)

    def describe_calls(self) -> Calls:
        return CommandCalls(self)


class CommandCalls(Calls):
    """The code is the program, and each script that its arguments name. Other files may be data that it writes."""

    def __init__(self, options: Command) -> None:
        self._options, self._programs, self._digests = options, dict[str, str](), dict[str, str | None]()
        super().__init__([options.reward, options.version, self._code(options.argv)])

    def request(self, pull: Pull) -> Any:
        words = [templates.fill_text(word, pull, environment=False) for word in self._options.argv]
        return [self._code(words), *(self._argument(before, word) for before, word in pairwise(["", *words]))]

    def _argument(self, before: str, word: str) -> Any:
        """A flag names the word after it, or after its `=`, which may make that a secret."""
        flag, _, value = word.partition("=") if word.startswith("--") else (before, "", word)
        return self.without_secrets({flag[2:] if flag.startswith("--") else "": value})

    def _code(self, words: list[str]) -> list[str]:
        if self._options.version is not None:
            return []
        names = [self._program(words[0]), *(word for word in words[1:2] if "." not in word)]
        for before, word in pairwise(words):
            module = word.replace(".", "/")
            names += [f"{module}.py", f"{module}/__main__.py"] if before == "-m" else []
            names += [name for name in (word, *word.split()) if name.lower().endswith(SCRIPTS)]
        return [digest for name in names if (digest := self._digest(name))]

    def _program(self, name: str) -> str:
        if name not in self._programs:
            self._programs[name] = name if "/" in name else shutil.which(name) or name
        return self._programs[name]

    def _digest(self, name: str) -> str | None:
        if name not in self._digests:
            self._digests[name] = None
            with suppress(OSError, ValueError):
                self._digests[name] = self.digest(self._options.folder / name)
        return self._digests[name]


class Launcher:
    """Starts one actor's programs."""

    def __init__(self, options: Command) -> None:
        self._options = options
        self._warmups: dict[str, int] = {}

    async def reward(self, pull: Pull) -> Any:
        argv = [templates.fill_text(word, pull, environment=False) for word in self._options.argv]
        if not self._options.is_timed():
            # Files rather than pipes: nothing blocks on a program that does not read, or on a child that lingers.
            with tempfile.TemporaryFile() as printed:
                try:
                    await self._run(argv, pull, printed)
                except BaseException:
                    _log(_tail(printed, 5 * LONGEST_LOG))
                    raise
                before, _, last = _tail(printed, LONGEST_LINE).replace("\r", "\n").rpartition("\n")
                _log(before)
                return _answer(argv[0], last.strip())
        while self._warmups.setdefault(pull.arm, 0) < self._options.warmup:
            await self._run(argv, pull, asyncio.subprocess.DEVNULL)
            self._warmups[pull.arm] += 1
        return await self._run(argv, pull, asyncio.subprocess.DEVNULL)

    async def _run(self, argv: list[str], pull: Pull, printed: IO[bytes] | int) -> float:
        """Run the program to its end, and give the seconds that it took."""
        mark = uuid4().hex
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as errors:
            given.write(json.dumps(pull.as_dict()).encode() + b"\n")
            given.seek(0)
            environment, started = {**os.environ, MARK: mark}, time.perf_counter()
            try:
                process = await asyncio.create_subprocess_exec(
                    *argv, stdin=given, stdout=printed, stderr=errors, cwd=self._options.folder, env=environment,
                    start_new_session=True,
                )  # fmt: skip
            except (OSError, ValueError) as error:
                number = getattr(error, "errno", errno.EINVAL)
                cause = f"{getattr(error, 'strerror', error)}{HINTS.get(number, '')}"
                raise PullError(f'"{argv[0]}" could not be started: {cause}', retry=number not in HINTS) from None
            try:
                code = await process.wait()
            except asyncio.CancelledError:
                _kill_all(process.pid, mark)
                await process.wait()
                raise
            finally:
                seconds = time.perf_counter() - started
                _log(_tail(errors, 5 * LONGEST_LOG))
            if code not in self._options.exit_codes:
                hint = " If that means success, add it to the worker's `exit_codes`." if code in OFTEN_SUCCESS else ""
                raise PullError(f"{argv[0]} exited with code {code}.{hint}\n{_tail(errors, 2**16)}".strip())
        return seconds


def _log(printed: str) -> None:
    """Have the run keep the end of what a program printed. A word that was cut could be part of a secret."""
    if len(printed) > LONGEST_LOG:
        printed = re.sub(r"^\S*", "[The beginning is left out.]", printed[-LONGEST_LOG:])
    if printed:
        log.info("%s", printed)


def _answer(program: str, line: str) -> Any:
    if not line:
        raise PullError(
            f"{program} printed nothing, and its last line should be the reward. To time it instead, give the worker"
            " `reward: seconds`."
        )
    with suppress(ValueError, RecursionError):
        return json.loads(line) if line[0] == "{" else as_number(line)
    return line


def _tail(file: IO[bytes], most: int) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - most, 0))
    return file.read().decode("utf-8-sig", errors="replace").strip()


def _kill_all(group: int, mark: str) -> None:
    """Kill a call's process group, and the descendants that left it."""
    with suppress(OSError, AttributeError):  # Windows has no process groups.
        os.killpg(group, signal.SIGKILL)
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == mark:
                process.kill()
