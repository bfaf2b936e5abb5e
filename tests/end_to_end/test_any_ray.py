"""`submit --address` and rayjob.yaml, against the Jobs API of one real head that wants a token."""

import json
import os
import secrets
import signal
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import boto3
import psutil
import pytest
import ray
import requests
import yaml
from helpers import (
    DS4,
    ISOLATED,
    ROOT,
    assert_same_tables,
    cli,
    here,
    launch,
    lines,
    made_up_aws,
    oracle_job,
    s3_server,
    wait_for,
    write,
)
from ray._raylet import GcsClient

import distbandit
from distbandit.engine.on_ray import dashboard, parcels
from distbandit.engine.on_ray.connection import connect
from distbandit.submit import head as ways

pytestmark = [pytest.mark.changing, pytest.mark.skipif(not ISOLATED, reason="runs inside tools/isolated alone")]
URL, GCS, TOKEN = "http://127.0.0.1:8265", "127.0.0.1:6390", Path.home() / ".ray" / "auth_token"
SECRET = "s3cret-" + "of-the-job"
ORACLE = """
import os, time, ray, sibling

def reward(pull, notes):
    assert os.environ.get("JOB_SECRET", "job").endswith("job")
    reserved = ray.get_runtime_context().get_assigned_resources() if ray.is_initialized() else {}
    with open(f"{notes}/calls", "a") as calls:
        print(pull.id, os.getpid(), reserved.get("memory"), file=calls)
    while not os.path.exists(f"{notes}/hurry"):
        time.sleep(0.05)
    return sibling.draw(pull)
"""


@pytest.fixture(scope="module")
def head():
    """Give Ray's temporary folder."""
    if not TOKEN.exists():
        write(TOKEN, secrets.token_hex(32))
    folder = Path.home() / "head"
    command = ["ray", "start", "--head", "--block", "--port=6390", f"--temp-dir={folder}"]
    command += ["--num-cpus=1", "--num-gpus=2", "--memory=4000000000", "--object-store-memory=100000000"]
    variables = os.environ | {"PYTHONUNBUFFERED": "1", "RAY_AUTH_MODE": "token"}
    process = psutil.Popen(command, env=variables, cwd="/", stdout=subprocess.PIPE, text=True)
    try:
        assert any("Ray runtime started" in line for line in process.stdout)
        yield folder
    finally:
        for each in [process, *process.children(recursive=True)]:
            with suppress(psutil.Error):
                each.kill()
        process.communicate()


def api(path, method="GET", **options):
    return requests.request(method, URL + path, headers={"Authorization": f"Bearer {TOKEN.read_text()}"}, **options)


def attempts(name):
    jobs = api("/api/jobs/").json()
    return sorted(job["submission_id"] for job in jobs if (job["submission_id"] or "").startswith(f"{name}-"))


def packages():
    store = GcsClient(address=GCS)
    return [store.internal_kv_get(key) for key in store.internal_kv_keys(b"gcs://")]


@contextmanager
def proxy(answer):
    """Stand before the head. `answer(request, forward)` gives a status and a body, or None to drop the connection."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if answered := answer(self, self.forward):
                self.send_response(answered[0])
                self.send_header("Content-Length", str(len(answered[1])))
                self.end_headers()
                self.wfile.write(answered[1])

        do_PUT = do_POST = do_GET

        def forward(self):
            headers = {name: value for name, value in self.headers.items() if name != "Content-Length"}
            reply = requests.request(self.command, URL + self.path, data=self.body, headers=headers)
            return reply.status_code, reply.content

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def waiting_job(**fields):
    """A job whose pulls are noted in `calls` as they start, and end only after `hurry`."""
    write("job/sibling.py", "def draw(pull):\n    return pull.rng.random()")
    return oracle_job(ORACLE, policy="btsv", worker={"options": {"notes": os.getcwd()}}, **fields)


def calls(column):
    return Counter(line.split()[column] for line in lines("calls"))


def log():
    return Path("log").read_text()


def test_one_command_starts_attaches_stops_resumes_and_shows(head, monkeypatch):
    monkeypatch.setenv("JOB_SECRET", SECRET)
    job, out = waiting_job(env=["JOB_SECRET"], execution={"memory": "1.5GB"}), Path("shared/life").absolute()
    command = "submit", job, "--out", out, "--seed", 7, "--actors", 3, "--address"
    laptop = launch(*command, URL, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))  # As in a terminal.
    wait_for(lambda: len(calls(1)) == 2 or laptop.poll() is not None)
    laptop.send_signal(signal.SIGINT)
    assert laptop.wait(60) == 130, log()
    assert "The job goes on" in log()
    assert "another job, which is running" in here(*command, URL, "--seed", 8, code=2).stderr

    laptop = launch(*command, URL)
    wait_for(lambda: "Attaching" in log())
    threading.Timer(4.5, write, [Path("hurry").absolute(), ""]).start()  # By default, Ray kills a job after 3 s.
    stopped = json.loads(here(*command, URL, "--stop", "--json").stdout)
    assert stopped["status"] == "interrupted"
    assert len(distbandit.load(out).pulls) == calls(0).total()
    assert laptop.wait(60) == 130
    assert "Only 2 of the 3 actors fit, at 1.5 GB of memory each." in log()
    assert set(calls(2)) == {"1500000000.0"}

    seen = Counter()

    def unreliable(request, forward):
        """Each kind of request loses its first reply, after the head has acted on it. Others meet a gateway error."""
        kind = request.command, request.path.split("/")[2], request.path.endswith("/logs")
        seen[kind] += 1
        if seen[kind] == 3:
            return 502 + request.path.endswith("/logs"), b"<html>"
        reply = forward()
        return reply if seen[kind] > 1 else None

    monkeypatch.setattr(parcels, "PART", 1000)
    monkeypatch.setattr(dashboard, "LONGEST_PAUSE", 0.01)
    with proxy(unreliable) as address:
        done = here(*command, address)
    assert seen["POST", "jobs", False] == 2
    assert seen["PUT", "packages", False] > 3
    assert "Reached it again" in done.stderr
    assert len(attempts("life")) == 2
    *logged, _ = api(f"/api/jobs/{attempts('life')[1]}/logs").json()["logs"].splitlines()  # The last is the answer.
    assert [line[7:] for line in done.stderr.splitlines() if line.startswith("head | ")] == logged
    assert done.stdout == here("show", out).stdout
    assert list(calls(0).values()) == [1] * 40

    assert here(*command, URL, "--json").stdout == here("show", out, "--json").stdout
    refused = here(*command, URL, "--json", "--seed", 8, code=2)
    assert "belongs to another job: its seed is 7" in refused.stderr
    assert refused.stdout == ""
    assert calls(0).total() == 40
    assert_same_tables(distbandit.load(out), distbandit.run(job, "inline", "inline", seed=7))

    assert SECRET not in api("/api/jobs/").text
    assert packages() == []
    places = [head, Path.home() / "distbandit-runs", out, "log"]
    found = subprocess.run(["grep", "-rlF", "-Dskip", SECRET, *places], capture_output=True, text=True)
    assert (found.returncode, found.stdout) == (1, "")


def test_a_study_goes_to_a_store_from_a_cluster_with_no_token_at_ray_address(head, monkeypatch):
    def tokenless(request, forward):
        """Answer as a head with RAY_AUTH_MODE=disabled does."""
        if "Authorization" in request.headers:
            return 401, b""
        request.headers["Authorization"] = f"Bearer {TOKEN.read_text()}"
        return forward()

    study = {"horizons": [100], "replications": 2, "policies": ["uniform"], "instances": {"ds4": DS4["worker"]}}
    with s3_server("127.0.0.1", 5000), proxy(tokenless) as address:
        for name, value in (made_up_aws("http://127.0.0.1:5000") | {"RAY_ADDRESS": address}).items():
            monkeypatch.setenv(name, value)
        boto3.Session().client("s3").create_bucket(Bucket="bucket")
        printed = here("submit", write("study.yaml", study), "--out", "s3://bucket/study", "--json").stdout
        assert json.loads(printed)["replications"] == len(distbandit.load("s3://bucket/study").runs) == 2

        # A finished run needs no job, though it drew its own seed.
        job = write("job.yaml", DS4 | {"seed": None})
        result = distbandit.run(job, "s3://bucket/run", "inline")
        assert json.loads(here("submit", job, "--out", "s3://bucket/run", "--json").stdout) == result.summary()
        assert attempts("run") == []


def test_a_cluster_that_cannot_run_the_job_says_why_and_keeps_none_of_it(head, monkeypatch):
    def without_distbandit(request, forward):
        request.body = request.body.replace(b"python -P", b"python -S -P")
        return forward()

    command = "submit", write("job.yaml", DS4), "--out", head / "results", "--address"
    with proxy(without_distbandit) as address:
        assert "Either the `python` there lacks it" in here(*command, address, code=2).stderr
    assert packages() == [b""]
    assert "is in Ray's temporary folder" in here(*command, URL, code=2).stderr
    assert not (head / "results").exists()


def test_another_release_that_leaves_its_parcel_in_the_folder_is_told_of_the_mismatch(head):
    parcel = write("home/parcel.json", json.dumps({"version": "0.0.1"}))
    write("home/files.zip", b"")
    command = ["python", "-m", "distbandit.cli.hosted", parcel.parent]
    done = subprocess.run(command, env=os.environ | {"RAY_ADDRESS": GCS}, capture_output=True, text=True)
    assert done.returncode == 2
    assert "version mismatch" in done.stderr
    assert not parcel.exists()


def test_a_wrong_address_or_token_is_named_and_a_lost_cluster_is_given_up(head, monkeypatch):
    command = "submit", write("job.yaml", DS4), "--out", "/nowhere/astray"
    assert "no cluster.yaml here" in here(*command, code=2).stderr
    assert "not both" in here(*command, "--address", URL, "--cluster", "file", code=2).stderr
    assert "such as http://HOST:8265" in here(*command, "--address", GCS, code=2).stderr
    assert "relative path" in here(*command, "--address", URL, "--out", "out", code=2).stderr
    said = here(*command, "--address", "http://me:hidden@127.0.0.1:1", code=1).stderr
    assert "cannot reach the cluster at http://127.0.0.1:1 (Connection refused)" in said
    with proxy(lambda *_: (200, b"<html>")) as address:
        assert "is not Ray's Jobs API" in here(*command, "--address", address, code=2).stderr
    wrong = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    assert "refused this machine's token" in cli(*command, "--address", URL, env=wrong, code=2).stderr

    monkeypatch.setattr(ways, "PATIENCE", 0.5)
    with proxy(lambda request, forward: forward() if "version" in request.path else (503, b"")) as address:
        said = here(*command, "--address", address, code=1).stderr
    assert f"error: lost the cluster at {address} (503 Service Unavailable)" in said
    assert attempts("astray") == []


def test_the_manifests_entrypoint_goes_on_when_it_is_retried(head):
    """The job reserves a fraction of a GPU, of which one fits on each of the head's two."""
    spec = yaml.safe_load((ROOT / "rayjob.yaml").read_text())["spec"]
    pod = spec["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    entrypoint = spec["entrypoint"]
    for mount in pod["containers"][0]["volumeMounts"]:
        entrypoint = entrypoint.replace(f" {mount['mountPath']}/", f" {Path(mount['name']).absolute()}/")
    waiting_job(execution={"gpus": 0.6, "actors": 3})

    def start():
        request = {"entrypoint": entrypoint, "runtime_env": yaml.safe_load(spec["runtimeEnvYAML"])}
        return "/api/jobs/" + api("/api/jobs/", "POST", json=request).json()["submission_id"]

    def ending(job):
        return (info := api(job).json())["end_time"] and info["status"]

    first = start()
    wait_for(lambda: len(calls(1)) == 2 or ending(first))
    assert "Only 2 of the 3 actors fit, at 0.6 GPU each." in api(f"{first}/logs").text
    os.kill(int(api(first).json()["driver_info"]["pid"]), signal.SIGKILL)
    assert wait_for(lambda: ending(first)) == "FAILED"
    write("hurry", "")
    second = start()
    assert wait_for(lambda: ending(second)) == "SUCCEEDED", api(f"{second}/logs").text
    result = distbandit.load("results/tills")
    assert result.info["resumes"] == 1
    assert len(result.pulls) == 40


def test_the_advice_on_tokens_fits_the_side_that_has_one(head, monkeypatch):
    def advice(address, **variables):
        script = f"from distbandit.engine.on_ray.connection import connect; connect({address!r}).__enter__()"
        done = subprocess.run(["python", "-c", script], env=os.environ | variables, capture_output=True, text=True)
        return done.stderr.splitlines()[-1]

    # `auto` finds the head, whatever Jobs address the environment holds.
    assert "needs a token, so set RAY_AUTH_MODE=token" in advice("auto", RAY_AUTH_MODE="disabled", RAY_ADDRESS=URL)
    assert "refused this machine's token" in advice(GCS, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN="0" * 64)
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    with connect(None):
        tokenless = ray.get_runtime_context().gcs_address
        assert "uses no token, and refuses one. Set RAY_AUTH_MODE=disabled" in advice(tokenless, RAY_AUTH_MODE="token")
        assert "uses none, set RAY_AUTH_MODE=disabled" in advice(tokenless, RAY_AUTH_MODE="token", HOME=os.getcwd())
    monkeypatch.delenv("RAY_AUTH_MODE")
    ray._raylet.Config.initialize("")  # Ray's core keeps the mode that it last read.
