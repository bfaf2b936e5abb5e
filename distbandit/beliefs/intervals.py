"""Intervals of 95% in the user's units, which hold although rewards chose how often each arm was pulled.

An arm that starts badly is pulled less, so its mean tends to look worse than it is, and the named arm's better.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.posterior import shrunk


class Estimates(NamedTuple):
    """A value for each arm with its interval. Each is NaN where the rewards give none."""

    value: Floats
    low: Floats
    high: Floats


def z_after(batches: float) -> float:
    """An arm's pulls could have ended after any batch, so each has an equal share of the 5% (Bonferroni)."""
    return NormalDist().inv_cdf(1 - 0.025 / max(batches, 1))


def estimates(belief: Belief, batches: int, named: int | None = None) -> Estimates:
    """Give each arm's mean. Its interval also covers the prior's view, since the best of a crowd is in part lucky.

    The arm `named` could have been any that may be as good, so they share the error of its low end.
    """
    means, ends, (origin, unit, _) = belief.as_shown, belief.ends, belief.scale
    means = means._replace(variance=means.variance + belief.level_variance(means.value))
    (down, up), (centres, weights) = means.reach(z_after(batches)), shrunk(means, belief.heard)
    if named is not None:
        peers = int(np.count_nonzero(belief.heard & (means.value + up >= means.value[named])))
        down[named] = means.reach(z_after(max(batches, peers)))[0][named]
    low = np.minimum(means.value - down, centres - down * np.sqrt(weights))
    high = np.maximum(means.value + up, centres + up * np.sqrt(weights))
    # With no range, rewards that have kept to one side of 0 are taken to go on so.
    least = ends.floor if ends.known else 0 if ends.floor >= 0 else -np.inf
    most = ends.ceiling if ends.known else 0 if ends.ceiling <= 0 else np.inf
    return _estimates(belief, *(origin + unit * np.clip(each, least, most) for each in (means.value, low, high)))


def leads(belief: Belief, arm: int, batches: int) -> Estimates:
    """Give how much better this arm is than each other."""
    gaps, size = belief.gaps(arm), abs(belief.scale.unit)
    gaps = gaps._replace(variance=gaps.variance + belief.level_variance(gaps.value, of_gap=True))
    down, up = gaps.reach(z_after(min(batches, belief.most_endings)))
    most = belief.ends.ceiling - belief.ends.floor if belief.ends.known else np.inf
    ends = (gaps.value, gaps.value + up, gaps.value - down)
    return _estimates(belief, *(0 - size * np.clip(each, -most, most) for each in ends))


def lifts(belief: Belief, control: int, batches: int) -> Estimates:
    """Give how far each mean lies above the control's, as a share of the control's size.

    The interval is Fieller's, from the ends of those of the gap and of the control (Donner and Zou 2012). There is none
    while the control's mean may be 0.
    """
    gaps, means, (origin, unit, _) = belief.gaps(control), belief.as_shown, belief.scale
    base, z = means.value[control] + origin / unit, z_after(min(batches, belief.most_endings))
    down, up = (reach[control] / abs(base or np.nan) for reach in means.reach(z))
    inward, outward = (down, up) if base > 0 else (up, down)
    covariance = (means.variance - means.variance[control] - gaps.variance) / 2 * np.sign(base)
    with np.errstate(all="ignore"):
        correlation = np.clip(np.nan_to_num(covariance / np.sqrt(gaps.variance * means.variance[control])), -1, 1)
        value, found = gaps.value / abs(base or np.nan), []
        for side, reach in zip((-1, 1), gaps.reach(z), strict=True):
            own = reach / abs(base)
            its = np.where(side * value + own > 0, inward, outward)
            # The roots of (value - r)^2 = own^2 - 2 r both + r^2 its^2, in the form that holds for any `its`.
            both, rest = correlation * own * its, value**2 - own**2
            root = np.sqrt(np.maximum((value - both) ** 2 - (1 - its**2) * rest, 0))
            ends = np.where(
                its < 0.99, (value - both + side * root) / (1 - its**2), rest / (value - both - side * root)
            )
            found.append(ends if inward < 1 else value * np.nan)
    lift = np.array(_estimates(belief, *(np.sign(unit) * each for each in (value, *found))))
    lift[:, control] = 0
    return Estimates(*(lift if belief.heard[control] and base else lift * np.nan))


def _estimates(belief: Belief, value: Floats, one_end: Floats, other_end: Floats) -> Estimates:
    """Rewards that have all been the same, with no range, give no interval."""
    has_interval = belief.heard & (belief.exact | (belief.ends.floor < belief.ends.ceiling))
    low, high = np.where(has_interval, [np.minimum(one_end, other_end), np.maximum(one_end, other_end)], np.nan)
    return Estimates(np.where(belief.heard, value, np.nan), low, high)
