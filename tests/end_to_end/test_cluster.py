"""A real `ray up` of cluster.yaml on two test hosts. The tests share that cluster, and run in this order."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import boto3
import pytest
import yaml
from helpers import (
    ROOT,
    assert_same_tables,
    cli,
    here,
    is_listening,
    launch,
    lines,
    made_up_aws,
    oracle_job,
    s3_server,
    wait_for,
    write,
)
from pandas.testing import assert_frame_equal

import distbandit

pytestmark = [pytest.mark.cluster, pytest.mark.timeout(600)]
LAPTOP, HEAD, WORKER = "10.77.0.1", "10.77.0.11", "10.77.0.12"
SECRET = "s3cret-" + "of-the-job"
ORACLE = """
import os, socket, time
from pathlib import Path
import sibling

def reward(pull, notes):
    assert os.environ["JOB_SECRET"].endswith("job")
    assert pull.case["id"].startswith("case-")
    with open(Path(notes, "calls"), "a") as file:
        file.write(f"{socket.gethostname()} {pull.id} {sibling.__file__}\\n")
    if not Path(notes, "hurry").exists():
        time.sleep(0.4)
    return sibling.draw(pull)
"""


def home(host):
    return Path(os.environ["TESTNET_DIR"], str(host))


def ray(*arguments):
    command = [Path(sys.executable).with_name("ray"), *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def on_head(script):
    options = ["-oStrictHostKeyChecking=no", "-oUserKnownHostsFile=/dev/null", "-oLogLevel=ERROR"]
    script = f". ~/.distbandit/venv/bin/activate; export RAY_AUTH_MODE=token; {script}"
    command = ["ssh", *options, "-i", os.environ["TESTNET_KEY"], f"root@{HEAD}", script]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Edit the four lines that a user edits, and bring the cluster up. The worker joins later."""
    folder = tmp_path_factory.mktemp("cluster")
    shutil.copytree(ROOT / "tests/plugin", folder / "plugin")
    wheel = [sys.executable, "-m", "pip", "wheel", "-q", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*wheel, "./plugin"], cwd=folder, check=True)
    for host in (1, 2):
        settings = f"[global]\nno-index = true\nfind-links = {os.environ['WHEELS']} {folder}\ncompile = false\n"
        write(home(host) / ".config/pip/pip.conf", settings)
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    config["provider"] |= {"head_ip": HEAD, "worker_ips": [WORKER]}
    config["auth"] |= {"ssh_user": "root", "ssh_private_key": os.environ["TESTNET_KEY"]}
    ray("up", "--yes", file := write(folder / "cluster.yaml", config))
    return file


@pytest.fixture
def job(monkeypatch):
    """A job whose pulls are slow until `hurry`, and are noted in `calls`."""
    monkeypatch.setenv("JOB_SECRET", SECRET)
    write("job/sibling.py", "def draw(pull):\n    return pull.rng.random() ** pull.params['power']")
    worker, arms = {"options": {"notes": os.getcwd()}}, {"a": {"power": 1}, "b": {"power": 1.2}, "c": {"power": 2}}
    write("job/cases.csv", "id\n" + "".join(f"case-{row}\n" for row in range(3000)))
    fields = {"arms": arms, "cases": "cases.csv", "worker": worker, "env": ["JOB_SECRET"]}
    return oracle_job(ORACLE, horizon=3000, policy="btsv", **fields)


def submit(file, cluster):
    return "submit", file, "--cluster", cluster, "--out", "out"


def summary_here(*arguments):
    return json.loads(here(*arguments, "--json").stdout)


def calls(host=None):
    return [line.split() for line in lines("calls") if host is None or line.startswith(host)]


def hurry():
    Path("hurry").touch()


def assert_whole(job, repeated):
    """Check the results against an inline run's, and that at most `repeated` calls were made twice."""
    made = Counter(pull for _, pull, _ in calls())
    assert len(made) == 3000
    assert made.total() - 3000 <= repeated
    summary_here("run", job, "--out", "inline", "--engine", "inline")
    assert_same_tables(distbandit.load("out"), distbandit.load("inline"))


def test_a_job_runs_on_every_host_as_they_join_and_outlives_the_laptop(cluster, job):
    laptop = launch(*submit(job, cluster))
    wait_for(lambda: calls("host2") or laptop.poll() is not None, 300)
    assert laptop.poll() is None, Path("log").read_text()
    laptop.kill()
    laptop = launch(*submit(job, cluster))
    wait_for(lambda: "Attaching" in Path("log").read_text())
    hurry()
    assert laptop.wait() == 0, Path("log").read_text()

    assert " of 3,000 pulls" in Path("log").read_text()
    assert set(distbandit.load("out").pulls["node"]) == {HEAD, WORKER}
    assert all(file.startswith("/tmp/ray/") for _, _, file in calls("host2"))  # Not the head's copy.
    (Path("out") / "pulls.parquet").unlink()
    assert summary_here(*submit(job, cluster))["status"] == "finished"  # It only fetches.
    assert_whole(job, repeated=0)

    listing = on_head("ray job list --address http://127.0.0.1:8265").stdout
    assert "distbandit.cli.hosted" in listing
    assert SECRET not in listing
    places = [home(1) / "tmp", home(2) / "tmp", home(1) / "distbandit-runs", "out", "log"]
    found = subprocess.run(["grep", "-rlF", "-Dskip", SECRET, *places], capture_output=True, text=True)
    assert (found.returncode, found.stdout) == (1, "")


def test_a_request_without_the_token_is_refused(cluster, job):
    request = "import requests; print(requests.get('http://127.0.0.1:8265/api/jobs/').status_code)"
    assert on_head(f"python -c {shlex.quote(request)}").stdout.strip() == "401"
    assert is_listening(HEAD, 6379)
    assert not is_listening(HEAD, 8265)
    wrong = os.environ | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": "0" * 64}
    assert "token" in cli(*submit(job, cluster), code=2, env=wrong).stderr
    assert "token" in cli("run", job, "--address", f"{HEAD}:6379", code=2, env=wrong).stderr
    assert not calls()


def test_what_cannot_run_says_why(cluster, job):
    astray = write("astray.yaml", cluster.read_text().replace(HEAD, LAPTOP))  # It has no sshd.
    assert "cannot reach the head, 10.77.0.1" in here(*submit(job, astray), code=1).stderr

    write("newer/distbandit-99.dist-info/METADATA", "Name: distbandit\nVersion: 99\n")
    shutil.copy(next(ROOT.glob("*.egg-info")) / "entry_points.txt", "newer/distbandit-99.dist-info")
    newer = os.environ | {"PYTHONPATH": os.path.abspath("newer")}
    assert "version mismatch" in cli(*submit(job, cluster), code=2, env=newer).stderr

    write(job, job.read_text() + "execution: {resources: {telescope: 1}}\n")
    assert "needs 1 telescope, and no node has that" in here(*submit(job, cluster), code=2).stderr
    assert not calls()


def test_the_folder_here_names_a_job_before_any_of_it_is_uploaded(cluster, job):
    assert on_head("mv distbandit-runs kept && touch distbandit-runs").returncode == 0
    try:
        said = here(*submit(job, cluster), code=1).stderr
    finally:
        on_head("rm distbandit-runs && mv kept distbandit-runs")
    name = json.loads(Path("out/.submission.json").read_text())["name"]
    assert f"/distbandit-runs/{name} on the head: Not a directory" in said
    assert "The job is not running" in here(*submit(job, cluster), "--stop").stderr


def test_an_amendment_here_is_taken_to_the_head(cluster):
    code = "def reward(pull): return pull.arm == 'c'"
    first = summary_here(*submit(oracle_job(code, policy="btsv"), cluster))
    before, job = distbandit.load("out").pulls, oracle_job(code, policy="btsv", horizon=90, arms=["c", "a", "b"])
    assert "distbandit amend" in here(*submit(job, cluster), code=2).stderr
    assert "`distbandit submit` goes on" in here("amend", "out").stderr
    second = summary_here(*submit(job, cluster))
    assert (first["pulls"], second["pulls"], second["best_arm"]) == (40, 90, "c")
    assert len(distbandit.load("out").pulls.merge(before[["arm", "index", "seconds"]])) == 40
    assert summary_here(*submit(job, cluster)) == second


def test_results_go_from_the_head_to_a_store(cluster, monkeypatch):
    for name, value in made_up_aws(f"http://{LAPTOP}:5000").items():
        monkeypatch.setenv(name, value)
    with s3_server(LAPTOP, 5000):
        boto3.Session().client("s3").create_bucket(Bucket="bucket")
        code = "def reward(pull): return pull.arm == 'b'"
        command = "submit", oracle_job(code, policy="btsv"), "--cluster", cluster, "--out"
        assert "NoSuchBucket" in here(*command, "s3://absent/run", code=2).stderr
        assert summary_here(*command, "s3://bucket/run")["pulls"] == 40
        job = oracle_job(code, policy="btsv", horizon=60)
        assert "distbandit amend s3://bucket/run" in here(*command, "s3://bucket/run", code=2).stderr
        here("amend", "s3://bucket/run", "--job", job)
        assert summary_here(*command, "s3://bucket/run")["pulls"] == 60
        assert set(distbandit.load("s3://bucket/run").pulls["node"]) <= {HEAD, WORKER}


def test_pip_requirements_are_installed_on_every_host(cluster, job):
    """Each host installs them at its own pace, so the pulls stay slow until both have made one."""
    write("job/oracle.py", "import distbandit_dice" + ORACLE)
    write(job, job.read_text() + "pip: [distbandit-dice]\n")
    laptop = launch(*submit(job, cluster))
    wait_for(lambda: (calls("host1") and calls("host2")) or laptop.poll() is not None, 300)
    hurry()
    assert laptop.wait() == 0, Path("log").read_text()
    pulls = distbandit.load("out").pulls
    assert len(pulls) == 3000
    assert set(pulls["node"]) == {HEAD, WORKER}


def test_a_study_goes_the_same_way_with_its_policy_and_data(cluster):
    study = yaml.safe_load((ROOT / "jobs/policy/study.yaml").read_text()) | {"replications": 3}
    study["policies"] = study["policies"][-1:]
    study["instances"]["log"] = {"name": "replay", "path": "../data/log.csv"}
    write("data/log.csv", "arm,reward\na,0\na,1\nb,0.25\n")
    shutil.copy(ROOT / "jobs/policy/explore_first.py", write("study/study.yaml", study).parent)
    assert summary_here(*submit("study/study.yaml", cluster))["replications"] == 27
    assert Path("out/figures/regret.png").exists()
    assert_frame_equal(distbandit.load("out").runs, distbandit.run_study("study/study.yaml", "here", "inline").runs)


def test_plain_ray_job_submit_works_and_warns_of_its_temporary_folder(cluster, job):
    hurry()
    environment = shlex.quote(json.dumps({"env_vars": {"JOB_SECRET": "plain job"}}))
    done = on_head(
        f"ray job submit --address http://127.0.0.1:8265 --working-dir {job.parent} --runtime-env-json {environment}"
        " -- sh -c 'printenv RAY_JOB_STOP_WAIT_TIME_S && distbandit run job.yaml --out out'"
    )
    assert done.returncode == 0, done.stdout
    assert "60" in done.stdout.splitlines()  # It comes from cluster.yaml.
    assert "is in Ray's temporary folder" in done.stdout
    assert "3,000 pulls in 3 batches" in done.stdout


def test_a_job_resumes_after_a_stop_and_after_the_head_restarts(cluster, job):
    laptop = launch(*submit(job, cluster))
    wait_for(lambda: len(calls()) > 30)
    assert summary_here(*submit(job, cluster), "--stop")["status"] == "interrupted"
    assert laptop.wait() == 130
    assert len(distbandit.load("out").pulls) == (made := len(calls()))

    laptop = launch(*submit(job, cluster))
    wait_for(lambda: len(calls()) > made + 30)
    on_head("ray stop --force")
    assert laptop.wait() == 1
    assert "Ray is not running on the head" in here(*submit(job, cluster), code=1).stderr

    ray("up", "--yes", cluster)
    made, laptop = len(calls("host2")), launch(*submit(job, cluster))
    wait_for(lambda: len(calls("host2")) > made, 240)
    hurry()
    assert laptop.wait() == 0, Path("log").read_text()
    assert_whole(job, repeated=len(os.sched_getaffinity(0)) * 2 * 3)  # A second's calls, on each actor.


def test_down_and_up_again_and_then_a_worker_host_dies_mid_batch(cluster, job):
    ray("down", "--yes", cluster)
    wait_for(lambda: not is_listening(HEAD, 6379))
    ray("up", "--yes", cluster)

    laptop = launch(*submit(job, cluster))
    wait_for(lambda: len(calls("host2")) > 10, 240)
    os.kill(int(home(2).with_suffix(".pid").read_text()), signal.SIGKILL)
    hurry()
    assert laptop.wait() == 0, Path("log").read_text()
    assert f"An actor on {WORKER} was lost" in Path("log").read_text()
    assert_whole(job, repeated=len(os.sched_getaffinity(0)) * 2)
