"""What an answer says that it may not know."""

import json

import numpy as np
import pytest
from helpers import here

import distbandit
from distbandit.present.decision import answer
from distbandit.present.report.page import render

MAY_NOT = "The lead may not hold on new cases or on a second try"


def run(worker, out="out", **keys):
    job = {"arms": ["a", "b"], "policy": "top-two", "seed": 1, "stop_at": 0.95, "batches": 6, "worker": worker}
    return distbandit.run(job | {"execution": {"on_error": "skip", "retries": 0}} | keys, out, "inline")


def shirks(pull):
    if pull.arm == "b":
        return pull.rng.random() < 0.7
    if not (right := pull.rng.random() < 0.45) and pull.rng.random() < 0.9:
        raise TimeoutError
    return right


def dawdles(pull):
    if pull.arm == "a" and pull.rng.random() < 0.05:
        raise TimeoutError
    return -(1 if pull.arm == "a" else 2) - pull.rng.random()


@pytest.mark.parametrize("worker", [shirks, dawdles])
@pytest.mark.parametrize("keys", [{"horizon": 600}, {"cases": range(300), "stop_at": {"error": 0.05}}], ids=str)
def test_no_stop_and_no_advice_rest_on_failed_pulls_being_harmless(worker, keys):
    result = run(worker, **keys)
    said = answer(result)
    assert result.ended_by != "stop_at"
    assert result.confidence <= 0.5
    assert said.startswith("Failed pulls could overturn this answer")
    assert "`reward.if_failed`" in said
    assert "take this arm" not in said


def test_failures_that_are_scored_settle_the_answer():
    result = run(shirks, horizon=2000, reward={"if_failed": 0})
    assert (result.best_arm, result.ended_by) == ("b", "stop_at")
    assert 'of "a" failed, and got the reward 0' in answer(result)


def test_failures_that_cannot_overturn_a_lead_do_not_hold_up_a_stop():
    def flaky(pull):
        if pull.rng.random() < 0.05:
            raise TimeoutError
        return pull.rng.random() < (0.8 if pull.arm == "a" else 0.4)

    result = run(flaky, horizon=2000)
    assert (result.best_arm, result.ended_by) == ("a", "stop_at")
    assert "overturn" not in answer(result)


def test_after_an_arm_is_retired_the_answer_is_among_the_others():
    def withdrawn(pull):
        if pull.arm == "a" and pull.index >= 15:
            raise LookupError("404")
        return pull.rng.random() < {"a": 0.95, "b": 0.7, "c": 0.2}[pull.arm]

    result = run(withdrawn, arms=[*"abc"], horizon=600, stop_at=None)
    assert '"a" kept failing, and was retired. The best arm among the others is "b"' in answer(result)
    assert result.summary()["lead"]["over"] == "c"


def close(pull):
    """The arm "a" wins 23 cases and loses 21."""
    return pull.case["value"] < 23 if pull.arm == "a" else 23 <= pull.case["value"] < 44


def test_under_a_limit_the_lead_is_over_the_next_arm_that_keeps_it():
    def priced(pull):
        return {"reward": pull.arm == "dear" or close(pull), "cost": 9 if pull.arm == "dear" else 1}

    keys = {"cases": range(100), "stop_at": None, "require": {"cost": {"at_most": 2}}, "control": "b"}
    result = run(priced, arms=["a", "b", "dear"], **keys)
    lead, said = result.summary()["lead"], answer(result)
    assert (result.chosen, lead["over"], lead["estimate"]) == (["a"], "b", pytest.approx(0.02))
    assert 'is +9.5% on these cases. It is 2.0 percentage points above the runner-up, "b".' in said
    assert MAY_NOT in said
    assert "on weaker evidence" not in said


def test_an_arm_that_broke_a_limit_after_few_pulls_is_not_said_to_be_better():
    def priced(pull):
        return {"reward": pull.arm == "dear" or close(pull), "cost": 900 if pull.arm == "dear" else 1}

    result = run(priced, arms=["a", "b", "dear"], cases=range(100), require={"cost": {"at_most": 2}}, budget=5000)
    assert 'does not show whether an arm that breaks a limit is better: beside "dear", which had' in answer(result)
    assert "worse than" not in answer(result)


def test_every_form_of_the_answer_says_that_a_narrow_lead_may_not_hold():
    result = run(close, cases=range(100), control="b", stop_at=None)
    lead = json.loads(here("show", "out", "--json").stdout)["lead"]
    assert (result.best_arm, result.confidence, lead["over"]) == ("a", 1, "b")
    assert lead["estimate"] == pytest.approx(0.02)
    assert lead["low"] < -0.1 < 0.14 < lead["high"]
    assert MAY_NOT in render(result)
    assert MAY_NOT in (shown := here("show", "out").stdout)
    assert "is +9.5% on these cases." in shown


def test_a_sample_stops_only_on_a_lead_that_would_hold():
    """One order of these cases in 60 shows a lead that is not there, so it takes a few seeds."""
    results = [run(close, str(seed), cases={"rows": range(100), "sample": True}, seed=seed) for seed in range(20)]
    result, *others = (each for each in results if each.ended_by == "cases")
    assert len(others) >= 17
    assert result.confidence < 0.7
    assert "The probability that it is the best on new cases" in answer(result)
    assert (result.arms["mean_low"] < result.arms["mean_high"]).all()


def test_the_question_can_be_changed_to_new_cases():
    job = {"arms": ["a", "b"], "policy": "top-two", "seed": 3, "stop_at": 0.95, "worker": close}
    assert distbandit.run(job | {"cases": range(100)}, "out", "inline").ended_by == "stop_at"
    job["cases"] = {"rows": range(100), "sample": True}
    assert distbandit.amend("out", job) == ["cases.sample was false and is now true"]
    assert distbandit.resume("out", "inline", job=job).ended_by == "cases"


def test_repeats_of_a_case_are_no_more_evidence_about_new_cases():
    once, often = (
        run(close, str(times), cases={"rows": range(50), "repeats": times}, stop_at=None) for times in (1, 5)
    )
    assert often.summary()["lead"] == pytest.approx(once.summary()["lead"])


def test_a_lift_on_a_test_set_is_paired():
    def twins(pull):
        return np.random.default_rng(pull.case["value"]).random() + (pull.arm == "b") * pull.rng.normal(0.03, 0.01)

    result = run(twins, cases=range(2000), control="a", batches=20)
    low, high = result.arms.loc[1, ["lift_low", "lift_high"]]
    assert low < 0.03 / 0.5 < high < low + 0.05
    assert "The lead should hold on new cases" in answer(result)
    assert "This assumes that no arm hides a rare reward" in answer(result)
