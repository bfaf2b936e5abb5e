"""Answers with a cost, an output and metrics, and the budget that the costs are held to."""

import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import DS4, here, lines, oracle_job, write

import distbandit
from distbandit import InputError, RunError, limits
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.rows import Rows
from distbandit.present.decision import answer

PRICES = {
    "cheap": {"price": 0.001, "rate": 0.5},
    "fair": {"price": 0.01, "rate": 0.55},
    "dear": {"price": 0.1, "rate": 0.6},
}


def priced(pull):
    return {"reward": pull.rng.random() < pull.params["rate"], "cost": pull.params["price"]}


def run(worker=priced, engine="inline", **fields):
    return distbandit.run({"seed": 1, "policy": "top-two", "arms": PRICES, "worker": worker} | fields, "out", engine)


def test_all_of_an_answer_is_kept(engine):
    def answers(pull):
        if pull.arm == "cheap":
            return 1
        extra = {"tokens": np.int64(7), "seconds": 2.5, "note": "text", "metrics": {"f1": 0.5}} if pull.index else {}
        return {"reward": True, "cost": 0.25, "output": "=1+1\0é" if pull.index else {"a": 1}, **extra}

    result = run(answers, engine, horizon=6, policy="uniform")
    pulls = pd.read_parquet("out/pulls.parquet").query("arm == 'fair'")
    assert list(pulls.columns[-7:]) == ["case", "cost", "output", "reason", "f1", "metric_seconds", "tokens"]
    assert pulls["output"].tolist() == ['{"a": 1}', "=1+1\0é"]
    assert pulls.iloc[1, -3:].tolist() == [0.5, 2.5, 7]
    assert (result.summary()["cost"], result.arms["cost"].fillna(-1).tolist()) == (1, [-1, 0.5, 0.5])


def test_outputs_and_metrics_are_capped_and_hold_no_secret(monkeypatch):
    monkeypatch.setenv("KEY", "s3cret/key")
    monkeypatch.setattr(limits, "OUTPUT", 10_000)

    def leaks(pull):
        text = "x" * (limits.OUTPUT // 2 - 5) + "s3cret/key" + "y" * 10**6 + " the end"
        return {"reward": 1, "output": text, "s3cret/key": 1} | {f"m{pull.index}-{n}": n for n in range(80)}

    pulls = run(leaks, horizon=6, env=["KEY"]).pulls
    assert set(pulls["output"].str.len()) == {limits.OUTPUT}
    assert pulls["output"][0].endswith("y the end")
    assert len(pulls.columns) == 15 + limits.METRICS
    assert "s3cre" not in pulls.to_csv()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"score": 1}, 'no "reward". Its keys are: score'),
        ({"reward": 1, "cost": -1}, "a cost of -1.0, which is below 0"),
        ({"reward": 1, "cost": "3"}, "a cost of '3', which is not a number"),
        ({"reward": None}, "None, which is not a number"),
    ],
)
def test_a_bad_answer_is_named(given, message):
    with pytest.raises(RunError, match=message):
        run(lambda pull: given, horizon=3, execution={"retries": 0})


@pytest.mark.parametrize("policy", ["top-two", "btsv", "uniform", "btsd", "btsi", "batched-ts", "bse", "ucbi"])
def test_the_batches_are_planned_to_fit_a_budget(policy):
    result = run(budget=20, batches=6, policy=policy, execution={"concurrency": 8})
    assert result.ended_by == "budget"
    assert result.batches["closed"].all()
    assert 19 < result.summary()["cost"] <= 20 + 1e-6
    assert result.summary()["cost"] == pytest.approx(result.pulls["cost"].sum())
    assert result.summary()["batches"] <= 6 + (policy in ("btsd", "ucbi"))
    assert "from a budget of 20.0." in answer(result)


def test_a_budget_holds_when_prices_jump(engine):
    def jumps(pull):
        time.sleep(0.002)
        return {"reward": pull.rng.random(), "cost": 1 if pull.index > 30 else 0.001}

    result = run(jumps, engine, budget=10, policy="uniform", execution={"actors": 2, "concurrency": 3})
    assert (result.status, result.ended_by) == ("finished", "budget")
    assert 10 <= result.summary()["cost"] <= 10 + 6
    assert result.arms["pulls"].sum() == len(result.pulls)


def test_calls_that_fail_are_paid_for_too_and_across_a_resume():
    oracle = """
    import os
    def reward(pull):
        print(pull.id, file=open("calls", "a"))
        return {"reward": None if pull.index == 4 and os.path.exists("broken") else 0.5, "cost": 1}
    """
    job = oracle_job(oracle, horizon=None, budget=30, policy="uniform", execution={"retries": 0})
    broken = write("job/broken", "")
    for step in (lambda: distbandit.run(job, "out", "inline"), lambda: distbandit.resume("out", "inline")):
        with pytest.raises(RunError, match="pull 4"):
            step()
        assert distbandit.load("out").summary()["cost"] == len(lines("job/calls"))
    broken.unlink()
    assert distbandit.resume("out", "inline").summary()["cost"] == len(lines("job/calls")) == 30


def test_a_pulls_cost_includes_its_failed_attempts():
    seen = set()

    def second_time(pull):
        again = pull.id in seen
        seen.add(pull.id)
        return {"reward": 1 if again and pull.arm != "dear" else None, "cost": 0.5, "output": "why"}

    pulls = run(second_time, horizon=3, execution={"retries": 2, "on_error": "skip"}).pulls
    assert dict(zip(pulls["arm"], pulls["cost"], strict=True)) == {"cheap": 1, "fair": 1, "dear": 1.5}
    assert set(pulls["output"]) == {"why"}


def test_a_budget_that_cannot_be_kept_stops_the_run_until_the_oracle_is_mended():
    job = oracle_job("def reward(pull): return 1", budget=2, policy="uniform")
    with pytest.raises(RunError, match="no pull has cost anything"):
        distbandit.run(job, "out", "inline")
    write("job/oracle.py", "def reward(pull): return {'reward': 1, 'cost': 0.25}")
    assert distbandit.resume("out", "inline").summary().items() >= {"cost": 2, "pulls": 10}.items()


def test_a_last_batch_whose_split_swings_with_its_size_still_spends_the_budget():
    class Swinging(distbandit.Policy):
        def allocate(self, state):
            return state.split(state.left, np.array([state.left < 50, state.left >= 50]))

    arms = {"cheap": {"price": 1, "rate": 0.5}, "dear": {"price": 2, "rate": 0.5}}
    pulls = run(arms=arms, policy=Swinging(), budget=75, batches=2).pulls
    assert pulls.groupby("batch")["cost"].sum().tolist() == [3, 72]


def test_a_free_arm_does_not_run_for_ever():
    arms = {"free": {"price": 0, "rate": 0.9}, "paid": {"price": 0.01, "rate": 0.1}}
    assert run(arms=arms, budget=1, policy="btsv", batches=5).summary()["pulls"] < 500


@pytest.mark.parametrize(("bound", "ended_by"), [({"horizon": 30}, "horizon"), ({"cases": range(10)}, "cases")])
def test_the_first_bound_ends_the_run(bound, ended_by):
    assert run(budget=100, **bound).summary().items() >= {"ended_by": ended_by, "pulls": 30}.items()


def test_a_simulated_pull_costs_one():
    shown = distbandit.run(DS4 | {"budget": 500}, engine="inline").summary()
    assert (shown["pulls"], shown["cost"], shown["ended_by"]) == (500, 500, "budget")
    with pytest.raises(InputError, match="budget, 5, is less than the 10 arms"):
        distbandit.run(DS4 | {"budget": 5}, engine="inline")


def test_plan_estimates_the_cost():
    oracle = "def reward(pull): return {'reward': 1, 'cost': 0.01 if pull.arm == 'a' else 0.03}"
    job = oracle_job(oracle, horizon=None, budget=2, cases=list(range(500)), policy="top-two")
    assert "--try finds what it buys" in here("plan", job).stdout
    printed = here("plan", job, "--try").stdout
    assert "every arm on every case would cost about 20.00." in printed
    assert "The 100 pulls above would cost about 2.00 " in printed


def test_a_run_by_hand_takes_no_budget():
    job = write("job.yaml", {"budget": 5, "policy": "btsv", "arms": ["a"]})
    assert "by hand takes no" in here("start", job, "--out", "out", code=2).stderr


def test_retiring_an_arm_does_not_bring_back_the_pulls_that_a_spent_budget_left_out():
    recorder, backlog = SimpleNamespace(retired=set()), Backlog(retries=0)
    rows = Rows(SimpleNamespace(arms=["a", "b"]), recorder, print)
    rows.backlogs.append(backlog)
    backlog.add(iter([[0, 1, 2, 3], [4, 5, 6, 7]]))
    rows.keep_only({0, 1, 4}.__contains__)
    recorder.retired.add(1)
    rows.drop_retired()
    assert backlog.take(8) == [0, 4]
