"""Turning results that a user tells into a tally."""

import json
import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from distbandit import limits
from distbandit.arms import ArmFinder
from distbandit.errors import InputError
from distbandit.policies import tally
from distbandit.policies.arrays import Ints
from distbandit.policies.merge import merge
from distbandit.policies.tally import Tally
from distbandit.reward import Range, as_reward
from distbandit.tables import Dialect, Table, read_table

log = logging.getLogger("distbandit")
Column = tuple[float, float, float, float, float]


def from_rewards(values: Any, bounds: Range | None) -> Column | None:
    """Tally one arm's rewards, given as one number or several."""
    many = isinstance(values, Iterable) and not isinstance(values, str) and getattr(values, "shape", None) != ()
    try:
        rewards = [as_reward(value, bounds) for value in (values if many else [values])]
    except ValueError as error:
        raise InputError(f"a reward is {error}") from None
    return tally.of_rewards(np.array(rewards)) if rewards else None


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
        raise InputError(
            "these rewards are not all 0 or 1, so their sum hides their variance. Give reward_std as well,"
            " tell each pull's reward, or set reward.range in the job."
        )
    low, high = bounds or (0.0, 1.0)
    return (
        pulls,
        reward_sum,
        pulls * (mean - low) * (high - mean),
        low if mean < high else high,
        high if mean > low else low,
    )


def add(told: Tally, arm: int, column: Column | None) -> None:
    if column:
        merge(told[:, arm : arm + 1], np.array(column, dtype=float)[:, None])


class Columns(Dialect):
    """What a table of results calls its columns."""

    arm: str = "arm"
    reward: str | None = None
    pulls: str = "pulls"
    reward_sum: str = "reward_sum"
    reward_std: str | None = None


def read_results(path: Path, names: Columns, arms: list[str], bounds: Range | None) -> tuple[Tally, str]:
    """Tally a table with one row a pull or one row an arm.

    Also give its content as text that is the same however the file was saved or sorted.
    """
    by_pull, by_arm = [names.arm, names.reward or "reward"], [names.arm, names.pulls, names.reward_sum]
    table = read_table(path, [by_pull] if names.reward else [by_pull, by_arm], names)
    totals = not names.reward and bool(table.find(names.pulls) and table.find(names.reward_sum))
    if not totals and not names.reward and table.find(names.pulls) and (table.numbers(names.pulls) != 1).any():
        raise InputError(
            f'{path}: it has "{names.pulls}" and "reward", so a row may be an arm or a pull. Add `--reward-sum reward`'
            " if that column holds each arm's total, or `--reward reward` if a row is one pull."
        )
    find, numbers = ArmFinder(arms), []
    for row, name in enumerate(table.text(names.arm)):
        try:
            numbers.append(find(name))
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error} Nothing is recorded.") from None

    told = (_by_arm if totals else _by_pull)(table, names, np.array(numbers), len(arms), bounds)
    if not told[tally.PULLS].any():
        raise InputError(f"{path}: it holds no pulls.")
    used = {table.find(name) for name in (by_arm if totals else by_pull)}
    values = [
        table.numbers(name, whole=name == names.pulls, required=False).tolist()
        for name in (by_arm if totals else by_pull)[1:]
    ]
    others = [
        table.text(name, required=False)
        for name in sorted(table.columns, key=str.lower)
        if name not in used and table.columns.count(name) == 1
    ]
    return told, "\n".join(sorted(map(json.dumps, zip(numbers, *values, *others, strict=True))))


def _by_pull(table: Table, names: Columns, numbers: Ints, arms: int, bounds: Range | None) -> Tally:
    rewards, told = table.numbers(names.reward or "reward"), tally.empty(arms)
    for row in (int(rewards.argmin()), int(rewards.argmax())):
        try:
            as_reward(rewards[row], bounds)
        except ValueError as error:
            raise InputError(f"{table.place(row)}: the reward is {error}") from None
    order = np.argsort(numbers, kind="stable")
    present, starts = np.unique(numbers[order], return_index=True)
    for arm, own in zip(present, np.split(rewards[order], starts[1:]), strict=True):
        told[:, arm] = tally.of_rewards(own)
    return told


def _by_arm(table: Table, names: Columns, numbers: Ints, arms: int, bounds: Range | None) -> Tally:
    pulls, sums = table.numbers(names.pulls, whole=True), table.numbers(names.reward_sum, required=False)
    spread = names.reward_std or table.find("reward_std")
    stds = table.numbers(spread, required=False) if spread else np.full(len(table), np.nan)
    told = tally.empty(arms)
    for row, arm in enumerate(numbers):
        try:
            if pulls[row] and np.isnan(sums[row]):
                raise InputError(f'"{names.reward_sum}" is empty. Fill it in, or leave the row for later.')
            add(
                told,
                arm,
                from_totals(pulls[row], np.nan_to_num(sums[row]), None if np.isnan(stds[row]) else stds[row], bounds),
            )
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    if bounds is None and (np.isnan(stds) & (pulls > 1)).any():
        log.info("These totals are taken to count rewards of 0 or 1. For other rewards, give reward_std as well.")
    return told
