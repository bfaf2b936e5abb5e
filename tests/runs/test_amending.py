"""Changing the job of a run that has results."""

import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DS4, ROOT, here, lines, oracle_job, write

import distbandit
from distbandit import InputError, RunError
from distbandit.by_hand import steps
from distbandit.by_hand.exports import Columns
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.report.params import grid_effects

ORACLE = """
from pathlib import Path

def reward(pull):
    if pull.arm in Path("broken").read_text().split() and pull.index == 3:
        raise ValueError("broken")
    with open("calls", "a") as calls:
        print(pull.id, pull.arm, pull.case["id"] if pull.case else pull.index, file=calls)
    chance = pull.params.get("p", 0.3) if not pull.case else float(pull.case[pull.arm])
    return {"reward": pull.rng.random() < chance, "cost": 1}
"""
ARMS = {"a": {"p": 0.3}, "b": {"p": 0.5}}


def job(broken="", **keys):
    write("job/broken", broken)
    return oracle_job(ORACLE, **{"policy": "btsv", "arms": ARMS, "execution": {"retries": 0}} | keys)


def go_on(engine="inline"):
    """Amend and resume, and check that the old pulls are kept and that none was paid for twice."""
    before = distbandit.load("out").pulls
    changes, result = distbandit.amend("out"), distbandit.resume("out", engine)
    ids, cells = zip(*(line.split(" ", 1) for line in lines("job/calls")), strict=True)
    assert len(set(ids)) == len(set(cells)) == len(ids) == len(result.pulls) == result.arms["pulls"].sum()
    assert len(result.pulls.merge(before[["batch", "arm", "index", "reward"]])) == len(before)
    assert (result.status, distbandit.amend("out"), result.summary()["cost"]) == ("finished", [], len(ids))
    return changes, result


@pytest.mark.parametrize("policy", ["btsv", "top-two", "uniform", "btsd", "btsi", "batched-ts", "bae", "kms", "ucbi"])
def test_a_finished_run_goes_on_to_a_larger_horizon_and_finds_a_new_arm(policy, caplog):
    distbandit.run(job(policy=policy), "out", "inline")
    job(policy=policy, horizon=400, arms={"new": {"p": 0.95}} | ARMS)
    assert distbandit.resume("out", "inline").summary()["pulls"] == 40
    assert "distbandit amend" in caplog.text
    changes, result = go_on()
    assert changes == ["horizon was 40 and is now 400", 'arm "new" is added']
    assert (result.summary()["pulls"], result.best_arm, result.arms["arm"].tolist()) == (400, "new", ["a", "b", "new"])
    assert result.info["amendments"][0]["changes"] == changes


@pytest.mark.parametrize(
    ("first", "then", "ended_by"),
    [
        ({"horizon": None, "budget": 30}, {"budget": 90}, "budget"),
        ({"horizon": 5000, "batches": 20, "stop_at": 0.6}, {"stop_at": {"error": 0.05}}, "stop_at"),
        ({"horizon": None, "batch_size": 10}, {"batches": 5, "drift": True, "control": "a"}, "horizon"),
        ({"policy": "btsd"}, {"policy": "top-two", "horizon": 80}, "horizon"),
    ],
    ids=str,
)
def test_other_rules_take_hold(first, then, ended_by):
    before = distbandit.run(job(**first), "out", "inline").summary()["pulls"]
    job(**first | then)
    result = go_on()[1]
    assert result.ended_by == ended_by
    assert result.summary()["pulls"] > before


def test_a_broken_arm_is_dropped_from_a_stopped_run_and_brought_back(engine):
    keys = {"policy": "uniform", "horizon": 90, "execution": {"retries": 0, "concurrency": 4}}
    with pytest.raises(RunError):
        distbandit.run(job("b", arms=ARMS | {"c": {}}, **keys), "out", engine)
    paid = distbandit.load("out").arms["pulls"][1]
    job("b", arms={"c": {}, "a": ARMS["a"]}, **keys)
    with pytest.raises(InputError, match=r"arms were removed \(b\).*distbandit amend"):
        distbandit.resume("out", engine)
    changes, result = go_on(engine)
    assert (changes, result.summary()["pulls"]) == (['arm "b" is dropped'], 90)
    assert result.arms.loc[1, ["pulls", "win_probability", "pruned_in_batch"]].tolist() == [paid, 0, 1]
    job(arms=ARMS | {"c": {}}, **keys | {"horizon": 120})
    assert go_on(engine)[1].arms["pulls"][1] == paid + 10


def test_a_dropped_arm_does_not_stand_in_the_way_of_a_stop():
    arms, keys = {"a": {"p": 0.9}, "b": {"p": 0.1}}, {"stop_at": {"error": 0.05}, "policy": "uniform", "horizon": 300}
    assert distbandit.run(job(arms=arms | {"twin": arms["a"]}, **keys), "out", "inline").ended_by == "horizon"
    job(arms=arms, **keys)
    assert go_on()[1].ended_by == "stop_at"


def cases(old, new=0):
    """Arm a is better on the old cases and b on the new, which stand first."""
    rows = [f"new{n},0,1,0\n" for n in range(new)] + [
        f"old{n},{int(n % 5 > 0)},{int(n % 5 == 0)},0\n" for n in range(old)
    ]
    write("job/cases.csv", "id,a,b,c\n" + "".join(rows))


@pytest.mark.parametrize("stopped", [False, True])
@pytest.mark.parametrize("stop_at", [0.95, {"error": 0.05}, None], ids=str)
def test_added_cases_are_tried_before_any_claim(stop_at, stopped):
    keys = {"cases": "cases.csv", "horizon": None, "batches": 10, "policy": "top-two", "stop_at": stop_at}
    cases(100)
    with pytest.raises(RunError) if stopped else nullcontext():
        assert distbandit.run(job("a" * stopped, **keys), "out", "inline").best_arm == "a"
    cases(100, 150)
    job(arms=ARMS | {"c": {}}, **keys)
    changes, result = go_on()
    assert (changes, result.best_arm) == (['arm "c" is added', "150 cases are added to the 100"], "b")
    if stop_at is None:
        assert result.arms["mean"].tolist()[:2] == result.arms["mean_low"].tolist()[:2] == [0.32, 0.68]


def test_a_new_arm_shares_the_batch_that_meets_new_cases():
    keys = {"cases": "cases.csv", "policy": "top-two"}
    cases(100)
    distbandit.run(job(horizon=100, **keys), "out", "inline")
    cases(100, 200)
    job(horizon=250, arms=ARMS | {"c": {}}, **keys)
    assert go_on()[1].arms["pulls"].tolist() == [100, 100, 50]


def test_a_much_larger_horizon_is_spent_on_learning_too():
    simulated = {"policy": "btsv", "worker": {"name": "bernoulli", "means": [0.30, 0.33, 0.36]}}
    for seed in range(8):
        distbandit.run(write("job.yaml", simulated | {"horizon": 300}), f"out{seed}", "inline", seed=seed)
        distbandit.amend(f"out{seed}", simulated | {"horizon": 100_000})
        assert distbandit.resume(f"out{seed}", "inline").best_arm == "2"


def test_a_larger_budget_is_spent_though_the_new_arm_is_cheap():
    def priced(budget, **prices):
        arms = {arm: {"price": price} for arm, price in prices.items()}
        code = "def reward(pull): return {'reward': pull.rng.random(), 'cost': pull.params['price']}"
        return oracle_job(code, policy="top-two", horizon=None, batches=4, budget=budget, arms=arms)

    distbandit.run(priced(1000, a=10, b=10), "out", "inline")
    distbandit.amend("out", priced(3000, a=10, b=10, new=1))
    assert 2980 <= distbandit.resume("out", "inline").summary()["cost"] <= 3010


def test_the_last_arm_in_play_cannot_be_dropped():
    code = "def reward(pull): return (pull.arm == 'b') / (pull.index < 100)"
    keys = {"policy": "bae", "batches": 2, "horizon": 400, "execution": {"retries": 0}}
    with pytest.raises(RunError):
        distbandit.run(oracle_job(code, **keys), "out", "inline")
    with pytest.raises(InputError, match="no arm would be in play"):
        distbandit.amend("out", oracle_job(code, arms=["a"], **keys))


def test_a_grid_that_grows_keeps_its_arms():
    distbandit.run(job(arms=None, grid={"p": [0.1, 0.2], "q": 1}), "out", "inline")
    job(arms=None, grid={"p": [0.1, 0.2], "q": [1, 2]}, horizon=80, control="p=0.1, q=1")
    result = go_on()[1]
    assert result.arms["arm"].tolist() == ["p=0.1", "p=0.2", "p=0.1, q=2", "p=0.2, q=2"]
    assert result.arms["lift"].fillna(0)[0] == 0


def test_arms_beside_a_grid_are_added_to_and_shown_as_an_axis():
    distbandit.run(job(grid={"q": [1, 2]}), "out", "inline")
    job(arms=ARMS | {"c": {"p": 0.9}}, grid={"q": [1, 2]}, horizon=120)
    changes, result = go_on()
    assert changes[1:] == ['arms "c, q=1", "c, q=2" are added']
    assert result.arms["arm"].tolist() == [f"{arm}, q={q}" for arm in "abc" for q in (1, 2)]
    effects = grid_effects(Leaderboard(result))
    assert sorted(row.name for row, _ in effects.rows) == ["a", "b", "c", "q = 1", "q = 2"]


def test_simulated_arms_are_added_and_dropped():
    def simulated(horizon, **means):
        return DS4 | {"policy": "btsv", "horizon": horizon, "worker": {"name": "bernoulli", "means": means}}

    distbandit.run(simulated(1000, a=0.3, b=0.5, c=0.1), "out", "inline")
    with pytest.raises(InputError, match=r'true mean of arm "b" was 0\.5 and is now 0\.6'):
        distbandit.amend("out", simulated(2000, a=0.3, b=0.6, c=0.1))
    assert distbandit.amend("out", simulated(3000, new=0.7, b=0.5, a=0.3))[1:] == [
        'arm "new" is added',
        'arm "c" is dropped',
    ]
    result = distbandit.resume("out", "inline")
    assert (result.best_arm, result.arms["true_mean"].tolist()) == ("new", [0.3, 0.5, 0.1, 0.7])
    assert result.arms["mean"][3] == pytest.approx(0.7, abs=0.06)


def test_a_recorded_test_set_grows():
    matrix = np.random.default_rng(1).random((3, 30)).round(2)

    def recorded(arms, count):
        cells = [(arm, case, matrix[arm, case]) for case in reversed(range(count)) for arm in range(arms)]
        pd.DataFrame(cells, columns=["arm", "case", "reward"]).to_csv("cells.csv")
        return write(
            "job.yaml", {"policy": "uniform", "worker": {"name": "replay", "path": "cells.csv", "case": "case"}}
        )

    distbandit.run(recorded(2, 20), "out", "inline")
    recorded(3, 30)
    distbandit.amend("out")
    result = distbandit.resume("out", "inline")
    assert (len(result.pulls), result.arms["mean"].tolist()) == (90, pytest.approx(matrix.mean(1).tolist()))
    matrix[1, 25] += 1
    with pytest.raises(InputError, match='reward of "1" on case "25" differs'):
        distbandit.amend("out", recorded(3, 30))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arms": ARMS | {"b": {"p": 0.6}}}, r"arms\.b\.p was 0\.5 and is now 0\.6.*under a new name"),
        ({"reward": {"goal": "min"}}, "reward.goal .* start a new run"),
        ({"worker": {"options": {"x": 1}}}, "worker.options.x .*resume --job"),
        ({"reward": {"range": [2, 3]}, "horizon": 50}, "outside"),
        ({"cases": None}, "cases was removed"),
        ({"cases": [{"id": 1, "a": 1, "b": 0}], "reward": {"range": [2, 3]}}, "outside"),
    ],
    ids=str,
)
def test_a_change_that_would_falsify_rewards_is_refused_and_changes_nothing(keys, message):
    rows = [{"id": 1, "a": 1, "b": 0}, {"id": 2, "a": 1, "b": 0}]
    distbandit.run(job(cases=rows), "out", "inline")
    before = {file: file.read_bytes() for file in Path("out").iterdir()}
    job(**{"cases": rows} | keys)
    with pytest.raises(InputError, match=message):
        distbandit.amend("out")
    assert {file: file.read_bytes() for file in Path("out").iterdir()} == before


def test_by_hand_an_edit_is_pointed_out_and_a_send_that_is_out_is_told_as_it_was_asked(caplog):
    mailing = {"batch_size": 600, "policy": "btsv", "arms": ["a", "b"], "reward": {"range": [0, 1]}}
    steps.start(write("job.yaml", mailing), Path("out"))
    steps.ask(Path("out"))
    write("job.yaml", mailing | {"arms": ["a", "b\xa0", "c"]})
    assert "distbandit amend" in here("ask", "out").stderr
    assert here("amend", "out").stdout == '- arm "c" is added\n'
    shutil.copytree("out", "not sent")
    assert steps.ask(Path("not sent"))[1] == [["a", 200], ["b", 200], ["c", 200]]
    steps.tell(Path("out"), write("week.csv", "arm,pulls,reward_sum\na,300,90\nb,300,3\n"), Columns())
    assert steps.ask(Path("out"))[1] == [["a", 388], ["b", 12], ["c", 200]]
    assert caplog.text == ""


def test_format_1_folders_are_amended():
    shutil.copytree(ROOT / "tests/formats/1", ".", dirs_exist_ok=True)
    edited = Path("job.yaml").read_text().replace("60", "90").replace("arms: {", "arms: {c: {scale: 1}, ")
    distbandit.amend("interrupted", write("job.yaml", edited))
    assert (len(distbandit.resume("interrupted", "inline").pulls), len(lines("calls"))) == (90, 65)

    stored = json.loads(Path("by-hand/run.json").read_text())["job"]
    with pytest.raises(InputError, match="--job"):
        distbandit.amend("by-hand")
    assert distbandit.amend("by-hand", stored) == []
    assert distbandit.amend("by-hand", stored | {"drift": True}) == ["drift is turned on"]
    assert steps.ask(Path("by-hand"))[1]


def test_a_format_1_run_by_hand_warns_of_drift_until_it_is_amended(caplog):
    folder = Path(shutil.copytree(ROOT / "tests/formats/1/by-hand", "old"))
    stored = json.loads(Path("old/run.json").read_text())["job"]
    for rows in ("007,100,90\né,100,95\n", "007,10,1\né,190,40\n"):
        steps.tell(folder, write("week.csv", f"arm,pulls,reward_sum\n{rows}"), Columns())
    assert "distbandit amend" in caplog.text
    assert "`drift: true`" in here("show", folder).stdout
    assert distbandit.load(folder).best_arm == "007"
    distbandit.amend(folder, stored | {"drift": True})
    assert distbandit.load(folder).best_arm == "é"


def test_a_table_that_format_1_read_as_numbers_is_the_same_job():
    with pytest.raises(RunError):
        distbandit.run(job("a", arms={"a": {"v": 3.1}, "b": {"v": 3.9}}), "out", "inline")
    write("job/arms.csv", "arm,v\na,3.10\nb,3.9\n")
    job(arms="arms.csv")
    assert distbandit.resume("out", "inline").info["job"]["arms"]["a"] == {"v": 3.1}
