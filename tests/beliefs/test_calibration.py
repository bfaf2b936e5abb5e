"""Small seeded versions of benchmarks/calibration.py."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distbandit import Experiment, Instance
from distbandit.beliefs.intervals import estimates
from distbandit.reading.blocks import parse
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting
from distbandit_workers.bernoulli import PAPER

HORIZON = 100_000
ERROR = {"error": 0.05}


def rates(*means):
    return Instance(range(len(means)), means)


def paying(*outcomes):
    return Instance.resampling(range(len(outcomes)), outcomes)


def play(instance, runs, policy="top-two", **rules):
    """Give each run's regret, batches, pulls, and whether it named the best arm."""
    setting = Setting("test", instance, parse(Rules, {"horizon": HORIZON, "policy": policy, "seed": 1, **rules}))
    return np.array(setting.replicate(range(runs)), float).T[:4]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["top-two", "btsv", "uniform"])
@pytest.mark.parametrize("bounds", [[-100, 100], None])
@pytest.mark.parametrize(
    ("instance", "goal"),
    [
        (paying(([0, 5], [80, 20]), ([0, 100], [98, 2])), "max"),
        (paying(([0, -5], [80, 20]), ([0, -100], [98, 2])), "min"),
        (paying(([1, 100], [98, 2]), ([1.5, 2.5], [1, 1])), "min"),
    ],
    ids=["prices", "costs", "a rare time-out"],
)
def test_a_rare_extreme_reward_is_waited_for(instance, goal, bounds, policy):
    *_, found = play(instance, 100, policy, stop_at=0.95, reward={"range": bounds, "goal": goal})
    assert 1 - found.mean() <= 0.05


@pytest.mark.parametrize(("policy", "usual"), [("top-two", 2130), ("btsv", 3000)])
def test_rewards_of_0_or_1_pay_little_for_that(policy, usual):
    assert play(rates(*PAPER["ds5"]), 300, policy, stop_at=0.95)[2].mean() <= 1.15 * usual


@pytest.mark.slow
def test_a_stop_at_a_probability_is_seldom_wrong_between_near_equals():
    _, _, pulls, found = play(rates(0.505, 0.5), 300, stop_at=0.95)
    assert ((pulls < HORIZON) & (found == 0)).mean() <= 0.05


def test_the_best_of_10_000_arms_is_named():
    crowd = rates(*np.random.default_rng(3).uniform(0, 0.5, 9999), 0.6)
    assert play(crowd, 30, "btsv", horizon=10**6, batches=10)[3].mean() >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instance", "rules"),
    [
        (rates(0.5, 0.5), {}),
        (rates(0.5, 0.5), {"batches": 60, "policy": "uniform"}),
        (rates(0.01, 0.01, 0.01), {}),
        (rates(*[0.5] * 30), {"policy": "btsd"}),
        (paying(([0, 5], [80, 20]), ([0, 100], [99, 1])), {"reward": {"range": [0, 100]}}),
    ],
)
def test_a_bounded_error_seldom_stops_on_equal_arms(instance, rules):
    assert (play(instance, 200, stop_at=ERROR, **rules)[2] < HORIZON).mean() <= 0.05


def test_a_tolerance_ends_the_run_and_keeps_the_bound():
    _, _, pulls, found = play(rates(0.551, 0.5), 200, stop_at=ERROR | {"tolerance": 0.05})
    assert pulls.max() < HORIZON
    assert 1 - found.mean() <= 0.05
    assert play(rates(0.5, 0.5), 20, stop_at=ERROR | {"tolerance": 0.05})[2].max() < HORIZON


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["top-two", "btsv"])
def test_a_bounded_error_costs_at_most_three_times_the_pulls(policy):
    bounded, believed = (play(rates(*PAPER["ds5"]), 300, policy, stop_at=at)[2].mean() for at in (ERROR, 0.95))
    assert believed < bounded <= 3 * believed


def test_a_dropped_arm_must_be_ruled_out_too():
    experiment = Experiment(["a", "b"], horizon=1000, policy={"name": "btsd", "beta": 1}, stop_at=ERROR, seed=1)
    experiment.tell({"a": 1, "b": 0})
    while split := experiment.ask():
        assert experiment.ended_by is None
        experiment.tell({"a": np.arange(split["a"]) % 2})
    assert experiment.ended_by == "horizon"


@pytest.mark.slow
def test_btsv_seldom_settles_on_the_second_best_rate():
    regret = play(rates(0.008, 0.011, 0.013, 0.016, 0.021), 1000, "btsv")[0]
    assert np.quantile(regret, 0.99) <= 1.25 * 211  # batched-ts's


numbers = st.sampled_from([0.0, 1.0, 0.1]) | st.floats(-1e6, 1e6) | st.sampled_from([-1e50, 1e50, 1e-200])


@given(
    st.lists(st.lists(numbers, max_size=5), min_size=1, max_size=10).filter(any),
    st.sampled_from(["btsv", "top-two"]),
    st.sampled_from([None, 0.9, ERROR, ERROR | {"tolerance": 0.5}, {"probability": 0.9, "tolerance": 0.5}]),
    st.sampled_from([{}, {"goal": "min"}, {"range": [-1e50, 1e50]}]),
)
def test_any_rewards_give_a_sound_belief(rewards, policy, stop_at, reward):
    experiment = Experiment(range(len(rewards)), horizon=1000, policy=policy, stop_at=stop_at, reward=reward, seed=1)
    experiment.tell(dict(enumerate(rewards)))
    assert sum(experiment.win_probabilities.values()) == pytest.approx(1)
    assert rewards[int(experiment.best_arm)]
    if not all(rewards):
        assert experiment.ask()
        assert experiment.win_probabilities[experiment.best_arm] <= 0.5 + 1e-9
    _, low, high = estimates(experiment._bandit.belief, 1)
    assert not (low > high).any()
