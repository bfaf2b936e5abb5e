"""Batches as blocks and lifts, against regression and against simulations where the truth is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import distbandit
from distbandit import Experiment
from distbandit.beliefs import drift, tally
from distbandit.beliefs.merge import merge
from distbandit.beliefs.tally import PULLS, SUM

RATES = np.array([0.030, 0.032, 0.034, 0.037])
FALLING = np.linspace(1.33, 0.67, 8).tolist()


def totals(**arms):
    return {arm: {"pulls": pulls, "reward_sum": clicks} for arm, (clicks, pulls) in arms.items()}


def tallies(cells):
    parts = [np.array([tally.of_rewards(rewards) for rewards in batch]).T for batch in cells]
    total = tally.empty(len(cells[0]))
    for part in parts:
        merge(total, part)
    return parts, total


@given(st.integers(2, 5), st.integers(1, 5), st.integers(0, 99))
def test_signed_rewards_get_the_least_squares_fit_and_its_variances(arms, batches, seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(5, 60, (batches, arms))
    cells = [[rng.normal(3 * batch - 1, 1, count) for count in row] for batch, row in enumerate(counts)]
    parts, total = tallies(cells)
    levelled = drift.levelled(drift.fit(parts, total), parts, total, 0)
    batch, arm = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), arms)
    design = np.c_[np.eye(arms)[arm][:, 1:], np.eye(batches)[batch]]
    gaps = np.linalg.lstsq(design, np.concatenate([rewards for row in cells for rewards in row]))[0][: arms - 1]
    means, variances = levelled[SUM] / levelled[PULLS], np.diag(np.linalg.inv(design.T @ design))[: arms - 1]
    assert means[1:] - means[0] == pytest.approx(gaps, abs=1e-5)
    assert 1 / levelled[PULLS, 1:] + 1 / levelled[PULLS, 0] == pytest.approx(variances, rel=1e-5)


@pytest.mark.parametrize(("move", "expected"), [(np.multiply, [20, 24, 40]), (np.add, [12, 14, 22])])
def test_levels_are_factors_or_steps_whichever_fits(move, expected):
    noise = np.tile([-0.01, 0.01], 500)
    sizes = [(800, 100, 100), (100, 100, 800)]
    cells = [
        [move(mean, level) + noise[:size] for mean, size in zip((10, 12, 20), row, strict=True)]
        for level, row in zip((1, 3), sizes, strict=True)
    ]
    assert drift.fit(*tallies(cells)).means == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("on", "best"), [(True, "b"), (False, "a")])
def test_the_arm_that_led_in_both_weeks_wins_and_a_run_without_drift_warns(on, best, caplog):
    experiment = Experiment(["a", "b"], horizon=10**6, policy="btsv", drift=on)
    experiment.tell(totals(a=(400, 10_000), b=(440, 10_000)))
    experiment.tell(totals(a=(40, 2000), b=(396, 18_000)))
    assert (experiment.best_arm, "`drift: true`" in caplog.text) == (best, not on)


@pytest.mark.parametrize("fall", [0, 0.3])
def test_lucky_arms_among_thousands_that_fall_back_are_not_drift(fall, caplog):
    rng = np.random.default_rng(101)
    rates = rng.beta(3, 12, 2000)
    experiment = Experiment(range(2000), horizon=200_000, batches=10, policy="btsv", seed=1)
    for batch in range(10):
        means, split = rates * (1 - fall * (batch % 2)), experiment.ask()
        experiment.tell(totals(**{arm: (rng.binomial(size, means[int(arm)]), size) for arm, size in split.items()}))
    assert ("`drift: true`" in caplog.text) == bool(fall)


@pytest.mark.parametrize("shift", [0, -1])
def test_many_batches_give_the_same_answer_solved_by_arm(shift, monkeypatch):
    def table():
        rng = np.random.default_rng(5)
        experiment = Experiment([*"abcd"], batch_size=30, policy="uniform", control="a")
        for level in rng.uniform(0.5, 1.5, 60):
            experiment.tell({arm: rng.poisson(level * 3, 9) + shift for arm in rng.choice([*"abc"], 2, replace=False)})
        return experiment.table.select_dtypes(float).to_numpy()

    by_arm = table()
    monkeypatch.setattr(drift, "MANY_BATCHES", 1000)
    assert by_arm == pytest.approx(table(), abs=1e-5, nan_ok=True)


def test_arms_that_share_no_batch_support_no_claim():
    experiment = Experiment(["a", "b"], batch_size=100, policy="btsv", stop_at=0.9)
    experiment.tell(totals(a=(100, 10_000)))
    experiment.tell(totals(b=(500, 10_000)))
    assert max(experiment.win_probabilities.values()) < 0.6
    assert min(experiment.ask().values()) > 0


@pytest.mark.parametrize("rewards", [[0, 0], [1, 1], [-3.5], [0, 1e100], [1e-30, 0]], ids=str)
@pytest.mark.parametrize("policy", ["btsv", "top-two", "uniform"])
def test_rewards_that_tell_nothing_apart_break_nothing(policy, rewards):
    experiment = Experiment(["a", "b", "c"], batch_size=6, policy=policy, control="a", stop_at={"error": 0.05})
    for _ in range(4):
        assert sum(experiment.ask().values()) == 6
        experiment.tell(dict.fromkeys("abc", rewards))
    assert list(experiment.win_probabilities.values()) == pytest.approx([1 / 3] * 3)
    assert experiment.table["estimate"].tolist() == pytest.approx([np.mean(rewards)] * 3)


def test_a_study_of_weeks_that_differ():
    shapes = {"random": {"jitter": 0.4}, "falling": {"factors": FALLING}}
    study = {"horizons": [160_000], "batch_size": 20_000, "policies": ["btsv"], "replications": 300, "seed": 5}
    study["instances"] = {name: {"name": "bernoulli", "means": RATES, **shape} for name, shape in shapes.items()}
    without, within = (distbandit.run_study(study | {"drift": on}, engine="inline").table for on in (False, True))
    assert (within["batches"] == 8).all()
    assert within["found_best"].min() >= 0.97 > 0.9 > without["found_best"].max()
    assert within["regret"].max() <= 220


@pytest.mark.slow
def test_lifts_are_covered_under_drift_and_steady_weeks_seldom_raise_an_alarm(caplog):
    rng, covered = np.random.default_rng(1), []
    for run in range(200):
        drifts = run < 150
        experiment = Experiment(range(4), batch_size=20_000, policy="btsv", control=0, seed=run, drift=drifts)
        for level in rng.uniform(0.6, 1.4, 8) if drifts else np.ones(8):
            split = experiment.ask()
            experiment.tell(totals(**{arm: (rng.binomial(n, RATES[int(arm)] * level), n) for arm, n in split.items()}))
        table = experiment.table.assign(truth=RATES / RATES[0] - 1)
        covered.append(table.eval("lift_low <= truth <= lift_high")[1:])
    assert 0.93 <= np.mean(covered[:150]) <= 0.99
    assert np.mean(covered[150:]) >= 0.93
    assert len(caplog.records) <= 0.02 * 50  # Each of a steady run's seven looks has a false alarm once in 1,000.
