"""Results in a real S3 server on loopback, behind a door that the tests can shut."""

import json
import os
import shutil
import signal
import time
from pathlib import Path
from unittest.mock import patch

import pandas as pd
import pytest
import yaml
from helpers import DS4, ISOLATED, assert_same_tables, here, launch, lines, oracle_job, summary, wait_for, write
from s3_servers import AT_REST, keys

import distbandit
from distbandit import InputError
from distbandit.store.s3 import copies
from distbandit.store.s3.changes import Sender

ORACLE = """
import os, time
def reward(pull):
    time.sleep(0 if os.path.exists("../hurry") else 0.02)
    with open("../calls", "a") as calls:
        print(pull.id, time.time(), file=calls)
    return pull.rng.random()
"""
pytestmark = [pytest.mark.slow, pytest.mark.s3]


def slow_job(**fields):
    return oracle_job(ORACLE, **{"horizon": 3000, "batches": 30, "policy": "uniform"} | fields)


def inline(*arguments, **options):
    return launch(*arguments, "--engine", "inline", **options)


def another_machine(**more):
    return os.environ | {"DISTBANDIT_CACHE": os.path.abspath("another disk")} | more


def calls():
    return pd.read_csv("calls", sep=" ", names=["id", "ended"])


def assert_as_undisturbed(store, job):
    assert_same_tables(distbandit.load(store.address), distbandit.run(job, "calm", "inline"))
    assert keys(store) == AT_REST


def test_every_command_takes_an_address(store, ray_address):
    write("hurry", "")
    job = slow_job(horizon=60, batches=3)
    printed = summary("run", job, "--out", store.address, "--address", ray_address)
    assert json.loads(here("show", f"{store.address}/", "--json").stdout) == printed
    assert printed["pulls"] == 60
    write(job, yaml.safe_load(job.read_text()) | {"horizon": 90})
    assert "horizon" in here("amend", store.address).stdout
    assert len(distbandit.resume(store.address, "inline").pulls) == len(lines("calls")) == 90
    here("report", store.address)
    assert (
        b"<h1>run-1</h1>" in store.client.get_object(Bucket=store.bucket, Key="some/run-1/report.html")["Body"].read()
    )
    assert keys(store) == {"run.json", "arms.parquet", "batches.parquet", "pulls.parquet", "report.html"}
    assert not Path("s3:").exists()
    assert not list(Path("disk").rglob("*.parquet"))


@pytest.mark.skipif(
    not ISOLATED, reason="pyarrow may ask AWS for the bucket's region, so it runs inside tools/isolated"
)
def test_pandas_reads_a_finished_folder_in_place(store):
    result = distbandit.run(DS4 | {"worker": lambda pull: 1, "arms": [1, 2], "horizon": 50}, store.address, "inline")
    assert (
        pd.read_parquet(f"{store.address}/pulls.parquet").drop(columns=["call_key", "score_key"]).equals(result.pulls)
    )


def test_a_study_keeps_its_figures_there_and_can_be_extended(store):
    study = {"horizons": [100], "replications": 3, "policies": ["btsd"], "instances": {"ds4": DS4["worker"]}}
    here("study", write("study.yaml", study), "--out", store.address, "--engine", "inline")
    assert len(distbandit.run_study(study | {"replications": 5}, store.address, "inline").runs) == 5
    assert any(key.startswith("figures/") for key in keys(store))


def test_a_run_by_hand_can_live_there(store):
    from distbandit.by_hand import steps
    from distbandit.by_hand.exports import Columns

    steps.start({"horizon": 100, "policy": "btsv", "arms": ["a", "b"]}, store.address)
    steps.ask(store.address)
    steps.tell(store.address, write("told.csv", "arm,pulls,reward_sum\na,5,1\nb,5,4\n"), Columns())
    assert distbandit.load(store.address).arms["pulls"].tolist() == [5, 5]


def test_a_run_whose_disk_is_lost_goes_on_elsewhere(store):
    driver = inline("run", job := slow_job(), "--out", store.address)
    wait_for(lambda: len(lines("calls")) > 250)
    assert distbandit.load(store.address).status == "running"
    with pytest.raises(InputError, match="in use by another"):
        distbandit.resume(store.address, "inline")
    with patch.dict(os.environ, another_machine()):
        assert "in use by another" in here("resume", store.address, code=2).stderr
    wait_for(lambda: time.time() - float(lines("calls")[0].split()[1]) > 8)
    driver.kill()
    lost_at, _ = time.time(), driver.wait()
    shutil.rmtree("disk")
    write("hurry", "")
    distbandit.resume(store.address, "inline")
    made = calls()
    assert made["id"].nunique() == 3000
    assert lost_at - made["ended"].min() > 8, "the test saw too little to judge"
    assert (made["ended"][made.duplicated("id", keep="last")] > lost_at - 5).all()
    assert_as_undisturbed(store, job)


def test_a_writer_that_was_cut_off_stops_when_it_finds_another(store):
    first = inline("run", job := slow_job(), "--out", store.address)
    wait_for(lambda: len(lines("calls")) > 200)
    store.is_shut = True
    second = inline("resume", store.address, env=another_machine(AWS_ENDPOINT_URL=store.direct))
    wait_for(lambda: calls()["id"].duplicated().any())
    store.is_shut = False
    assert first.wait(20) == 1
    assert "another process has taken" in Path("log").read_text()
    write("hurry", "")
    assert second.wait() == 0
    assert_as_undisturbed(store, job)


def test_a_store_that_is_down_delays_the_copy_and_loses_nothing(store):
    driver = inline("run", job := slow_job(), "--out", store.address)
    wait_for(lambda: len(lines("calls")) > 30)
    store.is_shut = True
    wait_for(lambda: "The run goes on" in Path("log").read_text())
    driver.send_signal(signal.SIGTERM)
    wait_for(lambda: "Waiting up to 600 s" in Path("log").read_text())
    driver.kill()
    driver.wait()
    store.is_shut = False
    with patch.dict(os.environ, another_machine()):
        assert "absent.yaml" in here("resume", store.address, "--job", "absent.yaml", code=2).stderr
    driver = inline("resume", store.address)
    made = len(lines("calls"))
    wait_for(lambda: len(lines("calls")) > made)
    store.is_shut = True
    write("hurry", "")
    wait_for(lambda: Path("log").read_text().count("Waiting up to 600 s") == 2)
    store.is_shut = False
    assert driver.wait() == 0
    assert len(lines("calls")) == 3000
    assert_as_undisturbed(store, job)


def test_a_lost_reply_is_no_second_writer(store):
    def reward(pull):
        store.replies_to_lose += 3 * (pull.index == 10)
        time.sleep(0.02)
        return 1

    result = distbandit.run(DS4 | {"worker": reward, "arms": ["a"], "horizon": 150}, store.address, "inline")
    assert (result.status, store.replies_to_lose, len(distbandit.load(store.address).pulls)) == ("finished", 0, 150)


def test_uploads_follow_the_new_pulls(store):
    """After a large first batch, slow pulls trickle in for many rounds."""
    arms, seen = [f"arm {arm}" for arm in range(6000)], []

    def reward(pull):
        if pull.index and len(seen) < 40:
            seen.append(store.uploaded)
            time.sleep(0.15)
        return pull.rng.random()

    job = {"horizon": 12_000, "batches": 2, "policy": "uniform", "arms": arms, "worker": reward}
    result = distbandit.run(job, store.address, "inline")
    tables = sum((result.folder / f"{name}.parquet").stat().st_size for name in ("arms", "batches"))
    assert 0 < seen[-1] - seen[10] < tables


def test_each_state_of_the_store_can_be_resumed(store, monkeypatch):
    """Batches are so short here that they end while the copy is being taken."""
    monkeypatch.setattr(copies, "EVERY", 0.01)
    job = {"horizon": 600, "batches": 100, "seed": 1, "policy": "uniform", "arms": ["a", "b"]}
    states, send = [], Sender.send

    def send_and_keep(sender, last=False):
        send(sender, last)
        seen = distbandit.load(store.address)
        states.append(shutil.copytree(seen.folder, f"state-{len(states)}"))

    def reward(pull):
        wait_for(lambda: len(states) >= pull.index // 40)
        return pull.rng.random()

    monkeypatch.setattr(Sender, "send", send_and_keep)
    calm = distbandit.run(job | {"worker": reward}, store.address, "inline")
    for state in states[:: len(states) // 6]:
        assert_same_tables(distbandit.resume(state, "inline", job=job | {"worker": reward}), calm)


def test_a_wrong_address_or_key_is_refused_before_any_pull(store, monkeypatch):
    job = slow_job()
    store.client.put_object(Bucket=store.bucket, Key="photos/cat.png", Body=b"cat")
    distbandit.run(DS4, store.address, "inline")
    for out, message in {
        "s3://no-such-bucket/run": "NoSuchBucket",
        f"s3://{store.bucket}": "give a bucket and a name",
        "s3://not a bucket/run": "Invalid bucket name",
        f"s3://{store.bucket}/photos": "holds other things",
        store.address: "never overwritten",
        "gs://bucket/run": "gs:// is not supported",
    }.items():
        with pytest.raises(InputError, match=message):
            distbandit.run(job, out, "inline")
    for read in (distbandit.load, distbandit.resume):
        with pytest.raises(InputError, match=f"s3://{store.bucket}/absent is not a results folder"):
            read(f"s3://{store.bucket}/absent")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "wrong")
    assert (
        "Check AWS_ACCESS_KEY_ID"
        in here("run", job, "--out", f"{store.address}-2", "--engine", "inline", code=2).stderr
    )
    assert not lines("calls")
    assert keys(store) == {"photos/cat.png", "run.json", "arms.parquet", "batches.parquet"}


def test_no_name_from_a_store_leads_out_of_the_folder(store):
    distbandit.run(DS4, store.address, "inline")
    files = {name: [[["run.json", 1, 0]]] for name in ("run.json", "../escaped", os.path.abspath("escaped"))}
    manifest = json.dumps({"writer": "w", "copies": ["../.."], "files": files})
    store.client.put_object(Bucket=store.bucket, Key="some/run-1/_live/manifest.json", Body=manifest)
    result = distbandit.load(store.address)
    assert os.listdir(result.folder) == ["run.json"]
    assert not (result.folder.parent / "escaped").exists() and not Path("escaped").exists()


def test_runs_in_a_store_are_reused_and_one_is_revised_there(store):
    def job(count):
        code = "def reward(pull): return {'reward': pull.case['n'] * pull.params['k'], 'cost': 1}"
        keys = {"cases": [{"n": n} for n in range(count)], "arms": {"a": {"k": 1}, "b": {"k": 2}}, "horizon": None}
        return oracle_job(code, policy="uniform", reuse=store.address.removesuffix("/run-1"), **keys)

    assert distbandit.run(job(10), store.address, "inline").summary()["reused"] == 0
    before = keys(store)
    second = distbandit.run(job(12), store.address.replace("run-1", "run-2"), "inline").summary()
    assert (second["reused"], second["cost"]) == (20, 4)
    assert distbandit.run(job(10), "here", "inline", reuse=store.address).summary()["cost"] == 0
    assert before <= keys(store)
    distbandit.amend(store.address, job(4))
    assert distbandit.load(store.address).arms["mean"].tolist() == [1.5, 3]


def test_list_shows_the_runs_of_a_bucket_or_under_a_name(store):
    for name in ("first", "some/second"):
        distbandit.run(DS4, f"s3://{store.bucket}/{name}", "inline")
    for under, name in (("", "first"), ("/some/", "some/second")):
        (run,) = json.loads(here("list", f"s3://{store.bucket}{under}", "--json").stdout)["runs"]
        assert (run["folder"], run["pulls"]) == (f"s3://{store.bucket}/{name}", DS4["horizon"])
