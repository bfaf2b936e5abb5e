"""Questions in stored runs: measures, refusals, words, the gate and amending."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DS4, assert_same_tables, here, real_data, write

import distbandit
from distbandit import InputError
from distbandit.present.decision import answer

ARMS = {"big": (0.8, 0.76), "small": (0.79, 0.1), "poor": (0.4, 0.02)}
REPLAY = {"name": "replay", "path": "m.csv", "case": "case", "cost": "price", "metrics": ["seconds", "tokens"]}
JOB = {"policy": "top-two", "seed": 1, "stop_at": 0.95, "units": {"cost": "$"}, "worker": REPLAY | {"output": "said"}}


@pytest.fixture(autouse=True)
def cells(in_scratch_folder):
    rows = [
        (
            arm,
            case,
            int(case * 37 % 100 < 100 * rate),
            price * (1 + case % 2 * 0.5 - 0.25),
            9 * price,
            case % 7,
            f"{arm} {case}",
        )
        for arm, (rate, price) in ARMS.items()
        for case in range(400)
    ]
    table = pd.DataFrame(rows, columns=["arm", "case", "reward", "price", "seconds", "tokens", "said"])
    table.to_csv("m.csv", index=False)
    return table


def run(out="out", **keys):
    return distbandit.run(JOB | keys, out, "inline")


def oracle(pull):
    rate, price = ARMS[pull.arm]
    return {"reward": pull.rng.random() < rate, "cost": price * pull.rng.uniform(0.5, 1.5), "mean": pull.index % 2}


ORACLE = {"arms": list(ARMS), "worker": oracle, "horizon": 3000}


def test_a_matrix_is_played_back_with_its_cost_metrics_and_output(cells):
    result = run(policy="uniform", stop_at=None)
    pulls = result.pulls.astype({"case": int}).sort_values(["arm", "case"]).reset_index()
    cells = cells.sort_values(["arm", "case"]).reset_index().rename(columns={"price": "cost", "said": "output"})
    for column in ("cost", "seconds", "tokens"):
        assert pulls[column].tolist() == pytest.approx(cells[column].tolist())
        means = cells.groupby("arm")[column].mean()[list(ARMS)].tolist()
        for end in ("mean", "low", "high"):
            assert result.arms[f"{column}_{end}"].tolist() == pytest.approx(means)
    assert pulls["output"].tolist() == cells["output"].tolist()
    assert result.summary()["cost"] == pytest.approx(352)


def test_a_replayed_budget_is_money_in_a_run_and_in_a_study():
    result = run(budget=20, stop_at=None)
    assert (result.ended_by, result.summary()["cost"]) == ("budget", pytest.approx(20, abs=0.95))
    study = {"horizons": [1200], "policies": ["top-two", "uniform"], "instances": {"m": REPLAY}, "replications": 5}
    found = distbandit.run_study(study | {"budget": 20, "find": {"top": 2}, "seed": 1}, "study", "inline")
    assert found.runs["cost"].between(18, 20.95).all()  # The dearest pull costs 0.95.
    assert found.table["found_best"].tolist() == [1, 1]
    assert {"cost", "right"} <= set(here("show", "study").stdout.split())
    here("show", "study", "--gate", code=2)


def test_measures_stand_in_the_table_the_leaderboard_and_the_page(engine):
    result = distbandit.run(JOB | ORACLE | {"require": {"cost": {"at_most": 0.5}}}, "out", engine)
    arms = result.arms.set_index("arm")
    assert (result.chosen, arms["chosen"].tolist()) == (["small"], [False, True, False])
    for arm, (_, price) in ARMS.items():
        assert arms["cost_low"][arm] < price < arms["cost_high"][arm]
    assert (arms["seconds_low"] <= arms["seconds_mean"]).all()
    assert arms["metric_mean_mean"]["small"] == pytest.approx(0.5, abs=0.01)  # `mean_low` is the reward's.
    shown = here("show", "out").stdout
    assert "mean cost (95% interval)" in shown
    assert "mean seconds (95% interval)" in shown
    assert "breaks a limit" in shown
    here("report", "out")
    assert "<details open><summary>Mean <bdi>cost</bdi>" in Path("out/report.html").read_text()
    printed = json.loads(here("show", "out", "--json").stdout)
    assert (printed["chosen"], [arm["arm"] for arm in printed["arms"]]) == (["small"], ["small", "big", "poor"])


def test_an_oracles_own_seconds_are_the_measure():
    job = ORACLE | {"worker": lambda pull: oracle(pull) | {"seconds": 9 * ARMS[pull.arm][1]}}
    assert run(**job, require={"seconds": {"at_most": 2, "share": "95%"}}).chosen == ["small"]


@pytest.mark.parametrize("cases", [None, range(300)], ids=["independent", "cases"])
def test_a_resumed_run_believes_what_it_would_have(cases):
    def failing(pull):
        if pull.index == 30:
            raise distbandit.PullError("down", stop=True)
        return oracle(pull)

    job = JOB | ORACLE | {"cases": cases, "find": {"lowest": "cost", "within": 0.1}}
    with pytest.raises(distbandit.RunError, match="down"):
        distbandit.run(job | {"worker": failing}, "broken", "inline")
    assert_same_tables(distbandit.resume("broken", "inline", job=job), distbandit.run(job, "whole", "inline"))


@pytest.mark.parametrize(
    ("keys", "sentences"),
    [
        ({"find": {"top": 2}}, ['The 2 best arms are "', "this whole answer is right on these cases"]),
        ({"find": {"at_least": 0.6}}, ['have a mean of at least 60%, but "poor" has a mean below 60%.']),
        ({"find": {"at_most": 0.9}}, ["All 3 arms have a mean of at most 90%."]),
        (
            {"find": {"lowest": "cost", "within": 0.05}},
            ['Of the arms within 5 percentage points of the best, "small" has the lowest mean cost', "87% less than"],
        ),
        (
            {"find": {"no_worse_than": "big", "within": 0.05}},
            ['"small" is no more than 5 percentage points worse than "big", but "poor" is more than 5'],
        ),
        (
            {"require": {"cost": {"at_most": 0.3}}},
            ['Within the limit, the best arm is "small".', 'a mean of at most $0.30. "big" ($0.7'],
        ),
        (
            {"require": {"seconds": {"at_most": 0.01, "share": 0.9}}},
            ["No arm keeps the limit", "0.01 s in 90% of pulls"],
        ),
        ({"find": {"top": 3}, "require": {"cost": {"at_most": 0.3}}}, ['only "small" and "poor" can be chosen']),
        (
            {"find": {"at_least": 0.79}, "horizon": 60},
            ["The run ended undecided. So far,", "still in doubt", "raise `horizon`"],
        ),
        (
            {"find": {"top": 2}, "stop_at": {"error": 0.05}},
            ["an answer that is not right on these cases is at most 5%"],
        ),
        ({}, ['"small" looks nearly as good', "87% less", "`find: {lowest: cost, within: 0.04}`"]),
    ],
    ids=str,
)
def test_each_question_has_its_own_words(keys, sentences):
    said = answer(run(**keys))
    assert [sentence for sentence in sentences if sentence not in said] == [], said
    here("report", "out")


@pytest.mark.parametrize("paid", [0.3, 0])
def test_two_free_arms_are_equally_cheap(paid):
    def worker(pull):
        return {"reward": pull.rng.random() < 0.8, "cost": paid if pull.arm == "big" else 0}

    result = run(**ORACLE | {"worker": worker}, find={"lowest": "cost", "within": 0.2})
    assert (result.ended_by, len(result.chosen)) == ("stop_at", 1)
    assert result.arms.query("chosen")["cost"].sum() == 0


def test_a_price_of_one_a_call_is_no_rate():
    arms = run(**ORACLE | {"worker": lambda pull: oracle(pull) | {"cost": 1}, "horizon": 30}).arms
    assert arms["cost_low"].tolist() == arms["cost_high"].tolist() == pytest.approx([1, 1, 1])


def test_a_gain_in_a_signed_metric_is_said_without_a_percentage():
    job = ORACLE | {"worker": lambda pull: oracle(pull) | {"drop": -ARMS[pull.arm][0]}}
    words = answer(run(**job, find={"highest": "drop", "within": 0.7}))
    assert 'The mean drop of "poor" is -0.400, which is more than the -0.' in words


def test_a_run_that_waits_for_rare_values_says_why_arms_are_in_doubt():
    job = ORACLE | {"worker": lambda pull: pull.rng.normal(ARMS[pull.arm][0], 0.01), "horizon": 300}
    assert ">99.9%. That rests on fewer pulls than" in answer(run(**job, find={"at_least": 0.6}))


@pytest.mark.parametrize("find", [{"no_worse_than": "big", "within": 2}, {"at_least": 2}, {"at_most": 2}])
def test_a_percentage_without_its_sign_is_pointed_out(find):
    assert "write `2%`" in answer(run(find=find))
    with pytest.raises(InputError, match="write `2%`"):
        run("ranged", find=find, reward={"range": [0, 1]})


def test_only_a_test_set_can_show_that_every_pull_keeps_a_limit():
    require = {"cost": {"at_most": 0.5, "share": "100%"}}
    assert run(require=require).chosen == ["small"]
    with pytest.raises(InputError, match="could never stop"):
        run("endless", **ORACLE, require=require)


def test_a_cheap_arm_that_is_far_worse_is_not_suggested():
    assert "looks" not in answer(run(worker=REPLAY | {"where": {"arm": ["big", "poor"]}}))


@pytest.mark.parametrize(
    ("arms", "keys", "code"),
    [
        (["big", "small"], {}, 0),
        (["big", "small"], {"stop_at": None}, 0),
        (["big", "poor"], {}, 3),
        (["big", "small"], {"horizon": 20}, 4),
        (["big", "small"], {"horizon": 20, "stop_at": None}, 4),
        (["big", "small", "poor"], {"horizon": 300, "find": {"no_worse_than": "big", "within": 0.011}}, 3),
        (["big", "small"], {"require": {"seconds": {"at_most": 0.5}}}, 3),
    ],
    ids=str,
)
def test_the_gate(arms, keys, code):
    job = JOB | {"find": {"no_worse_than": "big", "within": 0.05}, "worker": REPLAY | {"where": {"arm": arms}}}
    here("run", write("job.yaml", job | keys), "--out", "out", "--engine", "inline", "--gate", code=code)
    here("show", "out", "--gate", "--json", code=code)
    here("resume", "out", "--engine", "inline", "--gate", code=code)
    here("show", "out")


@pytest.mark.parametrize(("broken", "code"), [("small", 3), ("big", 4)])
def test_an_arm_that_only_fails_does_not_pass_the_gate(broken, code):
    def reward(pull):
        if pull.arm == broken:
            raise distbandit.PullError("no such prompt", retry=False)
        return oracle(pull)

    keys = {"arms": ["big", "small"], "find": {"no_worse_than": "big"}, "execution": {"on_error": "skip"}}
    assert run(**ORACLE | keys | {"worker": reward}).summary()["pulls"] < 100
    assert "kept failing" in here("show", "out", "--gate", code=code).stdout


def test_amend_changes_the_question_and_keeps_the_results():
    first = run(**ORACLE | {"policy": "btsd", "stop_at": None})
    assert len(first.pulls) == 3000
    assert first.arms["pruned_in_batch"].notna().tolist() == [False, False, True]
    keys = {"find": {"at_least": 0.33}, "require": {"cost": {"at_most": 0.5, "share": 0.9}}, "horizon": 9000}
    changes = distbandit.amend("out", job := JOB | ORACLE | keys)
    assert "find was best and is now {at_least: 0.33}" in changes
    assert "require was empty and is now {cost: {at_most: 0.5, share: 0.9}}" in changes
    assert distbandit.load("out").arms["cost_share_mean"].tolist() == pytest.approx([0.16, 1, 1], abs=0.03)
    result = distbandit.resume("out", "inline", job=job)
    assert (result.chosen, result.ended_by) == (["small", "poor"], "stop_at")
    pd.testing.assert_frame_equal(result.pulls[:3000], first.pulls)
    assert result.arms["pulls"][2] > first.arms["pulls"][2]  # It was pruned for another question.
    with pytest.raises(InputError, match='unknown measure "tokens"'):
        distbandit.amend("out", job | {"require": {"tokens": {"at_most": 1}}})


def test_amend_refuses_a_matrix_whose_costs_have_changed(cells):
    run(horizon=100)
    cells.assign(price=cells["price"] * 2).to_csv("m.csv", index=False)
    with pytest.raises(InputError, match=r'the cost of "\w+" on case "\d+" differs'):
        distbandit.amend("out", JOB)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"find": {"top": 4}}, "top is 4, and there are only 3 arms"),
        ({"find": {"no_worse_than": "bigg"}}, 'unknown arm "bigg". Did you mean "big"'),
        ({"find": {"lowest": "token", "within": 0.1}}, 'Did you mean "tokens"'),
        ({"find": {"lowest": "cost"}}, "`within` is required"),
        ({"find": {"top": 2, "at_least": 0.5}}, "give one of"),
        ({"find": {"top": 2, "within": 0.5}}, "`within` goes with"),
        ({"find": "cheapest"}, "expected `best`"),
        ({"require": {"cost": {"share": 0.5}}}, "give `at_most`"),
        ({"require": {"cost": {"at_least": 2, "at_most": 1}}}, "no value is at least 2 and at most 1"),
        ({"find": {"top": 2}, "policy": "btsv"}, "These policies do: top-two, uniform"),
        ({"require": {"cost": {"at_most": 1}}, "policy": "btsd"}, "These policies do: btsv, top-two, uniform"),
        ({"require": {"cost": {"at_most": 1}}, "worker": DS4["worker"], "horizon": 99}, "no pull reports"),
        ({"worker": REPLAY | {"case": None}, "horizon": 99}, "Name its `case` too"),
        ({"worker": REPLAY | {"metrics": ["case"]}}, 'cannot be called "case"'),
    ],
    ids=str,
)
def test_a_bad_question_is_refused_before_the_run(keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)
    assert not Path("out").exists()


def test_the_best_may_be_asked_for_by_name_of_any_policy():
    assert run(find="best", require={}, policy="btsd").best_arm == "big"


@pytest.mark.parametrize(
    ("worker", "message"),
    [
        (oracle, 'unknown measure "left". Known: cost, mean, seconds'),
        (lambda pull: oracle(pull) | ({"left": 0} if pull.arm != "poor" else {}), 'no pull of "poor" reports it'),
    ],
    ids=["none", "one arm"],
)
def test_a_measure_that_is_not_reported_ends_the_run_after_one_batch(worker, message, engine):
    job = JOB | ORACLE | {"require": {"left": {"at_most": 0.5}}}
    with pytest.raises(InputError, match=message):
        distbandit.run(job | {"worker": worker}, "out", engine)
    assert distbandit.load("out").summary()["batches"] == 1
    assert answer(distbandit.load("out")).startswith("The run failed. So far,")
    mended = job | {"worker": lambda pull: oracle(pull) | {"left": pull.arm != "poor"}}
    assert distbandit.resume("out", "inline", job=mended).chosen == ["poor"]


@pytest.mark.slow
def test_the_cheapest_good_model_on_swebench_costs_a_quarter_of_trying_everything():
    worker = {
        "name": "replay",
        "path": real_data("matrices/swebench-bash-only.parquet"),
        "case": "case",
        "cost": "cost",
    }
    study = {"horizons": [12_000], "policies": ["top-two"], "instances": {"swe": worker}, "seed": 1}
    study |= {"find": {"lowest": "cost", "within": 0.05}, "stop_at": {"probability": 0.95, "tolerance": 0.01}}
    runs = distbandit.run_study(study, engine="inline").runs
    assert np.mean(runs["found_best"]) >= 0.95
    assert runs["cost"].mean() < 0.28 * pd.read_parquet(worker["path"])["cost"].sum()
