"""Groups of arms, each with its own queue and pace."""

import time
from collections import Counter

import pytest
from helpers import assert_same_tables, here, lines, oracle_job

import distbandit
from distbandit import PullError, RunError

GRID = {"grid": {"model": ["x", "y", "z"], "prompt": [1, 2]}, "arms": None, "policy": "uniform", "seed": 1}
MODELS = """
import os, time
class Models:
    pulls_per_call, loaded = 4, None
    def rewards(self, pulls):
        (model,) = {pull.params["model"] for pull in pulls}
        if model != self.loaded:
            self.loaded = model
            with open("loads", "a") as loads:
                print(os.getpid(), model, file=loads)
            time.sleep(LOAD)
        time.sleep(CALL)
        return [pull.rng.random() for pull in pulls]
"""


def models(load, call, **fields):
    code = MODELS.replace("LOAD", str(load)).replace("CALL", str(call))
    execution = {"group_by": "model", "retries": 0} | fields.pop("execution", {})
    return oracle_job(code, name="Models", **GRID | {"execution": execution} | fields)


def test_one_actor_takes_the_groups_in_turn_and_the_tables_do_not_change():
    result = distbandit.run(models(0, 0, horizon=120, batch_size=60), "out", "inline")
    assert len(lines("job/loads")) == 5  # The second batch begins with the model that is loaded.
    plain = GRID | {"horizon": 120, "batches": 3, "batch_size": 60, "worker": lambda pull: pull.rng.random()}
    assert_same_tables(result, distbandit.run(plain, "plain", "inline"))


@pytest.mark.parametrize("overlap", [False, True])
def test_three_models_on_three_actors_load_three_times(ray_address, overlap):
    job = models(0.3, 0.02, horizon=360, batches=5, batch_size=72, execution={"actors": 3, "overlap": overlap})
    assert distbandit.run(job, "out").summary()["pulls"] == 360
    assert sorted(line.split()[1] for line in lines("job/loads")) == ["x", "y", "z"]


def test_an_actor_takes_another_group_rather_than_stand_idle(ray_address):
    arms = {"quick": {"model": "x"}} | {f"slow {number}": {"model": "y"} for number in range(20)}
    distbandit.run(models(0.05, 0.05, horizon=420, grid=None, arms=arms, execution={"actors": 2}), "out")
    assert Counter(line.split()[1] for line in lines("job/loads")) == {"x": 1, "y": 2}


def timed(calls, answer=lambda pull: 1):
    def reward(pull):
        calls.append((pull.params["model"], time.monotonic()))
        return answer(pull)

    return reward


def test_each_group_keeps_its_own_rate_limit():
    calls, execution = [], {"group_by": ["model"], "rate_limit": {"x": 20, "y": 100}}
    distbandit.run(GRID | {"horizon": 60, "worker": timed(calls), "execution": execution}, "out", "inline")
    x, y = ([at for model, at in calls if model == name] for name in "xy")
    assert x[-1] - x[0] >= 0.9 * 19 / 20
    assert y[-1] - y[0] >= 0.8 * 19 / 100
    assert [model for model, _ in calls[-5:]] == ["x"] * 5


@pytest.mark.parametrize("overlap", [False, True])
def test_a_group_that_is_told_to_wait_holds_up_no_other(overlap):
    def answer(pull):
        if pull.params["model"] == "x" and sum(model != "x" for model, _ in calls) < (80 if overlap else 40):
            raise PullError("not now", wait=0.05)
        return 1

    calls, execution = [], {"group_by": "model", "overlap": overlap, "patience": 20, "concurrency": 2}
    job = GRID | {"horizon": 360, "batch_size": 60, "worker": timed(calls, answer), "execution": execution}
    assert distbandit.run(job, "out", "inline").summary()["pulls"] == 360


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_a_group_that_is_refused_for_good_is_named_and_on_error_decides(on_error, caplog):
    def answer(pull):
        if pull.params["model"] == "y":
            raise PullError("over the limit", wait=0.01)
        return 1

    execution = {"group_by": "model", "patience": 0.2, "on_error": on_error}
    job = GRID | {"horizon": 120, "batch_size": 60, "worker": timed([], answer), "execution": execution}
    if on_error == "stop":
        with pytest.raises(RunError, match=r'in group "y": over the limit\nEvery call was refused'):
            distbandit.run(job, "out", "inline")
        assert distbandit.load("out").summary()["pulls"] == 40
    else:
        result = distbandit.run(job, "out", "inline")
        assert result.arms["retired"].tolist() == [False, False, True, True, False, False]
        note = 'Group "y" stays down while others answer, so its arms are retired. Its last error: over the limit'
        assert note in caplog.text
        assert result.pulls["error"].dropna().str.endswith("over the limit").tolist() == [True]
        assert result.summary()["pulls"] + 1 == 120


@pytest.mark.parametrize(
    ("execution", "message"),
    [
        ({"group_by": "modle"}, 'execution.group_by: unknown param "modle". Did you mean "model"?'),
        ({"group_by": "model", "rate_limit": {"w": 1}}, 'execution.rate_limit: unknown group "w". Known: x, y, z.'),
        ({"rate_limit": {"x": 1}}, "Sort the arms into groups with `group_by`."),
        ({"group_by": "model", "rate_limit": {"x": 0}}, "greater than 0"),
    ],
)
@pytest.mark.parametrize("command", [["plan"], ["run", "--engine", "inline"]], ids=["plan", "run"])
def test_a_name_that_is_no_param_or_group_is_refused(execution, message, command):
    assert (
        message
        in here(*command, models(0, 0, execution=execution | {"group_by": execution.get("group_by")}), code=2).stderr
    )
