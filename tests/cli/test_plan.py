import re
from pathlib import Path

import pytest
from helpers import cli, here, oracle_job


def test_plan_gives_the_sizes_and_tries_each_arm_once():
    job = oracle_job(
        "def reward(pull): print(pull.arm, file=open('calls', 'a')); return 0.5", horizon=1000, stop_at=0.9
    )
    printed = here("plan", job).stdout
    assert "4 batches, the largest of 778 pulls" in printed  # 2, 20, 200 and the rest.
    assert "At most 4,000 calls" in printed
    assert not Path("job/calls").exists()
    assert "the run takes about" in cli("plan", job, "--try").stdout
    assert sorted(Path("job/calls").read_text().split()) == ["a", "b"]
    broken = oracle_job("def reward(pull): return 7", execution={"retries": 0})
    assert "outside reward.range" in here("plan", broken, "--try", code=1).stderr


@pytest.mark.parametrize(
    ("keys", "fate"),
    [
        ({}, "end the run"),
        ({"execution": {"retries": 0, "on_error": "skip"}}, "be skipped too"),
        ({"reward": {"range": [0, 1], "if_failed": 0}}, "get the reward 0"),
    ],
)
def test_a_trial_says_what_the_job_would_make_of_a_failed_pull(keys, fate):
    job = oracle_job("def reward(pull): return 1 / (pull.arm == 'a')", **{"execution": {"retries": 0}} | keys)
    assert f"In a run, it would {fate}" in here("plan", job, "--try", code=1).stderr


def test_a_cost_above_the_budget_is_not_said_to_be_within_it():
    code = "def reward(pull):\n    return {'reward': 1, 'cost': 1 if pull.arm == 'a' else 100}\n"
    for budget in (300, 1000, 5000):
        printed = here("plan", oracle_job(code, policy="top-two", horizon=60, budget=budget), "--try").stdout
        cost, side = re.search(r"would cost about ([\d,]+)\S* if shared evenly, (within|so they)", printed).groups()
        assert (side == "within") == (int(cost.replace(",", "")) <= budget)
