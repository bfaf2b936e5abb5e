import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from distbandit import Allocation, Experiment, InputError, Instance, Policy, RunError
from distbandit.core.prepared import prepare
from distbandit.policies.rounding import apportion
from distbandit.policies.sequential import TS, UCB, Distributions, TSBeta
from distbandit.testing import PolicyContract

BATCHED = ["btsd", "btsi", "btsv", "top-two", "uniform", "bse", "bae", "ucbi", "kms", "batched-ts"]


class TestContract(PolicyContract):
    @pytest.fixture(
        autouse=True, params=[*BATCHED, {"name": "btsi", "opening_batch": True, "alpha": "theory"}], ids=str
    )
    def _each(self, request):
        self.policy = request.param


def splits(policy, means, horizon, **rules):
    """Play on arms whose every reward is exactly their mean."""
    experiment, made = Experiment(range(len(means)), horizon=horizon, policy=policy, seed=1, **rules), []
    while split := experiment.ask():
        made.append([split.get(str(arm), 0) for arm in range(len(means))])
        experiment.tell(
            {arm: {"pulls": n, "reward_sum": n * means[int(arm)], "reward_std": 0} for arm, n in split.items()}
        )
    return made


def sizes(*arguments, **rules):
    return [sum(split) for split in splits(*arguments, **rules)]


@given(
    st.integers(0, 10**12),
    st.lists(st.floats(0, 1e6), min_size=1, max_size=200).filter(sum).map(np.array),
    st.floats(0, 1, exclude_max=True),
)
def test_rounding_is_whole_near_the_share_and_sums_to_the_batch(size, weights, chance):
    pulls = apportion(size, weights, chance)
    assert pulls.sum() == size
    assert (np.abs(pulls - weights / weights.sum() * size) < 1.01).all()
    assert not pulls[weights == 0].any()


def test_rounding_is_unbiased():
    draws = [apportion(7, np.array([0.05, 0.33, 0.62]), chance) for chance in (np.arange(1000) + 0.5) / 1000]
    assert np.mean(draws, axis=0) == pytest.approx([0.35, 2.31, 4.34], abs=0.002)


@pytest.mark.parametrize("policy", BATCHED[:-2])
@given(st.lists(st.floats(0, 1), min_size=1, max_size=8), st.integers(0, 12), st.floats(0, 1), st.integers(1, 60))
def test_batches_sum_to_the_horizon(policy, means, digits, fraction, batches):
    horizon = max(int(10**digits * fraction), len(means)) if fraction < 0.9 else 10**12
    bandit = prepare(
        {"arms": range(len(means)), "horizon": horizon, "batches": batches, "policy": policy, "seed": 1}
    ).bandit()
    instance, rng, spent = Instance(range(len(means)), means), np.random.default_rng(1), 0
    while batch := bandit.plan():
        assert batch.asked.dtype == np.int64
        assert batch.asked.min() >= 0 < batch.asked.sum()
        spent += int(batch.asked.sum())
        batch.tally = instance.source.draw(batch.asked, rng)
        bandit.record(batch)
    assert spent == horizon
    assert policy == "ucbi" or bandit.batch <= batches + (policy == "btsd")


def test_identical_arms_win_and_get_the_leftover_pull_equally_often():
    leftovers, winners = np.zeros(3), np.zeros(3)
    for seed in range(1000):
        experiment = Experiment(range(3), horizon=7, batches=1, policy="btsd", seed=seed)
        experiment.tell({0: 1, 1: 1, 2: 1})
        leftovers[int(max(experiment.ask(), key=experiment.ask().get))] += 1
        winners[int(experiment.best_arm)] += 1
    assert np.abs(np.r_[leftovers, winners] - 1000 / 3).max() < 4 * math.sqrt(1000 * 2 / 9)


def test_btsd_grows_by_the_survivors_times_a_root_of_the_horizon():
    assert sizes("btsd", [0.5, 0.5], 100_000, batches=5) == [2, 20, 200, 2000, 20_000, 77_778]
    _, _, _, pruned, *_ = splits("btsd", [1, 1, 0], 100_000, batches=5)
    assert (sum(pruned), pruned[2]) == (2 * 1000, 0)
    assert sizes({"name": "btsd", "prune": False}, [1, 1, 0], 100_000, batches=5)[3] == 3 * 1000


def test_btsd_splits_by_win_probability():
    better = (1 + math.erf(0.5)) / 2  # P(Normal(1, 1) > Normal(0, 1))
    assert splits("btsd", [1, 0], 10**6, batches=2)[1] == pytest.approx([2000 * better, 2000 * (1 - better)], abs=1)
    better = (1 + math.erf(0.5 / math.sqrt(math.log(2 * 10**6)))) / 2
    assert splits({"name": "btsd", "alpha": "theory"}, [1, 0], 10**6, batches=2)[1][0] == pytest.approx(
        2000 * better, abs=1
    )


def test_btsi_follows_the_minimax_grid():
    assert sizes("btsi", [0.5, 0.5], 10**7, batches=3) == [10**4, 10**6 - 10**4, 10**7 - 10**6]  # a = T^(4/7)
    assert sizes({"name": "btsi", "opening_batch": True}, [0.5, 0.5], 10**7 + 2, batches=3)[:2] == [2, 10**4]
    assert splits("btsi", [0.9, 0.1], 10**7, batches=3) == [[5000, 5000], [10**7 - 10**4, 0]]


def test_bse_drops_an_arm_at_its_threshold():
    # After 5,000 pulls each, the threshold is sqrt(ln(2e7) / 5000) = 0.05798.
    assert splits("bse", [0.5, 0.5 - 0.0581], 10**7, batches=3)[1:] == [[9_990_000, 0]]
    assert splits("bse", [0.5, 0.5 - 0.0579], 10**7, batches=3)[1:] == [[495_000, 495_000], [9_000_000, 0]]


def test_bae_uses_the_geometric_grid_and_ends_on_the_best():
    assert splits("bae", [0.5, 0.501], 10**6, batches=3) == [[50, 50], [4950, 4950], [0, 990_000]]


def test_ucbi_tops_up_and_drops():
    # n = ceil(2 ln(T d^2) / d^2) is 19, 63, 207 for d = 1, 1/2, 1/4, and 2r is 0.985, 0.498, 0.249.
    assert splits("ucbi", [0.9, 0.6, 0.3], 10_000) == [[19, 19, 19], [44, 44, 44], [144, 144, 0], [9523, 0, 0]]


def test_kms_ends_a_batch_when_one_arm_reaches_a_power_of_two():
    counts = np.cumsum(splits("kms", [0.6, 0.5, 0.4], 3000), axis=0)
    assert counts[0].tolist() == [1, 1, 1]
    for before, after in pairwise(counts[:-1]):
        powers = np.array([2 ** int(count).bit_length() for count in before])
        assert (after <= powers).all()
        assert (after == powers).sum() == 1


def test_batched_ts_samples_each_pull_from_the_frozen_betas():
    first, second = splits("batched-ts", [1, 0], 100_004, batches=2)
    assert first == [2, 2]
    assert second[1] == pytest.approx(100_000 / 20, abs=300)  # P(Beta(1, 3) > Beta(3, 1)) = 1 / 20


def test_uniform_is_one_even_batch():
    assert splits("uniform", [0.9, 0.1, 0.5], 300) == [[100, 100, 100]]


def test_top_two_weights():
    experiment = Experiment(["a", "b", "c"], horizon=10**9, batches=2, policy="top-two", seed=1)
    experiment.tell(
        {arm: {"pulls": 100, "reward_sum": ones} for arm, ones in zip(experiment.arms, (55, 50, 45), strict=True)}
    )
    q = np.array(list(experiment.win_probabilities.values()))
    weights = q * (0.5 + 0.5 * ((q / (1 - q)).sum() - q / (1 - q)))
    assert np.array(list(experiment.ask().values())) / 1e9 == pytest.approx(weights, abs=1e-6)


ALWAYS_1_AND_0 = Distributions(np.array([1.0, 0.0]), np.ones(2), np.arange(3))


def test_ucb_returns_to_a_bad_arm_when_its_bonus_makes_up_the_gap():
    # sqrt(2 ln t) first passes 1 + sqrt(2 ln t / (t - 1)) at t = 6.
    assert UCB().play(ALWAYS_1_AND_0, 6, np.random.default_rng(1)).tolist() == [5, 1]
    assert UCB().play(ALWAYS_1_AND_0, 7, np.random.default_rng(1)).tolist() == [5, 2]


@pytest.mark.parametrize(
    ("policy", "horizon", "expected"), [(TS(), 3, 1 + math.erfc(0.5) / 2), (TSBeta(), 2, 1 / 2 + 1 / 3)]
)
def test_thompson_sampling_pulls_a_bad_arm_with_its_posterior_chance(policy, horizon, expected):
    rng = np.random.default_rng(1)
    assert np.mean([policy.play(ALWAYS_1_AND_0, horizon, rng)[1] for _ in range(10_000)]) == pytest.approx(
        expected, abs=0.02
    )


@pytest.mark.parametrize("policy", ["btsv", "top-two"])
@pytest.mark.parametrize(
    ("scale", "shift", "goal"), [(1000, 0, "max"), (1e-9, 0, "max"), (1.8, 1e6, "max"), (-3, 7, "min")]
)
def test_the_unit_changes_no_choice(policy, scale, shift, goal):
    plain = Experiment(range(4), horizon=5000, policy=policy, seed=3)
    other = Experiment(range(4), horizon=5000, policy=policy, seed=3, reward={"goal": goal})
    rng = np.random.default_rng(1)
    while split := plain.ask():
        assert other.ask() == split
        rewards = {arm: rng.lognormal(int(arm) / 10, 1, pulls) for arm, pulls in split.items()}
        plain.tell(rewards)
        other.tell({arm: values * scale + shift for arm, values in rewards.items()})
    assert other.done


def test_btsv_comes_back_to_a_best_arm_that_starts_badly():
    experiment, rng, pulls = (
        Experiment(["best", "other"], horizon=100_000, policy="btsv", seed=1),
        np.random.default_rng(1),
        0,
    )
    experiment.tell({"best": [0] * 12, "other": [0, 1] * 50})
    while split := experiment.ask():
        pulls += split.get("best", 0)
        experiment.tell({arm: rng.random(n) < (0.55 if arm == "best" else 0.45) for arm, n in split.items()})
    assert pulls > 90_000


@pytest.mark.parametrize("policy", BATCHED[:5])
def test_stop_at_ends_early_and_a_tolerance_settles_equal_arms(policy):
    assert sum(sizes(policy, [0.9, 0.1], 10**6, stop_at=0.95)) < 2000
    assert sum(sizes(policy, [0.5, 0.5], 10**6, stop_at=0.95)) == 10**6
    tolerant = {"probability": 0.95, "tolerance": 0.1}
    assert sum(sizes(policy, [0.5, 0.5], 10**6, stop_at=tolerant)) < 50_000  # BTSI's second batch.


@pytest.mark.parametrize("pulls", [[1], [1.5, 1.0], [-1, 2], [100, 100]])
def test_a_policy_that_breaks_the_rules_is_named(pulls):
    class Broken(Policy):
        def allocate(self, state):
            return Allocation(np.array(pulls))

    with pytest.raises(RunError, match="policy Broken, batch 0"):
        Experiment(["a", "b"], horizon=10, policy=Broken())


def test_a_sequential_policy_is_for_studies():
    with pytest.raises(InputError, match="only in studies"):
        Experiment([1, 2], horizon=10, policy="ucb")
