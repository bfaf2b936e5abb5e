import io
import json
import logging
import os
import socket
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import psutil
import pytest
import yaml
from pandas.testing import assert_frame_equal

from distbandit.cli import main

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("DISTBANDIT_DATA", ROOT / "data"))
COMMAND = [str(Path(sys.executable).with_name("distbandit"))]
ISOLATED = [name for _, name in socket.if_nameindex()] == ["lo"] and psutil.Process(1).name() == "bash"
DS4 = {"horizon": 100_000, "seed": 1, "policy": "btsd", "worker": {"name": "bernoulli", "instance": "ds4"}}


def real_data(name):
    if not (DATA / name).exists():
        pytest.skip(f"needs {name} in DISTBANDIT_DATA")
    return str(DATA / name)


def write(name, content):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    if not isinstance(content, bytes):
        content = (
            textwrap.dedent(content) if isinstance(content, str) else yaml.safe_dump(content, sort_keys=False)
        ).encode()
    path.write_bytes(content)
    return path


def oracle_job(code, folder="job", name="reward", **fields):
    """Write oracle.py, and a job that uses it."""
    write(f"{folder}/oracle.py", code)
    worker = {"name": "python", "target": f"oracle.py:{name}", **fields.pop("worker", {})}
    job = {"horizon": 40, "batches": 3, "seed": 1, "policy": "btsd", "arms": ["a", "b"], "worker": worker}
    return write(f"{folder}/job.yaml", job | fields)


def cli(*arguments, code=0, **options):
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert code == 1 or "Traceback" not in done.stderr, done.stderr
    return done


def here(*arguments, code=0):
    """Run a command as `cli` does, but in this process, which saves its imports. It must not need Ray."""
    log, out, err = logging.getLogger("distbandit"), io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    with (
        patch.object(sys, "argv", ["distbandit", *map(str, arguments)]),
        patch.multiple(log, handlers=[], propagate=True, level=log.level),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    log.setLevel(log.level)  # This drops what the logger remembers of the command's level.
    out.seek(0)
    done = SimpleNamespace(stdout=out.read(), stderr=err.getvalue())
    assert ended.value.code == code, done.stderr
    assert code == 1 or "Traceback" not in done.stderr, done.stderr
    return done


def summary(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def launch(*arguments, **options):
    """Start a command in a process group of its own, as a shell does."""
    with open("log", "a") as log:
        return psutil.Popen([*COMMAND, *map(str, arguments)], stdout=log, stderr=log, process_group=0, **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(0.02)
    return value


def is_listening(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0


@contextmanager
def s3_server(host, port):
    command = [sys.executable, "-m", "moto.server", "-H", host, "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            wait_for(lambda: is_listening(host, port))
            yield
        finally:
            server.kill()


def made_up_aws(endpoint):
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": "made-up-too",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "*",
    }


def lines(path):
    return Path(path).read_text().split("\n")[:-1] if Path(path).exists() else []


def is_alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    return False


def untimed(arms):
    return arms.filter(regex="^(?!seconds_)")


def assert_same_tables(one, other):
    """Compare all but timings, node names and counts of attempts."""
    assert_frame_equal(untimed(one.arms), untimed(other.arms), check_exact=True)
    assert_frame_equal(*(result.batches.drop(columns="seconds") for result in (one, other)), check_exact=True)
    pulls = (result.pulls.drop(columns=["attempts", "seconds", "error", "node"]) for result in (one, other))
    assert_frame_equal(*pulls, check_exact=True)
