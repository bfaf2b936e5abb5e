"""Machines that are not as a developer's is: their folders, what their processes inherit, and their systems."""

import os
import subprocess
import sys
import types

import pytest
from helpers import DS4, cli, oracle_job, summary, write

import distbandit
from distbandit import InputError
from distbandit.engine.actor.calling import allow_open_files
from distbandit.store import disk

SURROUNDINGS = """
import os, signal
def reward(pull):
    blocked = signal.SIGINT in signal.pthread_sigmask(signal.SIG_BLOCK, [])
    return {"reward": 1, "nice": os.nice(0), "blocked": blocked}
"""


def test_an_oracle_has_the_same_priority_and_signals_on_both_engines(engine):
    pulls = distbandit.run(oracle_job(SURROUNDINGS, horizon=2), "out", engine).pulls
    assert pulls[["nice", "blocked"]].values.tolist() == [[os.nice(0), 0]] * 2


def test_an_oracle_in_this_process_is_given_its_time_to_close(monkeypatch):
    monkeypatch.setattr("distbandit.engine.dispatch.fleet.CLOSING", 0.01)
    code = "import time\nclass Slow:\n    def reward(self, pull): return 1\n"
    code += "    def close(self): time.sleep(0.5); open('closed', 'w').close()"
    distbandit.run(oracle_job(code, name="Slow"), "out", "inline")
    assert os.path.exists("job/closed")


@pytest.mark.slow
def test_ray_starts_with_a_long_temporary_folder_and_a_home_that_cannot_be_written():
    long = write(f"{'long' * 30}/.keep", "").parent
    home = write("a file, which not even root can write in", "")
    environment = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    environment |= {"TMPDIR": str(long), "HOME": str(home)}
    assert summary("run", write("job.yaml", DS4), env=environment)["status"] == "finished"


@pytest.mark.slow
def test_what_needs_no_ray_works_where_there_is_none():
    """Windows has neither Ray nor these parts of the standard library."""
    absent = "import os, sys\nsys.modules.update(ray=None)\ndel os.killpg, os.setpgid, os.fork\n"
    write("bare/sitecustomize.py", absent)
    bare = os.environ | {"PYTHONPATH": os.path.abspath("bare")}
    job = oracle_job("def reward(pull): return 1")
    assert summary("run", job, "--engine", "inline", env=bare)["pulls"] == 40
    cli("start", write("mail.yaml", {"horizon": 9, "policy": "btsv", "arms": ["a"]}), "--out", "mail", env=bare)
    assert cli("ask", "mail", env=bare).stdout.startswith("arm,pulls")


def test_the_rest_says_that_windows_needs_wsl(monkeypatch):
    from distbandit.submit.to_folder import ToFolder

    job = write("job.yaml", DS4)
    monkeypatch.setattr(sys, "platform", "win32")
    for start in (lambda: distbandit.run(job, "out"), lambda: ToFolder(job, job, "out", None, {})):
        with pytest.raises(InputError, match="needs WSL"):
            start()


def test_macos_is_asked_to_empty_the_drives_cache_and_for_no_more_files_than_it_allows(monkeypatch):
    asked = []
    fcntl = types.SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda *given: asked.append(given))
    resource = types.SimpleNamespace(RLIMIT_NOFILE=8, getrlimit=lambda _: (256, 2**63 - 1))
    resource.setrlimit = lambda _, limits: asked.append(limits[0])
    with monkeypatch.context() as macos:
        macos.setattr(sys, "platform", "darwin")
        macos.setitem(sys.modules, "fcntl", fcntl)
        macos.setitem(sys.modules, "resource", resource)
        disk.sync(7)
        allow_open_files(5000)
    assert asked == [(7, 51), 10_240]


def test_an_actor_starts_without_numba():
    code = "import sys, distbandit.engine.on_ray.actors, distbandit_workers.python; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "distbandit.spec.instance" in imported
    assert "numba" not in imported
