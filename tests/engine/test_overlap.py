"""Batches that overlap. Most tests run the real coordinator on a simulated clock."""

import threading
import time
from collections import Counter

import numpy as np
import pytest
import virtual
from helpers import here

import distbandit
from distbandit import PullError, RunError

RACE = {"arms": list("abcd"), "policy": "top-two", "seed": 1}
DESIGNS = {"independent": {"horizon": 400}, "drift": {"horizon": 400, "drift": True}, "cases": {"cases": range(100)}}


def coins(rates, seed=1, cost=None):
    """Give an oracle whose times are log-normal."""

    def oracle(arm, index, case):
        rng = np.random.default_rng([seed, arm, index])
        return rng.random() < rates[arm], rng.lognormal(0, 1.5), cost and cost[arm]

    return oracle


def assert_each_pull_is_in_its_batch_once(result):
    pulls, batches = result.pulls, result.batches.set_index(["batch", "arm"])
    assert batches["closed"].all()
    assert not pulls.duplicated(["arm", "index"]).any()
    made = pulls.groupby(["batch", "arm"])["reward"].agg(["count", "sum"]).reindex(batches.index, fill_value=0)
    assert made["count"].tolist() == batches["pulls"].tolist()
    assert made["sum"].tolist() == pytest.approx(batches["reward_sum"].tolist())


@pytest.mark.parametrize("design", DESIGNS)
def test_slots_are_kept_busy_and_each_pull_stays_in_its_batch(design):
    job, oracle = RACE | DESIGNS[design] | {"batches": 10}, coins([0.5, 0.5, 0.4, 0.3])
    in_turn, overlapping = (virtual.run(job, oracle, 16, overlap) for overlap in (False, True))
    assert overlapping.time < 0.6 * in_turn.time
    result = overlapping.result
    assert_each_pull_is_in_its_batch_once(result)
    assert result.batches["asked"].tolist() == result.batches["pulls"].tolist()
    assert result.summary()["pulls"] == 400
    for _, own in result.pulls.groupby("arm"):
        assert own["index"].tolist() == list(range(len(own)))  # So no arm has passed over a slow pull.


@pytest.mark.parametrize(("fields", "least"), [({}, 50), ({"batch_size": 20}, 20), ({"policy": "btsd"}, 4)])
def test_batches_fill_the_slots_unless_their_size_is_set(fields, least):
    result = virtual.run(RACE | {"horizon": 400} | fields, coins([0.5] * 4), 50, overlap=True).result
    assert result.batches.groupby("batch")["asked"].sum()[:-1].min() == least


def test_no_pull_starts_while_those_pending_are_likely_to_settle_it():
    def oracle(arm, index, case):
        return arm == 0, 1000 if index == 1 else 1, None

    job = RACE | {"horizon": 10_000, "stop_at": 0.95, "reward": {"range": [0, 1]}}
    in_turn, overlapping = (virtual.run(job, oracle, 16, overlap).result.summary() for overlap in (False, True))
    assert overlapping["ended_by"] == "stop_at"
    assert overlapping["pulls"] <= in_turn["pulls"] + 16


@pytest.mark.parametrize("design", ["independent", "cases"])
@pytest.mark.parametrize("policy", ["top-two", "uniform", "btsd"])
def test_an_arm_whose_bad_pulls_are_slow_is_not_chosen(policy, design):
    """What has arrived of "a" is perfect, until nothing else is left to wait for."""

    def oracle(arm, index, case):
        is_good = np.random.default_rng([arm, index]).random() < [0.5, 0.85][arm]
        return is_good, 1 if is_good or arm else 1e6, None

    job = DESIGNS[design] | {"arms": ["a", "b"], "policy": policy, "seed": 1, "stop_at": 0.95}
    result = virtual.run(job, oracle, 64, overlap=True).result
    assert result.chosen == ["b"]
    assert result.arms["pruned_in_batch"].isna()[1]


def test_the_best_arm_is_not_starved_for_being_slow():
    def oracle(arm, index, case):
        reward, seconds, _ = coins([0.3, 0.3, 0.4, 0.7])(arm, index, case)
        return reward, seconds * (200 if arm == 3 else 1), None

    arms = virtual.run(RACE | {"horizon": 400}, oracle, 32, overlap=True).result.arms
    assert arms["chosen"].tolist() == [False, False, False, True]
    assert arms["pulls"].idxmax() == 3


@pytest.mark.slow
@pytest.mark.parametrize("design", ["independent", "cases"])
def test_the_stated_error_holds_where_the_reward_is_the_time_itself(design):
    """The arm that is usually the quicker has the worse mean."""
    job = DESIGNS[design] | {"arms": ["a", "b"], "policy": "top-two", "batches": 8, "stop_at": 0.95}
    endings = Counter()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        times = np.array([np.where(rng.random(400) < 0.3, 20, 0.1), rng.uniform(2, 4, 400)])

        def oracle(arm, index, case, times=times):
            return times[arm, index], times[arm, index], None

        played = virtual.run(job | {"seed": seed, "reward": {"goal": "min", "range": [0, 20]}}, oracle, 32, True)
        endings[played.result.ended_by, played.result.best_arm] += 1
    assert endings["stop_at", "a"] <= 1
    assert endings["stop_at", "b"] >= 15


@pytest.mark.parametrize("seed", range(3))
def test_a_budget_counts_the_pending_pulls(seed):
    def oracle(arm, index, case):  # The dear arm is the slow one.
        reward, seconds, cost = coins([0.5] * 4, seed, cost=[1, 1, 1, 10])(arm, index, case)
        return reward, seconds * cost, cost

    played = virtual.run(RACE | {"budget": 1000, "batches": 10}, oracle, 32, overlap=True)
    assert played.result.ended_by == "budget"
    assert 980 <= played.result.summary()["cost"] <= 1000
    assert_each_pull_is_in_its_batch_once(played.result)


class Straggling:
    """The first pull of "a" waits until three later batches have begun, and then stops the run if it is told to."""

    def __init__(self, stops):
        self.calls, self.stops, self.far_enough = Counter(), stops, threading.Event()

    def reward(self, pull):
        if (pull.arm, pull.index) == ("a", 0):
            assert self.far_enough.wait(30)
            if self.stops:
                raise PullError("not now", stop=True)
        time.sleep(0.002)
        self.calls[pull.arm, pull.case["value"] if pull.case else pull.index] += 1
        if len(self.calls) > 40:
            self.far_enough.set()
        return {"reward": pull.rng.random(), "cost": 1}


def straggling(design, stops, **fields):
    execution = {"concurrency": 4, "overlap": True} | fields.pop("execution", {})
    job = RACE | DESIGNS[design] | {"horizon": 120, "batch_size": 12, "execution": execution}
    return job | {"worker": Straggling(stops)} | fields


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_a_straggler_is_a_late_result_of_its_own_batch(on_error, caplog):
    result = distbandit.run(straggling("cases", stops=False, execution={"on_error": on_error}), "out", "inline")
    assert result.pulls.query("arm == 'a' and index == 0")["batch"].tolist() == [0]
    assert_each_pull_is_in_its_batch_once(result)
    assert "idle" not in caplog.text


EDITS = {
    "nothing": {},
    "an arm added": {"arms": list("abcde"), "horizon": 150},
    "an arm dropped": {"arms": list("bcd")},
    "cases added": {"cases": range(130)},
}


@pytest.mark.parametrize(
    ("design", "edit"),
    [(design, edit) for design in DESIGNS for edit in EDITS if design == "cases" or "cases" not in edit],
)
def test_resume_and_amend_take_up_several_open_batches(design, edit):
    job = straggling(design, stops=True)
    with pytest.raises(RunError, match="not now"):
        distbandit.run(job, "out", "inline")
    before = distbandit.load("out")
    assert before.batches.query("not closed")["batch"].nunique() >= 4
    assert len(before.pulls) == before.summary()["pulls"] == len(job["worker"].calls)
    assert "no result yet" in here("show", "out").stdout.replace("\n", " ")

    job["worker"].stops, job = False, job | EDITS[edit]
    assert bool(distbandit.amend("out", job)) == (edit != "nothing")
    result = distbandit.resume("out", "inline", job=job)
    assert_each_pull_is_in_its_batch_once(result)
    assert max(job["worker"].calls.values()) == 1
    assert len(result.pulls) == len(job["worker"].calls) == job["horizon"]
    assert len(result.pulls.merge(before.pulls, on=["batch", "arm", "index", "reward"])) == len(before.pulls)


def test_open_batches_are_finished_when_overlap_is_turned_off():
    job = straggling("cases", stops=True)
    with pytest.raises(RunError, match="not now"):
        distbandit.run(job, "out", "inline")
    job["worker"].stops = False
    result = distbandit.resume("out", "inline", job=job | {"execution": {"on_error": "skip"}})
    assert_each_pull_is_in_its_batch_once(result)
    assert len(result.pulls) == job["worker"].calls.total() == 120


@pytest.mark.parametrize("mode", [{"execution": {"on_error": "skip"}}, {"reward": {"if_failed": 0}}], ids=str)
@pytest.mark.parametrize("answers", [0, 15])
def test_an_arm_that_fails_is_retired_across_open_batches(mode, answers):
    def reward(pull):
        time.sleep(pull.rng.lognormal(-7, 1.5))
        if pull.arm == "b" and pull.index >= answers:
            raise PullError("gone", retry=False)
        return pull.arm == "b" or pull.rng.random() < 0.5

    execution = mode.get("execution", {}) | {"concurrency": 8, "overlap": True}
    job = RACE | mode | {"horizon": 400, "min_share": 0.2}  # Else an arm that scores 0 may get too few pulls to tell.
    result = distbandit.run(job | {"worker": reward, "execution": execution}, "out", "inline")
    assert result.arms["retired"].tolist() == [False, True, False, False]
    assert_each_pull_is_in_its_batch_once(result)


def test_calls_in_flight_are_kept_when_the_next_plan_fails():
    class Faulty(distbandit.Policy):
        def allocate(self, state):
            return distbandit.Allocation(np.full(4, -1 if state.batch else 2))

    job = RACE | {"horizon": 40, "policy": Faulty(), "execution": {"concurrency": 8, "overlap": True}}
    with pytest.raises(RunError, match="batch 1"):
        distbandit.run(job | {"worker": lambda pull: time.sleep(0.5 * (pull.arm == "a")) or 1}, "out", "inline")
    assert len(distbandit.load("out").pulls) == 8


@pytest.mark.parametrize(("batches", "says_so"), [(2, True), (1, False)])
def test_a_run_whose_slots_waited_for_a_batch_names_the_key(batches, says_so, caplog):
    job = RACE | {"batch_size": 8, "batches": batches, "execution": {"concurrency": 8}}
    distbandit.run(job | {"worker": lambda pull: time.sleep(1.5 * (pull.id[-3:] == "0-0")) or 1}, "out", "inline")
    assert ("8 slots were idle" in caplog.text and "execution.overlap" in caplog.text) == says_so
