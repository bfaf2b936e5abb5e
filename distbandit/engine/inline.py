"""The engine without Ray: one actor, in this process unless a time-out may have to kill it."""

import os
import pickle
import socket
import subprocess
import sys
import threading
from collections import Counter
from contextlib import suppress
from typing import IO, Any

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.tally import Tally
from distbandit.core.prepared import PreparedJob
from distbandit.engine import simulation
from distbandit.engine.actor import janitor
from distbandit.engine.actor.runner import Runner
from distbandit.engine.protocol import Actor, ActorLost, Layout, Node, Opened, Setup, Tell, Work


class InlinePool:
    """A `Pool` of one."""

    def __init__(self, prepared: PreparedJob, setup: Setup | None) -> None:
        self._prepared, self._setup = prepared, setup

    def layout(self, useful: int, placed: int) -> Layout:
        return Layout(Counter([socket.gethostname()]))

    def spawn(self, place: str, tell: Tell) -> Actor:
        assert self._setup and self._prepared.oracle
        tell(Node(place, place))
        if needs_process(self._prepared):
            return Child(self._setup, tell)
        return Threads(Runner(self._setup, self._prepared.oracle), tell)

    def simulate(self, batch: int, pulls: Ints) -> Tally:
        assert self._prepared.instance
        drawn = simulation.draw(self._prepared.instance, self._prepared.seed, batch, simulation.parts(pulls))
        return simulation.assemble(len(pulls), drawn)

    def close(self) -> None:
        pass


def needs_process(prepared: PreparedJob) -> bool:
    """Whether only killing a process can end a call that times out."""
    return bool(prepared.oracle and prepared.timeout and not prepared.oracle.cancellable)


class Threads:
    """An `Actor` in this process."""

    def __init__(self, runner: Runner, tell: Tell) -> None:
        self._runner, self._tell = runner, tell
        self._closing = threading.Thread(target=lambda: tell(runner.close()), daemon=True)

    def open(self) -> None:
        threading.Thread(target=self._report, daemon=True).start()

    def _report(self) -> None:
        try:
            self._tell(opened := self._runner.open())
            while isinstance(opened, Opened) and (report := self._runner.collect([])):
                self._tell(report)
        except Exception as error:
            self._tell(error)

    def give(self, work: list[Work]) -> None:
        self._runner.start(work)

    def close(self) -> None:
        self._closing.start()

    def kill(self) -> None:
        """A thread cannot be killed, so an oracle in this process takes as long to close as it likes."""
        if self._closing.is_alive():
            self._closing.join()
        self._runner.close()


class Child:
    """An `Actor` in a child process, which runs this module and is spoken to through its standard streams."""

    def __init__(self, setup: Setup, tell: Tell) -> None:
        command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
        if sys.platform == "win32":  # Either way, Ctrl-C does not reach it.
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, creationflags=subprocess.CREATE_NEW_PROCESS_GROUP
            )
        else:
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, process_group=0)
        self._setup, self._tell = setup, tell

    def open(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        _send(self._process.stdin, self._setup)
        with suppress(EOFError, OSError, pickle.UnpicklingError), self._process.stdout as replies:
            while True:
                self._tell(pickle.load(replies))
        self._tell(ActorLost(f"its process ended with exit code {self._process.wait()}"))

    def give(self, work: list[Work]) -> None:
        if work:
            _send(self._process.stdin, work)

    def close(self) -> None:
        _send(self._process.stdin, None)

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()


def _send(pipe: IO[bytes] | None, message: Any) -> None:
    assert pipe
    with suppress(OSError):  # Whoever reads from the other process hears of its end.
        pipe.write(pickle.dumps(message))
        pipe.flush()


def _serve() -> None:
    orders, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")  # noqa: SIM115
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    janitor.start()
    runner = Runner(pickle.load(orders))
    actor = Threads(runner, lambda news: _send(replies, news))
    actor.open()
    with suppress(EOFError, OSError):
        while work := pickle.load(orders):
            actor.give(work)
    for printed in runner.close().printed:  # The end of its process says that it has closed.
        _send(replies, printed)


if __name__ == "__main__":
    _serve()
