"""Intervals of 95% for the arms' means and lifts, which hold although rewards chose how often each arm was pulled."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.posterior import learned_prior
from distbandit.beliefs.sample import Scale, sample
from distbandit.beliefs.tally import HIGH, LOW, PULLS, Tally
from distbandit.beliefs.unseen import unseen

Z = 1.959964
STRETCH = 1.65
"""An arm is left alone when it looks bad and named when it looks good, so a fixed sample's interval is too short."""


class Estimates(NamedTuple):
    """A value for each arm with its interval, in the user's units. Each is NaN where the rewards give none."""

    value: Floats
    low: Floats
    high: Floats


def estimates(
    total: Tally, bounds: tuple[float, float] | None, as_paid: Tally | None = None, stretch: float = STRETCH
) -> Estimates:
    """Give each arm's mean. If `total` is levelled, the tally `as_paid` tells what kind of rewards these are.

    The interval is the usual one, stretched. It reaches at least as far as Wilson's toward the range's ends, or with no
    range toward the arm's extremes (all arms', if it has shown one value). It also reaches to where the prior moves the
    mean, because the best of a crowd is in part the luckiest.
    """
    from scipy.special import stdtrit

    scale, heard = Scale(0.0, 1.0, bounds), total[PULLS] > 0
    shown, ends = sample(total, scale), unseen(total if as_paid is None else as_paid, scale)
    pulls, means, variances = shown.pulls, shown.means, shown.squares / shown.pulls
    usual = (
        Z * np.sqrt(variances / pulls)
        if ends.known
        else stdtrit(pulls - 1, 0.975) * np.sqrt(variances / np.maximum(pulls - 1, 1))
    )
    prior = learned_prior(shown, heard)
    weight = pulls / (pulls + prior.pulls)
    varied, found = total[LOW] < total[HIGH], []
    for sign, end, own in ((-1, ends.floor, total[LOW]), (1, ends.ceiling, total[HIGH])):
        room = np.maximum(sign * (np.where(varied & (not ends.known), own, end) - means), 0)
        half = np.maximum(stretch * usual, _wilson(pulls, variances, room))
        half = np.maximum(half, half * np.sqrt(weight) + sign * (prior.mean - means) * (1 - weight))
        found.append(np.where(heard, means + sign * half, np.nan))
    low, high = np.clip(found, ends.floor, ends.ceiling) if ends.known else found
    return Estimates(np.where(heard, means, np.nan), low, high)


def lifts(arms: Estimates, control: int) -> Estimates:
    """Give how far each mean lies above the control's, as a share of the control's size.

    The interval is Fieller's, from the ends of the two means' own (Donner and Zou 2012). There is none while the
    control's mean may be 0.
    """
    base = arms.value[control]
    with np.errstate(all="ignore"):
        value, (low, high), ratios = arms.value / base, np.sort(np.array([arms.low, arms.high]) / base, axis=0), []
        for side, end in ((-1, low), (1, high)):
            own, its = end - value, np.where(side * end > 0, low[control], high[control]) - 1
            root = np.sqrt(own**2 + its**2 * (value**2 - own**2))
            ratios.append((value + side * root) / (1 - its**2) if low[control] > 0 else value * np.nan)
        found = np.sign(base) * (np.array([value, *ratios[:: -1 if base < 0 else 1]]) - 1)
    found[:, control] = 0
    return Estimates(*np.where(abs(base) > 0, found, np.nan))


def _wilson(pulls: Floats, variances: Floats, room: Floats) -> Floats:
    """Give how far Wilson's interval reaches toward an end, for rewards of two values with one at that end."""
    behind, share = variances / np.where(room > 0, room, np.inf), Z**2 / pulls
    middle = share * (room - behind) / 2
    reach: Floats = (middle + np.sqrt(middle**2 + share * (1 + share) * behind * room)) / (1 + share)
    return reach
