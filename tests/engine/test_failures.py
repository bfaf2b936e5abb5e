"""Pulls that are scored for failing, arms that begin to fail, and costs that are missing."""

import asyncio
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, assert_same_tables, here, oracle_job, write

import distbandit
from distbandit import InputError, PullError, RunError
from distbandit.core.batch import Faults
from distbandit.core.retirement import Watch

SCORE = {"reward": {"if_failed": 0}}
SKIP = {"execution": {"on_error": "skip"}}
EITHER = pytest.mark.parametrize("mode", [SKIP, SCORE], ids=["skip", "if_failed"])


def run(worker, out="out", **fields):
    job = {"horizon": 40, "seed": 1, "policy": "uniform", "arms": ["a", "b"], "worker": worker}
    return distbandit.run(job | fields, out, "inline")


def failing(when, answer=lambda pull: 1):
    def reward(pull):
        reward.calls.append(pull.arm)
        if when(pull):
            raise PullError("no", retry=False)
        return answer(pull)

    reward.calls = []
    return reward


@pytest.mark.parametrize(
    ("policy", "reward", "message"),
    [
        ("btsd", {"if_failed": 2}, r"reward.if_failed is 2.0, outside reward.range \[0, 1\]"),
        ("btsv", {"if_failed": 0, "range": [1, 5]}, r"outside reward.range \[1, 5\]"),
        ("btsv", {"if_failed": float("inf")}, "if_failed.*finite"),
    ],
)
def test_a_reward_for_failing_must_be_a_reward(policy, reward, message):
    with pytest.raises(InputError, match=message):
        run(lambda pull: 1, policy=policy, reward=reward)


def test_a_scored_pull_keeps_its_row_and_is_counted_once_across_a_resume():
    def reward(pull):
        if pull.index >= 15 and not Path("fixed").exists():
            raise PullError("not now", stop=True)
        pull.so_far.update(cost=2, output="so far")
        return None if pull.arm == "b" and pull.index % 4 == 0 else 1

    job = {"reward": {"if_failed": -1}, "execution": {"retries": 0}}
    with pytest.raises(RunError, match="not now"):
        run(reward, **job)
    assert distbandit.load("out")._scored_failures == {"b": 4}
    write("fixed", "")
    whole = {"horizon": 40, "policy": "uniform", "arms": ["a", "b"], "worker": reward}
    result = distbandit.resume("out", "inline", job=whole | job)
    assert result.arms[["pulls", "failed", "mean"]].to_numpy().tolist() == [[20, 0, 1], [20, 0, 0.5]]
    assert result._scored_failures == {"b": 5}
    scored = result.pulls.dropna(subset="error")
    assert scored[["reward", "cost", "output"]].to_numpy().tolist() == [[-1, 2, "so far"]] * 5


@pytest.mark.parametrize("trouble", ["time.sleep(60)", "os._exit(1)"])
def test_a_time_out_is_scored_at_once_and_a_crash_after_its_retries(trouble):
    code = f"import os, time\ndef reward(pull): return {trouble} if (pull.arm, pull.index) == ('b', 1) else 1"
    execution = {"timeout": 0.5, "retries": 3 if "sleep" in trouble else 0}
    job = oracle_job(code, horizon=4, policy="uniform", execution=execution, **SCORE)
    pulls = distbandit.run(job, "out", "inline").pulls
    assert pulls["reward"].tolist() == [1, 1, 1, 0]
    assert ("timed out" if "sleep" in trouble else "its actor died") in pulls["error"][3]
    if "sleep" in trouble:
        assert pulls["attempts"][3] == 1


@pytest.mark.parametrize("policy", ["uniform", "btsd"])
def test_an_oracle_that_never_answers_is_no_tie_and_spends_nothing(policy):
    job = oracle_job("def reward(pull): 1 / 0", horizon=1000, policy=policy, execution={"retries": 0}, **SCORE)
    with pytest.raises(RunError, match=r"(?s)ZeroDivisionError.*does not get reward.if_failed"):
        distbandit.run(job, "out", "inline")
    assert distbandit.load("out").pulls.empty


@pytest.mark.parametrize(("horizon", "checks"), [(4, 2), (80, 32)])
def test_checks_of_an_oracle_that_never_answers_are_announced_and_stay_within_the_horizon(horizon, checks, caplog):
    reward = failing(lambda pull: True)
    with pytest.raises(RunError, match=r"does not get reward\.if_failed"):
        run(reward, horizon=horizon, batch_size=4, **SCORE)
    assert len(reward.calls) == 4 + checks
    assert caplog.text.count("Every call so far has failed") == 1


@pytest.mark.parametrize("hard", [1, 12])
def test_first_cases_that_fail_for_every_arm_are_scored(hard):
    result = run(failing(lambda pull: pull.index < hard), policy="btsd", cases=range(20), **SCORE)
    assert result._scored_failures == {"a": hard, "b": hard}


def test_a_long_row_of_cases_that_fail_for_every_arm_is_not_made_again_and_again():
    reward = failing(lambda pull: pull.index >= 5)
    result = run(reward, horizon=None, cases=range(100), **SCORE)
    assert result._scored_failures == {"a": 95, "b": 95}
    assert len(reward.calls) < 3 * 200


@EITHER
def test_a_failure_gets_its_row_when_the_budget_ends_before_an_earlier_pull_is_tried_again(mode, monkeypatch):
    def reward(pull):
        pull.so_far["cost"] = 1 if pull.index < 2 else 4
        if pull.index == 2:
            raise PullError("no", retry=pull.arm == "a")
        return 1

    monkeypatch.setattr("distbandit.engine.dispatch.backlog.FIRST_BACKOFF", 60)
    result = run(reward, horizon=None, budget=16, **mode)
    assert result.pulls.dropna(subset="error")[["arm", "index"]].to_numpy().tolist() == [["b", 2]]


def test_a_python_oracles_outage_is_not_scored():
    reward = failing(lambda pull: 10 < len(reward.calls) <= 30)
    assert run(reward, **SCORE).pulls["reward"].tolist() == [1] * 40


def test_missing_cells_of_a_matrix_are_scored_in_runs_and_studies():
    rows = [f"a,{case},{'' if case % 2 else 1}\nb,{case},0.75\n" for case in range(10)]
    worker = {"name": "replay", "path": str(write("m.csv", "arm,case,reward\n" + "".join(rows))), "case": "case"}
    result = run(worker, arms=None, **SCORE)
    assert result.arms[["mean", "true_mean", "failed"]].to_numpy().tolist() == [[0.5, 0.5, 0], [0.75, 0.75, 0]]
    assert result._scored_failures == {"a": 5}
    study = {"horizons": 20, "policies": "uniform", "replications": 1, "instances": {"m": worker}} | SCORE
    runs = distbandit.run_study(study, engine="inline").runs
    assert runs[["regret", "pulls", "found_best"]].to_numpy().tolist() == [[2.5, 20, True]]


def test_a_result_that_is_told_as_missing_is_scored():
    experiment = distbandit.Experiment(["a", "b"], horizon=8, policy="uniform", **SCORE)
    experiment.tell({"a": [1, None, np.nan, 1], "b": [1] * 4})
    assert experiment.table["mean"].tolist() == [0.5, 1]
    here("start", write("job.yaml", {"arms": ["a", "b"], "horizon": 4, "policy": "uniform"} | SCORE), "--out", "out")
    here("tell", "out", write("told.csv", "arm,reward\na,1\na,\nb,1\nb,N/A\n"))
    assert distbandit.load("out").arms["mean"].tolist() == [0.5, 0.5]


def test_it_can_be_amended_in_until_a_failure_is_recorded():
    code, fields = "def reward(pull): return 1 / (pull.index != 3)", {"policy": "uniform", "execution": {"retries": 0}}
    with pytest.raises(RunError, match="pull 3"):
        distbandit.run(oracle_job(code, **fields), "out", "inline")
    oracle_job(code, **fields, **SCORE)
    assert distbandit.amend("out") == ["reward.if_failed was null and is now 0.0"]
    assert distbandit.resume("out", "inline")._scored_failures == {"a": 1, "b": 1}
    oracle_job(code, **fields, reward={"if_failed": 1})
    with pytest.raises(InputError, match=r"failed already \(2\) cannot be scored again"):
        distbandit.amend("out")


def test_a_run_of_an_earlier_format_does_not_take_it_up_unnoticed():
    shutil.copytree(ROOT / "tests/formats/2", ".", dirs_exist_ok=True)
    assert "if_failed" not in json.loads(Path("interrupted/run.json").read_text())["job"]["reward"]
    job = distbandit.load("interrupted").info["job"] | {"worker": lambda pull: 1}
    job["reward"] |= {"if_failed": 0}
    with pytest.raises(InputError, match="if_failed was null"):
        distbandit.resume("interrupted", "inline", job=job)


@EITHER
@pytest.mark.parametrize("policy", ["top-two", "uniform", "btsv"])
def test_an_arm_that_begins_to_fail_is_retired_and_not_named(mode, policy, caplog):
    rates = {"a": 0.3, "dead": 1, "c": 0.5}
    reward = failing(
        lambda pull: pull.arm == "dead" and pull.index >= 15, lambda pull: pull.rng.random() < rates[pull.arm]
    )
    result = run(reward, arms=list(rates), horizon=600, policy=policy, **mode)
    assert result.arms["retired"].tolist() == [False, True, False]
    assert result.best_arm == "c"
    assert result.pulls["error"].count() < (60 if policy == "btsv" else 20)
    assert caplog.text.count('Arm "dead" is retired') == 1


@EITHER
def test_retirement_is_the_same_whatever_is_in_flight_and_across_a_resume(mode):
    async def reward(pull):
        await asyncio.sleep(pull.rng.random() / 1000)
        if pull.arm == "a" and pull.index in stops:
            stops.remove(pull.index)
            raise PullError("not now", stop=True)
        if pull.arm == "b" and pull.index >= 15:
            raise PullError("gone", retry=False)
        return 1

    stops, job = set(), {"horizon": 160, "seed": 1, "policy": "uniform", "arms": ["a", "b"], "worker": reward} | mode
    calm = distbandit.run(job, "calm", "inline")
    stops, job = {20, 70}, job | {"execution": job.get("execution", {}) | {"concurrency": 8}}
    with pytest.raises(RunError, match="not now"):
        distbandit.run(job, "out", "inline")
    with pytest.raises(RunError, match="not now"):
        distbandit.resume("out", "inline", job=job)
    assert calm.arms["retired"].tolist() == [False, True]
    assert_same_tables(calm, distbandit.resume("out", "inline", job=job))


def test_arms_that_fail_together_are_not_retired():
    result = run(failing(lambda pull: 10 <= pull.index < 60), horizon=160, **SKIP)
    assert result.arms[["failed", "retired"]].to_numpy().tolist() == [[50, False]] * 2


@pytest.mark.parametrize("rate", [0.05, 0.5, 0.7])
def test_flaky_arms_are_not_retired(rate):
    arms, tickets = 20, np.arange(20 * 3000)
    failed = np.random.default_rng(1).random(len(tickets)) < rate
    watch = Watch(Faults.none(arms), np.zeros(arms, int), np.zeros(arms, int))
    watch.expect(tickets.tolist())
    watch.hear(tickets[failed].tolist(), failed=True)
    watch.hear(tickets[~failed].tolist(), failed=False)
    assert watch.advance() == tickets[failed].tolist()
    assert watch.retired == set()


@pytest.mark.parametrize(
    ("cost", "mode"), [(None, {}), ("$0.01", SKIP), (-1, SCORE), (float("nan"), {"batch_size": 500})], ids=str
)
def test_an_arm_with_no_price_is_named_and_stops_a_run_with_a_budget(cost, mode, caplog):
    with pytest.raises(RunError, match='arm "b": none of its answers has a cost'):
        run(lambda pull: {"reward": 1, "cost": 0.01 if pull.arm == "a" else cost}, horizon=None, budget=1, **mode)
    assert distbandit.load("out").pulls.query("arm == 'b'")["reward"].tolist() == [1] * 3
    assert 'A call of arm "b" gave no cost' in caplog.text


@pytest.mark.parametrize("answer", [{"reward": 1}, {"reward": None}], ids=["answers", "fails"])
def test_calls_with_no_cost_count_at_their_arms_price(answer, caplog):
    def reward(pull):
        price = {"a": 1, "b": 9}[pull.arm]
        return answer if pull.arm == "b" and pull.index % 2 else {"reward": 1, "cost": price}

    result = run(reward, horizon=None, budget=200, execution={"on_error": "skip", "retries": 0})
    assert result.pulls["arm"].value_counts().to_dict() == {"a": 20, "b": 20}
    assert result.ended_by == "budget"
    assert caplog.text.count('A call of arm "b" gave no cost') == 1


@EITHER
@pytest.mark.parametrize("batches", [2, 10])
def test_a_budget_outlives_first_cases_that_fail_at_no_cost(mode, batches):
    reward = failing(lambda pull: pull.index < 2, lambda pull: {"reward": 1, "cost": 1})
    result = run(reward, horizon=None, cases=range(20), budget=100, batches=batches, **mode)
    assert len(result.pulls) == 40
