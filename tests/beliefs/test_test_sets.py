"""The maths of a finite test set, against simulations where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import real_data
from hypothesis import given
from hypothesis import strategies as st

from distbandit import Instance
from distbandit.beliefs.belief import Reading
from distbandit.beliefs.by_case import ByCase
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.evidence import shortfall
from distbandit.beliefs.intervals import estimates, leads
from distbandit.beliefs.pulls import FAILED, Pulls, spelled_out, tally_of
from distbandit.beliefs.sample import Scale
from distbandit.reading.blocks import parse
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting


def play(matrix, runs, horizon=10**9, **rules):
    """Give the share of the cells paid for, the share of runs that missed the best, and the mean batches."""
    instance = Instance.recorded(range(len(matrix)), range(matrix.shape[1]), matrix)
    setting = Setting("m", instance, parse(Rules, {"horizon": horizon, "policy": "top-two", "seed": 3} | rules))
    _, batches, pulls, found = np.array(setting.replicate(range(runs)), float).mean(axis=0)[:4]
    return pulls / matrix.size, 1 - found, batches


def believed(matrix, counts, **options):
    """Give the belief once each arm has met so many of the first cases."""
    counts, design = np.array(counts), ByCase(len(matrix), [matrix.shape[1]], **options)
    arms, cases = spelled_out(counts)
    design.add(part := tally_of(counts, matrix[arms, cases]), counts)
    design.add_pulls(Pulls(arms, cases, matrix[arms, cases]))
    return design.belief(Reading(Scale(0.0, 1.0), np.ones(len(matrix), bool), counts - part[0].astype(int)))


@pytest.mark.parametrize("cases", [1, 2, 5])
def test_a_gap_to_an_arm_with_few_cases_has_an_interval_that_holds(cases):
    rng, held = np.random.default_rng(cases), []
    for _ in range(100):
        margins = rng.normal(0, 0.8, (5, 1)) - rng.normal(0, 1.5, 300) + rng.logistic(size=(5, 300))
        matrix = 1 / (1 + np.exp(-margins))
        _, low, high = leads(believed(matrix, [cases, 200, 200, 100, 30]), 0, 10)
        truth = matrix[0].mean() - matrix.mean(1)
        held += ((low <= truth) & (truth <= high))[1:].tolist()
    assert np.mean(held) >= 0.95


@pytest.mark.parametrize("reference", [0, 3])
def test_a_gap_is_as_sure_as_it_says_for_twins_families_and_arms_that_lag(reference):
    rng, counts, errors, variances = np.random.default_rng(1), [300, 300, 120, 60, 60, 40], [], []
    for _ in range(300):
        ease, family = rng.normal(0, 2, (2, 400))
        matrix = ease * np.c_[[1, 1, 0.5, 1, 1, 1.5]] + family * np.c_[[0, 0, 0, 1, 1, 0]] + rng.normal(size=(6, 400))
        matrix[4] = matrix[3] + rng.normal(0, 0.5, 400)
        gaps = believed(matrix, counts).gaps(reference)
        errors.append(gaps.value - (matrix - matrix[reference]).mean(axis=1))
        variances.append(gaps.variance)
    ratios = np.delete(np.square(errors).mean(axis=0) / np.mean(variances, axis=0), reference)
    assert ratios.max() < 1.35
    assert np.median(ratios) > 0.7


@given(st.lists(st.integers(0, 12), min_size=1, max_size=9), st.integers(0, 99), st.booleans(), st.sampled_from([1, 3]))
def test_any_cells_give_a_sound_belief(counts, seed, is_sample, repeats):
    rng = np.random.default_rng(seed)
    values = [[0.0, 1.0], [0.3], [-2.0, 0.5, 40.0]][seed % 3] + [FAILED] * (seed % 2)
    belief = believed(rng.choice(values, (len(counts), 12)), counts, repeats=repeats, is_sample=is_sample)
    value, low, high = (each[belief.heard] for each in estimates(belief, 3))
    assert ((belief.ends.floor <= value) & (value <= belief.ends.ceiling)).all()
    assert not ((low > value) | (value > high)).any()
    for arm in np.flatnonzero(belief.heard):
        assert np.isfinite(np.array(belief.against(arm, harshly=True))[:, belief.heard]).all()
        assert (shortfall(belief.compared(arm, 0.0), len(counts), 0.05)[belief.heard] >= 0).all()


def test_repeats_are_averaged_by_case_in_each_layer():
    indexes, rewards = np.array([0, 1, 2, 4, 5]), np.array([1.0, FAILED, 3.0, 10.0, 20.0])
    cells = Cells.untried(1, [4, 2], repeats=2).filled(Pulls(np.zeros(5, int), indexes, rewards)).averaged()
    assert cells.cases == 3
    assert cells.rewards.tolist() == [2.0, 15.0, FAILED]


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["max", "min"])
@pytest.mark.parametrize("rare", [False, True])
def test_the_bounded_error_holds_where_one_case_decides(goal, rare):
    matrix = np.zeros((2, 400))
    size = 6 if rare else 200
    matrix[0, : size + 1], matrix[1, 100 : 100 + size] = 1, 1
    rules = {"stop_at": {"error": 0.1}, "batches": 30, "reward": {"goal": goal}}
    assert play(matrix, 150, **rules)[1] <= 0.1


def test_the_bounded_stop_ends_early_where_the_lead_is_clear():
    matrix = (np.random.default_rng(1).random((4, 2000)) < [[0.7], [0.5], [0.5], [0.3]]).astype(float)
    share, missed, _ = play(matrix, 20, stop_at={"error": 0.05})
    assert share < 0.15
    assert missed == 0


def test_cases_that_differ_far_more_than_arms_cost_no_more():
    rng = np.random.default_rng(2)
    matrix = np.c_[[0, 1, 3]] + rng.normal(size=(3, 1000))
    share, missed, _ = play(matrix + rng.uniform(0, 1e6, 1000), 30, stop_at=0.95)
    assert share <= 1.05 * play(matrix, 30, stop_at=0.95)[0] < 0.2
    assert missed == 0


def test_a_rare_large_reward_is_not_missed_for_want_of_a_range():
    matrix = np.zeros((2, 1000))
    matrix[0, :200], matrix[1, 500:520] = 5, 100
    assert play(matrix, 60, stop_at=0.95)[1] <= 0.05


def test_public_matrices_cost_a_fraction():
    table = pd.read_parquet(real_data("model-results.parquet"))
    matrices = [
        rows.pivot(index="model", columns="example_id", values="pass1") for _, rows in table.groupby("benchmark")
    ]
    share, missed, batches = np.mean([play(matrix.to_numpy(), 100, stop_at=0.95) for matrix in matrices], axis=0)
    assert share <= 0.15
    assert missed <= 0.03
    assert batches <= 11


@pytest.mark.parametrize(("tolerance", "most"), [(0, 0.6), (0.01, 0.25)])
def test_bad_settings_do_not_make_the_good_ones_look_unsure(tolerance, most):
    table = pd.read_csv(real_data("matrices/svc-digits.csv")).pivot(index="arm", columns="case", values="reward")
    share, missed, _ = play(table.to_numpy(), 30, stop_at={"probability": 0.95, "tolerance": tolerance})
    assert share <= most
    assert missed <= 0.05
