"""Ends whatever an actor's oracle started, once the actor is gone, however it went.

Run as a script, it watches the actor. It knows the actor's descendants by their process group, or
by a mark in their environment, so it finds those that were orphaned or left the group too.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from uuid import uuid4

import psutil

MARK = "DISTBANDIT_ACTOR"


def start() -> None:
    """Have this process's descendants ended when it ends."""
    if os.name == "posix":
        with suppress(OSError):  # It may lead a session already.
            os.setpgid(0, 0)
        mark = uuid4().hex
        # By way of a shell that leaves at once: Ray kills an actor's direct children as the actor ends.
        command = ["/bin/sh", "-c", '"$@" &', "sh", sys.executable, "-P", __file__, str(os.getpid()), mark]
        quiet = subprocess.DEVNULL
        subprocess.run(command, start_new_session=True, stdin=quiet, stdout=quiet, stderr=quiet, check=True)
        os.environ[MARK] = mark


def kill_marked(variable: str, mark: str) -> None:
    """Kill every process that has `variable=mark` in its environment."""
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(variable) == mark:
                process.kill()


def _watch(pid: int, mark: str) -> None:
    with suppress(psutil.Error):
        actor = psutil.Process(pid)
        while actor.is_running() and actor.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)
    with suppress(OSError):
        os.killpg(pid, signal.SIGKILL)
    kill_marked(MARK, mark)


if __name__ == "__main__":
    _watch(int(sys.argv[1]), sys.argv[2])
