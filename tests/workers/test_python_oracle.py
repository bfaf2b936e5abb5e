import threading
from pathlib import Path

import numpy as np
import pytest
from helpers import is_alive, lines, oracle_job, wait_for, write

import distbandit
from distbandit import InputError, Pull, PullError, RunError
from distbandit.testing import WorkerContract

SHAPES = """
import asyncio, os, helper

def plain(pull, scale=1):
    return helper.score(pull) * scale

async def waiting(pull, scale=1):
    await asyncio.sleep(0.001)
    return plain(pull, scale)

class Model:
    def __init__(self, scale=1):
        self.scale = scale
        print(os.getpid(), file=open("built", "a"))
    def reward(self, pull):
        return plain(pull, self.scale)

class Many(Model):
    pulls_per_call = 5
    async def rewards(self, pulls):
        print(len(pulls), file=open("sizes", "a"))
        return [self.reward(pull) for pull in pulls]
"""
HELPER = "def score(pull): return pull.params.get('base', 0) + pull.index / 1000"


def run(worker, engine="inline", **job):
    return distbandit.run(
        {"horizon": 40, "seed": 1, "policy": "btsd", "arms": ["a", "b"], "worker": worker} | job, "out", engine
    )


@pytest.mark.parametrize("target", ["oracle.py:plain", "oracle.py:waiting", "oracle.py:Model", "oracle:Many"])
def test_each_shape_of_oracle_with_the_files_beside_it(engine, target):
    write("job/helper.py", HELPER)
    worker = {"target": target, "options": {"scale": 0.5}}
    job = oracle_job(
        SHAPES, worker=worker, horizon=100, arms={"a": {"base": 1}, "b": None}, execution={"concurrency": 2}
    )
    pulls = distbandit.run(job, "out", engine, actors=1).pulls
    assert pulls["reward"].tolist() == (((pulls["arm"] == "a") + pulls["index"] / 1000) / 2).tolist()
    assert len(pulls) == 100
    assert len(lines("job/built")) == (":M" in target)
    assert max(map(int, lines("job/sizes")), default=5) == 5


def test_two_jobs_in_one_process_keep_their_own_siblings():
    for value in (0.25, 0.75):
        write(f"{value}/sibling.py", f"VALUE = {value}")
        job = oracle_job("import sibling\ndef reward(pull): return sibling.VALUE", folder=str(value))
        assert distbandit.run(job, f"out{value}", "inline").arms["mean"].tolist() == [value, value]


class TestContract(WorkerContract):
    @pytest.fixture(autouse=True)
    def _from_a_file(self, in_scratch_folder):
        write("oracle.py", "def reward(pull): return pull.rng.normal()")
        self.job = {"worker": {"name": "python", "target": "oracle.py:reward"}, "arms": ["a", "b"]}


@pytest.mark.parametrize(
    ("code", "target", "message"),
    [
        ("def other(pull): ...", "oracle.py:reward", 'does not define "reward". It has: other'),
        ("\ndef reward(pull:", "oracle.py:reward", "oracle.py:2"),
        ("", "missing.py:reward", "missing.py: cannot read it"),
        ("", "nowhere.at_all:reward", 'no module "nowhere"'),
        ("", "oracle.py", 'expected "file.py:name"'),
    ],
)
def test_a_wrong_target_is_refused_before_the_run(code, target, message):
    with pytest.raises(InputError, match=message):
        distbandit.run(oracle_job(code, worker={"target": target}), "out")


def test_a_failure_to_set_up_shows_its_traceback(engine):
    with pytest.raises(RunError, match=r"(?s)could not be set up.*oracle.py.*import no_such_model"):
        distbandit.run(oracle_job("import no_such_model\nreward = 1"), "out", engine)


@pytest.mark.parametrize("value", [0.5, True, np.float32(0.5), np.int64(1), np.True_, np.array(0.25)], ids=repr)
def test_any_real_number_counts(value):
    assert run(lambda pull: value).arms["mean"].tolist() == [float(value)] * 2


@pytest.mark.parametrize("value", [float("nan"), float("inf"), None, "0.5 stars", 2, [1], 1j], ids=repr)
def test_rubbish_is_a_failed_pull_and_never_part_of_a_mean(value):
    result = run(
        lambda pull: value if (pull.arm, pull.index) == ("b", 1) else 1, execution={"on_error": "skip", "retries": 0}
    )
    (error,) = result.pulls["error"].dropna()
    assert error.startswith(f'arm "b", pull 1: the oracle returned {value!r}, ')
    assert result.arms[["mean", "failed"]].to_numpy().tolist() == [[1, 0], [1, 1]]
    assert (result.summary()["pulls"], result.pulls["reward"].isna().sum()) == (39, 1)


def test_a_failure_stops_the_run_with_its_traceback_and_a_fix_resumes_it(engine):
    code = """def reward(pull):
    print(pull.id, file=open('calls', 'a'))
    return 1 / ((pull.arm, pull.index) != ('b', 7))"""
    with pytest.raises(RunError, match=r'(?s)arm "b", pull 7: .*ZeroDivisionError.*oracle.py", line 3'):
        distbandit.run(oracle_job(code, execution={"retries": 1}), "out", engine)
    assert distbandit.load("out").status == "failed"
    oracle_job(code.replace("7", "-1"))
    assert len(distbandit.resume("out", engine).pulls) == len(set(lines("job/calls"))) == 40
    assert len(lines("job/calls")) == 42


def test_a_retry_is_the_same_pull():
    seen = {}

    def flaky(pull):
        seen.setdefault(pull.id, []).append((pull.seed, pull.rng.random(), pull.params.pop("once")))
        if pull.index % 10 == 0 and len(seen[pull.id]) < 3:
            raise ConnectionError
        return 1

    pulls = run(flaky, arms={"a": {"once": 1}, "b": {"once": 2}}).pulls
    assert pulls["attempts"].tolist() == np.where(pulls["index"] % 10, 1, 3).tolist()
    assert [len(set(calls)) for calls in seen.values()] == [1] * 40


def test_an_oracle_can_refuse_a_retry():
    def refusing(pull):
        raise PullError("no such model", retry=False)

    with pytest.raises(RunError, match="every pull failed"):
        run(refusing, execution={"on_error": "skip"})
    assert set(distbandit.load("out").pulls["attempts"]) == {1}


@pytest.mark.parametrize("policy", ["btsd", "btsi", "btsv", "uniform", "top-two"])
def test_an_arm_that_only_fails_is_retired_early(policy, caplog):
    execution = {"on_error": "skip", "retries": 0, "concurrency": 4}
    result = run(
        lambda pull: 0.5 / (pull.arm != "bad"), arms=["a", "bad", "c"], horizon=3000, policy=policy, execution=execution
    )
    assert result.arms[["failed", "retired"]].to_numpy().tolist() == [[0, False], [8, True], [0, False]]
    assert (result.summary()["pulls"], result.arms["win_probability"][1]) == (2992, 0)
    assert 'Arm "bad" is retired' in caplog.text


def test_results_are_in_the_users_units():
    result = run(lambda pull: {"a": 900, "b": 200}[pull.arm], horizon=500, reward={"range": [100, 1000], "goal": "min"})
    assert (result.best_arm, result.arms["mean"].tolist()) == ("b", [900, 200])
    assert result.arms["pulls"][1] > 450


def test_sums_are_exact_far_from_zero():
    arms = run(lambda pull: 1e12 + pull.index % 2, policy="uniform", horizon=2000).arms
    assert arms["std"].tolist() == pytest.approx([0.5 * (1000 / 999) ** 0.5] * 2, rel=1e-12)


def test_concurrency_is_the_number_of_calls_in_flight():
    together, threads = threading.Barrier(4), set()

    def reward(pull):
        threads.add(threading.get_ident())
        return together.wait(60) / 4

    run(reward, policy="uniform", horizon=8, execution={"concurrency": 4, "retries": 0})
    assert len(threads) == 4


@pytest.mark.slow
def test_the_rate_limit_holds_for_the_whole_run(ray_address):
    code = "import time\ndef reward(pull): print(time.time(), file=open('calls', 'a')); return 1"
    distbandit.run(oracle_job(code, horizon=61, execution={"rate_limit": 30, "concurrency": 8, "actors": 2}), "out")
    stamps = sorted(map(float, lines("job/calls")))
    assert stamps[-1] - stamps[0] > 1.9


def test_a_slow_actor_does_not_hold_up_the_batch(ray_address):
    code = """
    import os, pathlib, time
    def reward(pull):
        print(os.getpid(), file=open("calls", "a"))
        if (pull.arm, pull.index) == ("a", 200):  # Ends only when all the rest, its own chunk too, is done.
            while len(pathlib.Path("calls").read_text().split()) < 2000:
                time.sleep(0.05)
        return 1
    """
    job = oracle_job(code, horizon=2000, policy="uniform", execution={"actors": 2, "timeout": 60, "retries": 0})
    assert len(distbandit.run(job, "out").pulls) == len(lines("job/calls")) == 2000


STUCK = """
import ctypes, os, subprocess, time
def reward(pull):
    if (pull.arm, pull.index) == ("b", 2):
        child, detached = subprocess.Popen(["sleep", "600"]), subprocess.Popen(["sleep", "600"], start_new_session=True)
        print(os.getpid(), child.pid, detached.pid, sep="\\n", file=open("pids", "a"))
        {stall}
    return 1
"""


@pytest.mark.slow
@pytest.mark.parametrize("stall", ["time.sleep(600)", "ctypes.PyDLL(None).sleep(600)"], ids=["asleep", "holds the GIL"])
def test_a_time_out_ends_the_call_and_its_children(engine, stall):
    execution = {"timeout": 1, "retries": 0, "on_error": "skip", "actors": 1}
    pulls = distbandit.run(oracle_job(STUCK.format(stall=stall), execution=execution), "out", engine).pulls
    assert pulls["error"].dropna().tolist() == ['arm "b", pull 2: the call timed out after 1 s (execution.timeout).']
    assert len(pulls) == 40
    assert len(lines("job/pids")) >= 3
    wait_for(lambda: not any(map(is_alive, lines("job/pids"))), 20)


def test_an_oracle_that_kills_its_process_is_counted_once(ray_address):
    code = """
    import os
    def reward(pull):
        print(pull.id, file=open("calls", "a"), flush=True)
        if (pull.arm, pull.index) == ("a", 5) and not os.path.exists("killed"):
            print(pull.id, file=open("killed", "w"), flush=True)
            os._exit(1)
        return 1
    """
    pulls = distbandit.run(oracle_job(code, execution={"retries": 0}), "out").pulls
    assert len(pulls) == len(pulls.groupby(["arm", "index"])) == len(set(lines("job/calls"))) == 40
    assert lines("job/calls").count(lines("job/killed")[0]) == 2


def test_a_pull_that_always_kills_is_the_only_one_blamed(ray_address):
    code = "import os\ndef reward(pull): return os._exit(1) if (pull.arm, pull.index) == ('a', 9) else 1"
    job = oracle_job(code, execution={"retries": 0, "on_error": "skip", "concurrency": 4, "actors": 2})
    pulls = distbandit.run(job, "out").pulls
    assert pulls.dropna(subset="error")[["arm", "index"]].to_numpy().tolist() == [["a", 9]]
    assert len(pulls) == 40


def test_named_variables_reach_the_actors_and_no_file(engine, monkeypatch):
    monkeypatch.setenv("JUDGE_KEY", "hunter2-secret")
    code = "import os\ndef reward(pull): raise ValueError('bad key ' + os.environ['JUDGE_KEY'])"
    with pytest.raises(RunError, match=r"bad key \*\*\*"):
        distbandit.run(oracle_job(code, env=["JUDGE_KEY"], execution={"retries": 0}), "out", engine)
    assert "hunter2" not in Path("out/run.json").read_text()


def test_seeds_do_not_repeat_within_an_arm():
    seeds = {Pull("a", {}, index).seed for index in range(200_000)}
    assert len(seeds) == 200_000
    assert min(seeds) >= 0
    assert max(seeds) < 2**31
