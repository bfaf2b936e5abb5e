"""A program that is run for each pull, with no shell."""

import asyncio
import json
import os
import shutil
import signal
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Annotated, Any, ClassVar
from uuid import uuid4

import psutil
from pydantic import Field

from distbandit import File, InputError, Oracle, Pull, PullError

from . import templates

MARK = "DISTBANDIT_CALL"


class Command(Oracle):
    """The program gets the pull as JSON on standard input, and the last line that it prints is the reward."""

    cancellable: ClassVar[bool] = True

    argv: Annotated[list[str], Field(min_length=1)]
    folder: File = Field(default=Path(), validate_default=True)

    def home(self) -> Path:
        return self.folder

    def check(self, arms: dict[str, dict[str, Any]]) -> None:
        templates.check(self.argv, arms)
        program = self.argv[0]
        if templates.FIELD.search(program) or shutil.which(self.folder / program if "/" in program else program):
            return
        if (self.folder / program).is_file():
            raise InputError(f'to run "{program}", make it executable (chmod +x) and name it "./{Path(program)}".')
        raise InputError(
            f'there is no program "{program}", on the PATH or in {self.folder}. Each word is an item of argv.'
        )

    def open(self) -> Any:
        return self._reward

    async def _reward(self, pull: Pull) -> float | str:
        argv = [templates.fill_text(word, pull, environment=False) for word in self.argv]
        mark = uuid4().hex
        # Files rather than pipes: nothing blocks on a program that does not read, or on a child that lingers.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as errors:
            given.write(json.dumps(pull.as_dict()).encode() + b"\n")
            given.seek(0)
            process = await asyncio.create_subprocess_exec(
                *argv, stdin=given, stdout=printed, stderr=errors, cwd=self.folder, env={**os.environ, MARK: mark},
                start_new_session=True,
            )  # fmt: skip
            try:
                code = await process.wait()
            except asyncio.CancelledError:
                _kill_all(process.pid, mark)
                await process.wait()
                raise
            if code:
                raise PullError(f"{argv[0]} exited with code {code}.\n{_tail(errors)}".strip())
            last = (_tail(printed).splitlines() or [""])[-1].strip()
        with suppress(ValueError):
            return float({"true": "1", "false": "0"}.get(last.lower(), last))
        return last


def _tail(file: IO[bytes]) -> str:
    file.seek(max(file.seek(0, os.SEEK_END) - 2**16, 0))
    return file.read().decode("utf-8-sig", errors="replace").strip()


def _kill_all(group: int, mark: str) -> None:
    """Kill a call's process group, and the descendants that left it."""
    with suppress(OSError):
        os.killpg(group, signal.SIGKILL)
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == mark:
                process.kill()
