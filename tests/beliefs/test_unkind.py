"""Instances that are made to mislead. benchmarks/unkind.py draws many more."""

import itertools

import numpy as np
import pytest

from distbandit import Instance
from distbandit.reading.blocks import parse
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting

ERROR = {"error": 0.05}


def play(instance, runs, goal="min", **rules):
    """Give the mean pulls, and the share of runs that named a wrong arm."""
    keys = {"horizon": 10**6, "policy": "top-two", "seed": 1, "reward": {"goal": goal}}
    rows = Setting("m", instance, parse(Rules, keys | rules)).replicate(range(runs))
    return np.mean([row.pulls for row in rows]), 1 - np.mean([row.found_best for row in rows])


def recorded(matrix):
    return Instance.recorded(range(len(matrix)), range(matrix.shape[1]), matrix)


@pytest.mark.parametrize("goal", ["min", "max"])
@pytest.mark.parametrize(
    ("cases", "usual", "spike", "every", "others", "noise", "stop_at"),
    [
        (40, 0.015, 10, 4, [0.2], 0, 0.95),
        (500, 0.7, 60, 50, [1.1], 0, ERROR),
        (500, 0.7, 60, 50, [1.1, 1.2, 1.4], 0.1, 0.95),
    ],
)
def test_a_rare_spike_is_waited_for(cases, usual, spike, every, others, noise, stop_at, goal):
    matrix = np.c_[[usual, *others]] + np.random.default_rng(1).normal(0, noise, (1 + len(others), cases))
    matrix[0, ::every] = spike
    assert play(recorded(matrix), 60, goal, stop_at=stop_at)[1] <= 0.05


def test_a_crowd_is_not_taken_to_share_in_the_spikes_of_the_arm_that_went_on():
    matrix = np.c_[np.linspace(1, 3, 10)] + np.zeros(500)
    matrix[0, ::50] = 200
    assert play(recorded(matrix), 40, stop_at=0.95)[1] <= 0.05


def test_a_noisy_arm_that_is_now_and_then_very_slow_is_not_named():
    times = np.linspace(0.5, 0.9, 49)
    slow = Instance.resampling("ab", [([*times, 60], np.ones(50)), (times + 0.4, np.ones(49))])
    assert play(slow, 400, stop_at=0.95)[1] <= 0.05


def test_shared_seeds_cost_a_fraction_of_independent_ones():
    rng, rates = np.random.default_rng(1), np.c_[np.linspace(1.1, 2, 10)]
    waits, total = np.zeros((2, 10, 2000))
    for service, gap in rng.exponential(size=(200, 2, 2000)):
        total += waits + service / rates
        waits = np.maximum(waits + service / rates - gap, 0)
    costs, stop_at = total / 20 + 10 * rates, ERROR | {"tolerance": 0.5}
    pulls, wrong = play(recorded(costs), 10, stop_at=stop_at)
    assert pulls <= play(recorded(rng.permuted(costs, axis=1)), 10, stop_at=stop_at)[0] / 3
    assert wrong == 0


def test_among_many_arms_a_fixed_horizon_finds_one_near_the_best():
    means = np.square(np.array(list(itertools.product(range(4), repeat=5))) - [0.2, 1.1, 2.3, 2.8, 1.0]).sum(axis=1)
    noise = 2 * np.sqrt(3) * np.linspace(-1, 1, 21)
    grid = Instance.resampling(range(1024), [(mean + noise, np.ones(21)) for mean in means])
    assert play(grid, 10, horizon=10_000)[1] <= 0.1  # The second best is 0.4 behind, and an even split misses by half.
