import os
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import DS4, ISOLATED, assert_same_tables, cli, launch, lines, oracle_job, summary, wait_for, write

import distbandit
from distbandit import InputError
from distbandit.store.folder import Folder
from distbandit.store.schemas import pulls_journal

GATED = """
import os, time
def reward(pull):
    print(pull.id, file=open("calls", "a"), flush=True)
    while (pull.arm, pull.index) == ("a", 30) and not os.path.exists("open"):
        print(file=open("waiting", "a"), flush=True)
        time.sleep(0.05)
    return pull.rng.random()
"""


def undisturbed(**fields):
    write("calm/open", "")
    return distbandit.run(oracle_job(GATED, "calm", **fields), "calm/out", "inline")


def stalled(*flags):
    """Start a run, and wait until it is held in the middle of a batch with all earlier pulls on the disk."""
    process = launch("run", oracle_job(GATED, horizon=200), "--out", "out", "--actors", 1, *flags)
    wait_for(lambda: lines("job/waiting"))
    wait_for(lambda: len(distbandit.load("out").pulls) == len(lines("job/calls")) - 1, 10)
    return process


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("engine", ["inline", "ray"])
def test_a_signal_lets_calls_in_flight_finish_so_none_is_paid_twice(engine, number):
    process = stalled("--engine", engine)
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    wait_for(lambda: "Stopping" in Path("log").read_text())
    time.sleep(4 if (engine, number) == ("ray", signal.SIGTERM) else 0)  # Ray's own handler would abort after 3 s.
    write("job/open", "")
    assert process.wait() == 130
    assert distbandit.load("out").status == "interrupted"
    assert (
        len(pd.read_parquet("out/pulls.parquet"))
        == len(lines("job/calls"))
        == distbandit.load("out").summary()["pulls"]
    )
    assert_same_tables(distbandit.resume("out", "inline"), undisturbed(horizon=200))
    assert len(lines("job/calls")) == 200


@pytest.mark.slow
def test_a_second_process_is_refused_and_a_killed_one_is_no_obstacle():
    process = stalled("--engine", "inline")
    assert summary("show", "out")["status"] == "running"
    assert "in use by another" in cli("resume", "out", code=2).stderr
    process.kill()
    process.wait()
    assert distbandit.load("out").status == "interrupted"
    with next(Path("out").glob("*.journal")).open("ab") as journal:
        journal.write(b'{"batch":3,"arm":["a')  # What a crash in the middle of writes leaves.
    write("out/.batches.parquet.tmp", b"PAR1")
    write("job/open", "")
    assert summary("resume", "out", "--engine", "inline")["pulls"] == 200
    assert_same_tables(distbandit.load("out"), undisturbed(horizon=200))
    assert (len(lines("job/calls")), len(set(lines("job/calls")))) == (201, 200)


def test_a_journal_that_was_folded_just_before_a_crash_counts_once():
    process = stalled("--engine", "inline")
    process.kill()
    process.wait()
    journal = next(Path("out").glob("*.journal"))
    kept = journal.read_bytes()
    pulls_journal(Folder("out")).fold()
    journal.write_bytes(kept)
    write("job/open", "")
    assert_same_tables(distbandit.resume("out", "inline"), undisturbed(horizon=200))


def check_recovers(failed, free_the_disk, out):
    assert "cannot write to" in failed.stderr and "Traceback" not in failed.stderr
    assert all(len(pd.read_parquet(file)) for file in Path(out).glob("*.parquet"))
    free_the_disk()
    assert_same_tables(distbandit.resume(out, "inline"), undisturbed(horizon=20_000))


@pytest.mark.slow
def test_a_file_size_limit_stops_the_run_and_it_resumes():
    job = oracle_job("def reward(pull): return pull.rng.random()", horizon=20_000)
    distbandit.run(DS4, engine="inline")  # So that the limit does not fall on the compiler's cache.
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))}
    check_recovers(cli("run", job, "--out", "out", "--engine", "inline", code=1, **limited), lambda: None, "out")


@pytest.mark.slow
@pytest.mark.skipif(not ISOLATED, reason="mounts a small disk, so it runs inside tools/isolated alone")
def test_a_full_disk_stops_the_run_and_it_resumes(ray_address):
    job = oracle_job("def reward(pull): return pull.rng.random()", horizon=20_000)
    os.mkdir("disk")
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200k", "tmpfs", "disk"], check=True)
    try:
        failed = cli("run", job, "--out", "disk/out", "--address", ray_address, code=1)
        check_recovers(
            failed, lambda: subprocess.run(["mount", "-o", "remount,size=20m", "disk"], check=True), "disk/out"
        )
    finally:
        subprocess.run(["umount", "--lazy", "disk"], check=True)


def failed_run(**fields):
    with pytest.raises(distbandit.RunError):
        distbandit.run(
            oracle_job("def reward(pull): return pull.index / 10", execution={"retries": 0}, **fields), "out", "inline"
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arms": ["a", "b", "c"]}, r"arms were added \(c\)"),
        ({"arms": ["b", "a"]}, "another order"),
        ({"arms": {"a": {"t": 1}, "b": {}}}, "arms.a.t was null and is now 1"),
        ({"horizon": 50}, "horizon was 40 and is now 50"),
        ({"worker": {"options": {"x": 1}}}, "worker.options.x"),
    ],
)
def test_a_changed_job_is_refused_with_the_difference(change, message):
    failed_run()
    oracle_job("def reward(pull): return 1", **change)
    with pytest.raises(InputError, match=message):
        distbandit.resume("out", "inline")


def test_an_oracles_options_may_be_mended_once_that_is_confirmed(caplog):
    failed_run()
    job = oracle_job("def reward(pull, most): return min(pull.index / 10, most)", worker={"options": {"most": 1}})
    with pytest.raises(InputError, match="confirm it with --job"):
        distbandit.resume("out", "inline")
    assert distbandit.resume("out", "inline", job=job).status == "finished"
    assert "corrected oracle: worker.options.most" in caplog.text


def test_another_kind_of_oracle_is_no_mend():
    failed_run()
    job = yaml.safe_load(Path("job/job.yaml").read_text()) | {"worker": {"name": "command", "argv": ["echo", "1"]}}
    with pytest.raises(InputError, match=r'has changed: worker.name was "python" and is now "command"'):
        distbandit.resume("out", "inline", job=job)


def test_without_out_the_folder_of_paid_pulls_is_named(caplog):
    result = distbandit.run(oracle_job("def reward(pull): return 1"), engine="inline")
    assert str(result.folder) in caplog.text
    shutil.rmtree(result.folder)


def test_the_range_may_be_widened_and_the_job_may_move():
    failed_run()
    oracle_job("def reward(pull): return pull.index / 10", reward={"range": [0, 5]})
    shutil.move("job", "moved")
    with pytest.raises(InputError, match="--job"):
        distbandit.resume("out", "inline")
    assert distbandit.resume("out", "inline", job="moved/job.yaml").pulls["reward"].max() > 1


@pytest.mark.parametrize(
    ("rows", "message"), [("a,1\nb,1\nb,1\n", 'arm "b" was 0.5 and is now 1'), ("a,1\nb,0.5\n", "data file")]
)
def test_a_changed_data_file_is_refused(rows, message):
    path = write("log.csv", "arm,reward\na,1\nb,0\nb,1\n")
    distbandit.run(DS4 | {"worker": {"name": "replay", "path": path}}, "out", "inline")
    Folder("out").update(status="interrupted")
    write("log.csv", f"arm,reward\n{rows}")
    with pytest.raises(InputError, match=message):
        distbandit.resume("out", "inline")


def test_a_plain_function_is_passed_again():
    job = {"horizon": 30, "policy": "btsd", "arms": [1, 2], "execution": {"retries": 0}}
    with pytest.raises(distbandit.RunError):
        distbandit.run(job | {"worker": lambda pull: pull.index}, "out", "inline")
    with pytest.raises(InputError, match="job=job"):
        distbandit.resume("out", "inline")
    assert len(distbandit.resume("out", "inline", job=job | {"worker": lambda pull: 1}).pulls) == 30
