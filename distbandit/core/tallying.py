"""Turning the rewards or totals that a user tells into a tally."""

import math
from typing import Any

import numpy as np

from distbandit import limits
from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.measured import COST, SECONDS
from distbandit.beliefs.merge import merge
from distbandit.beliefs.tally import Tally
from distbandit.errors import InputError, shorten
from distbandit.spec.reward import Range, as_reward

Column = tuple[float, float, float, float, float]
GUESSED_SPREAD = 'Totals hide how much "%s" varies, so it is assumed to vary by as much as its mean.'
HIDDEN_VARIANCE = (
    "these rewards may not all be 0 or 1, so their total hides their variance. Give reward_std as well, tell each"
    " pull's reward, or set reward.range in the job ([0, 1] for clicks)."
)


def rewards_of(values: list[Any], bounds: Range | None, if_failed: float | None) -> Floats:
    """Check one arm's rewards. None and NaN take `if_failed`, if there is one."""
    if if_failed is not None:
        values = [if_failed if _is_missing(value) else value for value in values]
    try:
        return np.array([as_reward(value, bounds) for value in values], float)
    except ValueError as error:
        raise InputError(f"a reward is {error}") from None


def _is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def from_totals(pulls: float, reward_sum: float, reward_std: float | None, bounds: Range | None) -> Column | None:
    """Tally one arm's totals.

    Without `reward_std` the variance is the largest that the range allows, which is exact for
    rewards at its two ends. Without a range either, only a sum that could count ones is taken.
    """
    if not (0 <= pulls <= limits.HORIZON and pulls == int(pulls)):
        raise InputError(f"pulls must be a whole number from 0 to {limits.HORIZON:,}; got {pulls:g}.")
    if pulls == 0:
        if reward_sum:
            raise InputError(f"reward_sum is {reward_sum:g}, but there are no pulls.")
        return None
    mean = reward_sum / pulls
    if bounds:  # A sum in floating point can pass a bound by a rounding error.
        mean = next((bound for bound in bounds if math.isclose(mean, bound, rel_tol=1e-12)), mean)
    try:
        as_reward(mean, bounds)
    except ValueError as error:
        raise InputError(f"reward_sum / pulls is {error}") from None

    if pulls == 1:
        return 1, reward_sum, 0, mean, mean
    if reward_std is not None:
        if not 0 <= reward_std <= limits.REWARD:
            raise InputError(f"reward_std must be finite and not negative; got {reward_std:g}.")
        low, high = bounds or (-math.inf, math.inf)
        # The extremes are not told. Two standard deviations from the mean stand in for them.
        return (
            pulls,
            reward_sum,
            reward_std**2 * (pulls - 1),
            max(low, mean - 2 * reward_std),
            min(high, mean + 2 * reward_std),
        )
    if bounds is None and not (0 <= mean <= 1 and reward_sum == int(reward_sum)):
        raise InputError(HIDDEN_VARIANCE)
    low, high = bounds or (0.0, 1.0)
    return (
        pulls,
        reward_sum,
        pulls * (mean - low) * (high - mean),
        low if mean < high else high,
        high if mean > low else low,
    )


def check_measure(name: str, value: Any) -> float:
    try:
        number = as_reward(value, None)
    except ValueError as error:
        raise InputError(f'"{shorten(name)}" is {error}') from None
    if number < 0 and name in (COST, SECONDS):
        raise InputError(f'"{name}" is {number:g}, which is below 0.')
    return number


def from_measure_total(
    name: str, pulls: float, total: float, std: float | None, is_rate: bool = False
) -> tuple[Column | None, bool]:
    """Tally one arm's total of a measure, and say whether its spread had to be guessed.

    A total that could count pulls is taken to. Any other is taken to vary as waiting times do, by as much as its mean.
    """
    total = check_measure(name, total)
    if std is None and name not in (COST, SECONDS) and 0 <= total <= pulls and (is_rate or total == int(total)):
        return from_totals(pulls, total, None, (0.0, 1.0)), False
    if not (std is None or 0 <= std <= limits.REWARD):
        raise InputError(f'the standard deviation of "{shorten(name)}" cannot be {std:g}.')
    spread = abs(total) / max(pulls, 1) if std is None else std
    return from_totals(pulls, total, spread, (0.0, limits.REWARD) if total >= 0 else None), std is None and pulls > 1


def add(told: Tally, arm: int, column: Column | None) -> None:
    if column:
        merge(told[:, arm : arm + 1], np.array(column, dtype=float)[:, None])
