"""Seeded replications against the figures of an independent implementation, at horizon 100,000."""

import numpy as np
import pytest
from helpers import real_data, write

from distbandit import run_study

POLICIES = [
    "btsd",
    {"name": "btsd", "prune": False, "label": "btsd-"},
    "btsi",
    {"name": "btsi", "prune": False, "label": "btsi-"},
]
# Mean regret, its standard error and mean batches, from 600 runs.
INDEPENDENT = {
    "ds1": [(21.4, 0.4, 11.8), (43.6, 0.4, 19), (53.9, 0.6, 2.2), (58.8, 0.5, 20)],
    "ds2": [(62.6, 0.8, 15.8), (93.0, 0.9, 19), (122.9, 1.9, 3.1), (135.5, 1.8, 20)],
    "ds3": [(64.6, 1.1, 15.5), (95.1, 1.1, 19), (137.2, 2.8, 3.2), (142.3, 2.6, 20)],
    "ds4": [(582, 3, 15.4), (826, 3, 16), (1025, 7, 4.1), (1115, 7, 20)],
    "ds5": [(367, 2, 18.0), (561, 2, 16), (702, 6, 4.4), (789, 5, 20)],
    "ds6": [(353, 2, 15.5), (582, 2, 16), (764, 6, 4.0), (846, 5, 20)],
}
BASELINES = {
    "ts": 780,
    "ts-beta": 118,
    "ucb": 1510,
    "bse": 2190,
    "bae": 2040,
    "ucbi": 2630,
    "batched-ts": 145,
    "uniform": 9000,
}


def table(policies, instances, replications, **rules):
    instances = (
        {name: {"name": "bernoulli", "instance": name} for name in instances}
        if isinstance(instances, list)
        else instances
    )
    study = {
        "horizons": [100_000],
        "replications": replications,
        "seed": 1,
        "policies": policies,
        "instances": instances,
    }
    return run_study(study | rules, "out", "inline").table


@pytest.mark.slow
@pytest.mark.parametrize("instance", INDEPENDENT)
def test_btsd_and_btsi_are_within_sampling_error(instance):
    rows = table(POLICIES, [instance], 600).itertuples()
    for row, (regret, error, batches) in zip(rows, INDEPENDENT[instance], strict=True):
        assert abs(row.regret - regret) < 3.5 * np.hypot(error, row.regret_se), row
        assert abs(row.batches - batches) <= 0.05 + 3.5 * row.batches_std * np.sqrt(2 / 600), row  # 0.05 is rounding.


@pytest.mark.slow
@pytest.mark.parametrize("policy", BASELINES)
def test_a_baseline_is_within_a_tenth_on_ds4(policy):
    assert table([policy], ["ds4"], 100)["regret"][0] == pytest.approx(BASELINES[policy], rel=0.1)


@pytest.mark.slow
def test_btsv_has_far_less_regret_than_btsd():
    ratios = table(["btsv"], list(INDEPENDENT), 300)["regret"] / [rows[0][0] for rows in INDEPENDENT.values()]
    assert ratios.max() < 0.6
    assert np.exp(np.log(ratios).mean()) < 0.35


def test_btsv_finds_an_arm_that_pays_much_but_rarely():
    log = write("log.csv", "arm,reward\n" + "jackpot,0\n" * 29 + "jackpot,30\n" + "steady,0.4\nsteady,0.6\n")
    row = table(["btsv"], {"log": {"name": "replay", "path": log}}, 200).iloc[0]
    # With sqrt(t) pulls, its first 30 comes near t = 2 x 30^2 on average, so half of that is lost. Never finding it
    # would cost 50,000.
    assert row["regret"] < 2500


def test_top_two_needs_a_third_of_an_even_splits_pulls_on_humaneval():
    models = {"name": "replay", "path": real_data("humaneval-results.jsonl"), "arm": "model", "reward": "pass1"}
    ours, even = table(["top-two", "uniform"], {"models": models}, 300, stop_at=0.95)["pulls"]
    assert ours <= even / 3
