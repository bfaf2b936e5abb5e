"""Reading a table of results, as the user's tool exported it."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally
from distbandit.by_hand.measure_columns import FILL_IN, IN_PERCENT, check_filled, optional_numbers
from distbandit.by_hand.spare_rows import without_spare_rows
from distbandit.core.tallying import HIDDEN_VARIANCE, from_totals
from distbandit.errors import InputError
from distbandit.reading.tables import Dialect, Table, read_table
from distbandit.reading.tables.finding import NoHeader
from distbandit.reading.tables.numerals import CURRENCY
from distbandit.spec.arms import ArmFinder
from distbandit.spec.reward import Range, as_reward
from distbandit.spec.rules import Rules

log = logging.getLogger("distbandit")


class Columns(Dialect):
    """What a table of results calls its columns."""

    arm: str | None = None
    reward: str | None = None
    pulls: str | None = None
    reward_sum: str | None = None
    reward_mean: str | None = None
    reward_std: str | None = None

    @property
    def named(self) -> dict[str, str]:
        return {key: name for key, name in self if name and key not in Dialect.model_fields}

    def after(self, earlier: dict[str, str]) -> "Columns":
        """Fill in the names that were given before, but for those of another layout."""
        rivals = {"reward": set(earlier) - {"arm"}, "reward_sum": {"reward_mean"}, "reward_mean": {"reward_sum"}}
        gone = {old for key in self.named.keys() - {"arm"} for old in {"reward", *rivals.get(key, ())}}
        return self.model_copy(update={key: name for key, name in earlier.items() if key not in gone} | self.named)


class Export(NamedTuple):
    """A table of results. `rows` is a tally with a column for each of its rows."""

    table: Table
    names: Columns
    columns: list[str]  # That of rewards, or those of pulls and of their sum or mean.
    arms: Ints
    rows: Tally

    @property
    def is_by_pull(self) -> bool:
        return len(self.columns) == 1

    def others(self) -> dict[str, list[str]]:
        """Give the columns that are not used."""
        table = self.table
        used = {table.find(name) for name in (self.names.arm or "arm", *self.columns)}
        kept = (name for name in table.columns if name not in used and table.columns.count(name) == 1)
        return {name: table.text(name, required=False) for name in sorted(kept, key=str.lower)}

    def tally(self, arms: int, chosen: Bools, rows: Tally) -> Tally:
        """Add some of the rows up by arm: those of the reward, or of another measure."""
        own, rows, told = self.arms[chosen], rows[:, chosen], tally.empty(arms)
        told[PULLS], told[SUM] = (np.bincount(own, rows[kind], arms) for kind in (PULLS, SUM))
        apart = rows[SUM] / rows[PULLS] - told[SUM, own] / told[PULLS, own]
        told[SQUARES] = np.bincount(own, rows[SQUARES] + rows[PULLS] * apart**2, arms)
        np.minimum.at(told[LOW], own, rows[LOW])
        np.maximum.at(told[HIGH], own, rows[HIGH])
        return told


def read_export(path: Path, given: Columns, earlier: dict[str, str], arms: list[str], rules: Rules) -> Export:
    """Read a table with one row a pull or one row an arm, by the names `given` and, if they fit, the `earlier` ones."""
    try:
        try:
            table, columns = _read_layout(path, names := given.after(earlier))
        except NoHeader as error:
            try:
                table, columns = _read_layout(path, names := given)
            except NoHeader:
                raise error from None
    except NoHeader as error:
        raise InputError(f"{error} Name yours with --arm, and --reward or --pulls and --reward-sum.") from None
    find, numbers = ArmFinder(arms), []
    table = without_spare_rows(table, names.arm or "arm", columns, find, bool(names.reward_mean))
    if not len(table):
        raise InputError(f"{path}: it holds no pulls.")
    for row, name in enumerate(table.text(names.arm or "arm")):
        try:
            numbers.append(find(name))
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error} Nothing is recorded.") from None
    rows = _by_pull(table, columns[0], rules) if len(columns) == 1 else _by_arm(table, names, columns, rules.bounds)
    return Export(table, names, columns, np.array(numbers), rows)


def _read_layout(path: Path, names: Columns) -> tuple[Table, list[str]]:
    totals_named = names.pulls or names.reward_sum or names.reward_mean or names.reward_std
    if (names.reward and totals_named) or (names.reward_sum and names.reward_mean):
        raise InputError(
            "give --reward where a row is one pull. Where a row is an arm, give --pulls, with --reward-sum for its"
            " total or --reward-mean for its rate."
        )
    by_pull = [names.reward or "reward"]
    by_arm = [names.pulls or "pulls", names.reward_mean or names.reward_sum or "reward_sum"]
    layouts = [by_arm, by_pull]
    if names.reward or totals_named:
        layouts = [by_pull] if names.reward else [by_arm]
    table = read_table(path, [[names.arm or "arm", *layout] for layout in layouts], names)
    columns = next(layout for layout in layouts if all(map(table.find, layout)))
    if columns is by_pull and not names.reward and table.find("pulls") and (table.numbers("pulls") != 1).any():
        raise InputError(
            f'{path}: it has "pulls" and "reward", so a row may be an arm or a pull. Add `--reward-sum reward` if that'
            " column holds each arm's total, `--reward-mean reward` for its mean, or `--reward reward` for one pull's."
        )
    return table, columns


def _by_pull(table: Table, column: str, rules: Rules) -> Tally:
    rewards = optional_numbers(table, column)
    if rules.reward.if_failed is not None:
        rewards = np.where(np.isnan(rewards), rules.reward.if_failed, rewards)
    check_filled(table, column, rewards)
    for row in (int(rewards.argmin()), int(rewards.argmax())):
        try:
            as_reward(rewards[row], rules.bounds)
        except ValueError as error:
            raise InputError(f"{table.place(row)}: the reward is {error}") from None
    return tally.of_each(rewards)


def _by_arm(table: Table, names: Columns, columns: list[str], bounds: Range | None) -> Tally:
    pulls, column = table.numbers(columns[0], whole=True), table.find(columns[1]) or columns[1]
    values = optional_numbers(table, column)
    stds = optional_numbers(table, names.reward_std or table.find("reward_std"))
    is_percent = table.percentages(column)
    if names.reward_mean and IN_PERCENT.search(column) and not (bounds and bounds[1] > 1):
        if not is_percent.all():
            log.info('"%s" is read as percentages, so 1 is 1%%.', column)
        values, stds = (np.where(is_percent, each, each / 100) for each in (values, stds))
    sums: Floats = np.nan_to_num(values) * (pulls if names.reward_mean else 1)
    sums = np.where(np.isclose(sums, sums.round(), rtol=1e-12, atol=0), sums.round(), sums)
    if names.reward_mean and not is_percent.all() and 0 < sums.max() < 0.5 and IN_PERCENT.search(column):
        log.warning(
            "That is less than one click a row. If the numbers are shares of 1, rename the column and --replace."
        )
    rows = []
    for row, cell in enumerate(table.text(column, required=False)):
        std = None if np.isnan(stds[row]) else stds[row]
        try:
            if np.isnan(values[row]):
                found = f'"{cell}"' if cell else "empty"
                raise InputError(f'"{column}" is {found}. {FILL_IN}')
            if not pulls[row]:
                raise InputError("it has rewards but no pulls. To update a batch, tell all of it with --replace.")
            if (is_percent[row] or IN_PERCENT.search(column)) and not names.reward_mean:
                raise InputError(
                    f'"{cell}" under "{column}" is a rate, not a total. Name its column with --reward-mean.'
                )
            if CURRENCY.search(cell) and pulls[row] > 1 and std is None and bounds is None:
                raise InputError(HIDDEN_VARIANCE)
            is_rate = names.reward_mean and (std is None or is_percent[row]) and 0 <= values[row] <= 1
            rows.append(from_totals(pulls[row], sums[row], std, bounds or ((0.0, 1.0) if is_rate else None)))
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    if bounds is None and (np.isnan(stds) & (pulls > 1)).any():
        log.warning(
            'Each pull is assumed to add 0 or 1 to "%s", as a click does. If that is not so, as with revenue, give'
            " --reward-std or set reward.range, and tell it again with --replace. For clicks, set the range to [0, 1].",
            column,
        )
    return np.array(rows, float).T
