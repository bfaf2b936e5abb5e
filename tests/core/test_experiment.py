import copy
import pickle

import numpy as np
import pytest

from distbandit import Experiment, InputError


@pytest.fixture
def experiment():
    return Experiment(["apple", 10, 3], horizon=1000, policy="btsd", seed=1)


def test_ask_repeats_until_told(experiment):
    assert experiment.ask() == experiment.ask() == {"apple": 1, "10": 1, "3": 1}
    assert experiment.best_arm is None
    experiment.tell({"apple": [0.5], 10: True, "3": np.float32(0)})
    assert experiment.best_arm == "10"
    assert sum(experiment.ask().values()) == 5  # ceil(3 x 1000^(1/20))


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ({"aple": [1]}, 'unknown arm "aple". Did you mean "apple"'),
        ({"apple": [1, float("nan")]}, 'arm "apple": a reward is nan'),
        ({"apple": [None]}, "None, which is not a number"),
        ({"apple": "0.5 stars"}, "'0.5 stars', which is not a number"),
        ({"apple": [2]}, r"2, outside reward.range \[0, 1\]"),
        ({"apple": {"pulls": 2, "reward_sum": 3}}, "outside reward.range"),
        ({"apple": {"pulls": 2.5, "reward_sum": 1}}, "whole number"),
        ({"apple": {"pulls": 0, "reward_sum": 1}}, "no pulls"),
        ({"apple": {"pulls": 2}}, "totals are"),
    ],
)
def test_a_bad_tell_records_nothing(experiment, results, message):
    with pytest.raises(InputError, match=message):
        experiment.tell({"10": [1], **results})
    assert experiment.best_arm is None
    assert experiment.ask() == {"apple": 1, "10": 1, "3": 1}


def test_an_arm_with_no_results_is_asked_for_again(experiment):
    experiment.tell({"apple": [1] * 100, "10": [0] * 100})
    assert set(experiment.ask()) == {"apple", "3"}
    assert experiment.best_arm == "apple"


def test_equal_rare_arms_tie():
    experiment = Experiment(["a", "b"], horizon=10**6, policy="btsv")
    experiment.tell({arm: {"pulls": 50_000, "reward_sum": 100} for arm in "ab"})
    assert experiment.win_probabilities == {"a": 0.5, "b": 0.5}


def test_totals_of_zeros_and_ones_equal_the_rewards():
    by_pull, by_arm = (Experiment([0, 1], horizon=1000, policy="btsv", seed=1) for _ in range(2))
    by_pull.tell({0: [1, 0, 0, 1, 1], 1: [0, 0, 0]})
    by_arm.tell({0: {"pulls": 5, "reward_sum": 3}, 1: {"pulls": 3, "reward_sum": 0}})
    assert by_arm.win_probabilities == pytest.approx(by_pull.win_probabilities)


def test_totals_that_hide_the_variance_need_it_or_a_range():
    totals = {0: {"pulls": 50, "reward_sum": 260.0}, 1: {"pulls": 50, "reward_sum": 240.0}}
    free, bounded = (
        Experiment([0, 1], horizon=1000, policy="btsv", reward=reward) for reward in ({}, {"range": [0, 10]})
    )
    with pytest.raises(InputError, match="Give reward_std"):
        free.tell(totals)
    free.tell({arm: total | {"reward_std": 0.5} for arm, total in totals.items()})
    bounded.tell(totals)
    assert 0.5 < bounded.win_probabilities["0"] < 0.7 < 0.99 < free.win_probabilities["0"]


def test_a_finished_experiment_takes_no_more(experiment):
    experiment.tell({"apple": {"pulls": 1200, "reward_sum": 5}})
    assert experiment.done
    assert experiment.ask() == {}
    with pytest.raises(InputError, match="done"):
        experiment.tell({"apple": 1})


@pytest.mark.parametrize("policy", ["btsd", "btsv"])
@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))], ids=["copy", "pickle"]
)
def test_a_copy_goes_on_by_itself(policy, clone):
    original = Experiment(["a", "b"], horizon=1000, policy=policy, seed=1)
    other = clone(original)
    original.tell({"a": [1] * 9, "b": [0] * 9})
    assert other.best_arm is None
    other.tell({"a": [0] * 9, "b": [1] * 9})
    assert (original.best_arm, other.best_arm) == ("a", "b")
    assert clone(other).ask() == other.ask()
