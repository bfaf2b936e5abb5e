"""Exact win probabilities beside Monte Carlo, and at 100,000 arms."""

from functools import partial

import numpy as np
from common import check, finish, peak_megabytes, seconds, side_by_side
from numpy.typing import NDArray

from distbandit import win_probabilities

rng = np.random.default_rng(1)
Floats = NDArray[np.float64]


def cases(arms: int) -> dict[str, tuple[Floats, Floats]]:
    means = rng.normal(0.75, 0.06, arms)
    late = np.minimum(1 / (means.max() - means + 1e-3) ** 2 * 4, 1e6)
    return {
        "early (1 pull an arm)": (rng.binomial(1, 0.75, arms).astype(float), np.ones(arms)),
        "midway (10 to 300 pulls)": (means, rng.uniform(10, 300, arms) ** -0.5),
        "late (widths far apart)": (means, late**-0.5),
    }


def monte_carlo(means: Floats, stds: Floats) -> Floats:
    draws = rng.standard_normal((10_000, len(means)))
    draws *= stds
    draws += means
    return np.bincount(draws.argmax(axis=1), minlength=len(means)) / len(draws)


if __name__ == "__main__":
    win_probabilities([0, 0, 0], [1, 1, 1])
    slowest = max(seconds(partial(win_probabilities, *case)) for case in cases(100_000).values())
    check("seconds at 100,000 arms", slowest, at_most=2)
    check("megabytes at 100,000 arms", peak_megabytes(), at_most=500)
    for name, case in cases(588).items():
        ours, theirs = side_by_side(partial(win_probabilities, *case), partial(monte_carlo, *case), rounds=15)
        check(f"588 arms, {name}: {theirs * 1e3:.1f} ms / {ours * 1e3:.2f} ms", theirs / ours, at_least=50)
    finish()
