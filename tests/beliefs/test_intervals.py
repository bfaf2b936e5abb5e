import numpy as np
import pytest
from scipy import stats

from distbandit import Instance
from distbandit.beliefs import tally
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.intervals import estimates, leads, lifts
from distbandit.beliefs.sample import Scale
from distbandit.core.prepared import prepare


def believed(total, bounds=None, unit=1.0):
    arms = total.shape[1]
    return Belief(total, Reading(Scale(0.0, unit, bounds), np.ones(arms, bool), np.zeros(arms, int)))


def intervals(total, bounds=None, batches=1):
    return estimates(believed(total, bounds), batches)[1:]


def of(*rewards):
    return np.array([tally.of_rewards(np.array(each, float)) for each in rewards]).T


def normal(pulls, *arms):
    """Tally arms, each from its mean and the standard error of that."""
    return np.array([[pulls, pulls * mean, (pulls * error) ** 2, mean - 1e-3, mean + 1e-3] for mean, error in arms]).T


@pytest.mark.parametrize(("batches", "z"), [(1, 1.960), (20, 3.023)])
def test_many_pulls_give_the_textbook_interval_with_a_share_of_the_error_for_each_batch(batches, z):
    assert np.ravel(intervals(normal(1e6, (10, 1)), None, batches)) == pytest.approx([10 - z, 10 + z], abs=1e-3)


@pytest.mark.parametrize(("clicks", "pulls"), [(1, 1000), (5, 100), (50, 100)])
def test_a_rate_reaches_about_as_high_as_in_clopper_and_pearsons_interval(clicks, pulls):
    exact = stats.binomtest(clicks, pulls).proportion_ci().high
    assert intervals(of(np.arange(pulls) < clicks))[1] == pytest.approx(exact, rel=0.15)


def test_an_interval_keeps_to_the_range_and_to_the_rewards_side_of_0():
    assert np.ravel(intervals(of([0] * 10), (0, 100))) == pytest.approx([0, 26.9], abs=0.1)
    assert intervals(of([0.7] * 49 + [60]), None, 20)[0] == 0
    assert intervals(of([-0.7] * 49 + [-60]), None, 20)[1] == 0


def test_the_arm_named_among_equals_shares_its_error_with_them():
    low = estimates(believed(normal(1e6, *[(10, 1)] * 5)), 1, named=2).low
    assert low == pytest.approx(10 - np.array([1.96, 1.96, 2.576, 1.96, 1.96]), abs=1e-3)


def test_with_no_range_one_arms_jackpot_does_not_widen_the_interval_of_another():
    assert intervals(of([1, 2] * 500, [0] * 9 + [1e4]))[1][0] < 2


def test_too_few_rewards_give_no_interval():
    assert np.isnan(intervals(np.c_[of([2.5]), tally.empty(1)])).all()
    assert np.isnan(intervals(tally.empty(2), (0, 1))).all()


@pytest.mark.parametrize("unit", [1, -1])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_lift_is_a_share_of_the_controls_size_with_fiellers_interval(sign, unit):
    def lift(*arms):
        return np.array(lifts(believed(normal(1e9, *((sign * m, e / 1.96) for m, e in arms)), unit=unit), 0, 1)).T

    expected = sign * np.array([[0, 0, 0], [0.2, 0.2, 0.2], [-1.5, -1.5, -1.5]]) + np.outer([0, 1, 1], [0, -0.1, 0.1])
    assert lift((10, 0), (12, 1), (-5, 1)) == pytest.approx(expected, abs=1e-3)
    assert lift((10, 2), (12, 0))[1, 1:] == pytest.approx(sorted([0, sign * 0.5]), abs=1e-3)
    assert np.isnan(lift((10, 11), (12, 1))[1, 1:]).all()


@pytest.mark.parametrize(("unit", "best"), [(1, 1), (-1, 0)])
def test_a_lead_is_positive_whatever_the_goal(unit, best):
    lead = leads(believed(normal(1e9, (10, 0.3), (12, 0.4)), unit=unit), best, 1)
    assert np.array(lead)[:, 1 - best] == pytest.approx([2, 1.02, 2.98], abs=1e-3)


@pytest.mark.parametrize("means", [[0.5] * 5, [0.5] * 100, [0.02, 0.01, 0.015], [0.9, 0.8, 0.6]], ids=str)
@pytest.mark.parametrize("rules", [{"policy": "btsv"}, {"policy": "top-two", "stop_at": 0.9}], ids=str)
def test_the_most_and_the_least_pulled_arm_are_covered_at_under_twice_the_width(means, rules):
    instance, rng, covered = Instance(range(len(means)), means), np.random.default_rng(1), []
    prepared = prepare({"arms": instance.arms, "horizon": 20_000, "batches": 12, "seed": 1, **rules})
    for _ in range(200):
        bandit = prepared.bandit()
        while batch := bandit.plan():
            batch.tally = instance.source.draw(batch.asked, rng)
            bandit.record(batch)
        (low, high), (pulls, _, squares, *_) = intervals(bandit.tally, None, bandit.batch), bandit.tally
        covered.append(((low <= means) & (means <= high))[[bandit.verdict.chosen[0], pulls.argmin()]])
        wilson = 2 * 1.96 * np.sqrt(squares + 1.96**2 / 4) / (pulls + 1.96**2)
        assert (high - low).sum() <= 2 * wilson.sum()
    assert np.mean(covered, axis=0).min() >= 0.93
