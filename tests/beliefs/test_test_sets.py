"""The maths of a finite test set, against least squares and against simulations where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from helpers import real_data
from hypothesis import given
from hypothesis import strategies as st

from distbandit import Instance
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.levelling import level
from distbandit.beliefs.pulls import spelled_out, tally_of
from distbandit.beliefs.tally import PULLS, SUM
from distbandit.reading.blocks import parse
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting


def play(matrix, runs, horizon=10**9, **rules):
    """Give the share of the cells paid for, the share of runs that missed the best, and the mean batches."""
    instance = Instance.recorded(range(len(matrix)), range(matrix.shape[1]), matrix)
    setting = Setting("m", instance, parse(Rules, {"horizon": horizon, "policy": "top-two", "seed": 3} | rules))
    _, batches, pulls, found = np.mean(setting.replicate(range(runs)), axis=0)
    return pulls / matrix.size, 1 - found, batches


@given(st.lists(st.integers(1, 12), min_size=2, max_size=6), st.integers(0, 99))
def test_one_pass_is_the_weighted_least_squares_fit(counts, seed):
    counts = np.array(counts)
    arms, cases = spelled_out(counts)
    rewards = np.random.default_rng(seed).normal(size=len(arms))
    total, unknown, _ = level(tally_of(counts, rewards), Cells(12, counts, rewards), None)
    design, weights = np.c_[np.eye(len(counts))[arms], np.eye(counts.max())[cases]], np.sqrt(counts[arms])
    fit = np.linalg.lstsq(design * weights[:, None], rewards * weights)[0]
    assert total[SUM] / total[PULLS] == pytest.approx(fit[: len(counts)] + fit[len(counts) :].mean(), abs=1e-9)
    assert unknown == pytest.approx(1 - counts / 12)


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
    matrix = rng.uniform(0, 1e6, 1000) + np.c_[[0, 1, 3]] + rng.normal(size=(3, 1000))
    share, missed, _ = play(matrix, 30, stop_at=0.95)
    assert share < 0.1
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
    assert batches <= 14
