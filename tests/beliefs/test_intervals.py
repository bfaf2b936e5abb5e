import numpy as np
import pytest

from distbandit import Instance
from distbandit.beliefs import tally
from distbandit.beliefs.intervals import estimates
from distbandit.core.prepared import prepare


def intervals(total, bounds):
    return estimates(total, bounds)[1:]


def of(*rewards):
    return np.array([tally.of_rewards(np.array(each, float)) for each in rewards]).T


def test_intervals_follow_from_the_textbook_ones():
    assert np.ravel(intervals(of([0] * 10), None)) == pytest.approx([0, 0.2775], abs=1e-4)  # Wilson's
    assert np.ravel(intervals(of([0] * 10), (0, 100))) == pytest.approx([0, 27.75], abs=1e-2)
    # Student's interval for ten rewards with a standard deviation of 2 reaches 1.431. The manual says 1.65 times that.
    assert np.ravel(intervals(np.array([[10.0], [0], [36], [-3], [3]]), None)) == pytest.approx(
        [-2.361, 2.361], abs=1e-3
    )


def test_too_few_rewards_give_no_interval():
    assert np.isnan(intervals(np.c_[of([2.5]), tally.empty(1)], None)).all()
    assert np.isnan(intervals(tally.empty(2), (0, 1))).all()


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
        (low, high), (pulls, _, squares, *_) = intervals(bandit.tally, None), bandit.tally
        covered.append(((low <= means) & (means <= high))[[bandit.verdict.chosen[0], pulls.argmin()]])
        wilson = 2 * 1.96 * np.sqrt(squares + 1.96**2 / 4) / (pulls + 1.96**2)
        assert (high - low).sum() <= 2 * wilson.sum()
    assert np.mean(covered, axis=0).min() >= 0.93
