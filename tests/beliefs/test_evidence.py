import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import rel_entr

from distbandit.beliefs.evidence import against, divergence

rates = st.floats(0.01, 0.99)


def bernoulli(p, q):
    return rel_entr(p, q) + rel_entr(1 - p, 1 - q)


@given(st.just(0.0) | rates, rates)
def test_for_rewards_of_0_or_1_it_is_the_kullback_leibler_divergence(p, q):
    assert divergence(q - p, p * (1 - p), 1 - p) == pytest.approx(bernoulli(p, q) * (q > p), abs=1e-12)


@given(st.lists(st.floats(0, 0.9), min_size=1, max_size=20).map(np.array), rates)
def test_for_other_rewards_it_never_overstates(rewards, share):
    room = 1 - rewards.mean()
    target = rewards.mean() + share * room
    # The least divergence to any rewards of at most 1 with that mean, in Honda and Takemura's dual form.
    dual = minimize_scalar(
        lambda bet: -np.log1p(bet * (target - rewards) / (1 - target)).mean(), bounds=(0, 1), options={"xatol": 1e-9}
    )
    assert divergence(share * room, rewards.var(), room) <= -dual.fun + 1e-6


@given(st.integers(1, 10**6), st.integers(1, 10**6), rates, rates)
def test_two_rates_meet_at_their_pooled_rate(n, m, p, q):
    means, pooled = np.array([max(p, q), min(p, q)]), (n * max(p, q) + m * min(p, q)) / (n + m)
    pulls = np.array([n, m], float)
    variances, rises = means * (1 - means) / pulls, (1 - means) / (pulls + 1)
    found = against(means[0] - means, variances, rises, means[0] / (n + 1), 1 / pulls, 0)[1]
    assert found == pytest.approx(n * bernoulli(means[0], pooled) + m * bernoulli(means[1], pooled), rel=1e-3, abs=1e-6)
