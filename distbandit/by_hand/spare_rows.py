"""The rows of an export that hold no results: those with no data, and totals of other rows."""

import logging
from collections import Counter
from contextlib import suppress
from difflib import get_close_matches

import numpy as np

from distbandit.beliefs.arrays import Bools
from distbandit.errors import InputError
from distbandit.reading.tables import Table
from distbandit.reading.tables.finding import TOTAL
from distbandit.spec.arms import ArmFinder

log = logging.getLogger("distbandit")
MOST = 1000  # Rows that are looked at as possible totals.


def without_spare_rows(table: Table, arm: str, columns: list[str], find: ArmFinder, are_means: bool) -> Table:
    """`columns` are that of rewards, or those of pulls and of their sum or mean."""
    rows = _Rows(table, arm, columns, find, are_means)
    if not rows.by_pull:
        rows.leave_out_subtotals_of_arms()
    rows.leave_out_totals_of_no_arm(list(find.numbers))
    if not rows.by_pull:
        rows.leave_out_total_under_an_arms_name()
    return table.take(np.flatnonzero(rows.kept))


class _Rows:
    def __init__(self, table: Table, arm: str, columns: list[str], find: ArmFinder, are_means: bool) -> None:
        self._table, self._are_means, self.by_pull = table, are_means, len(columns) == 1
        bare, self._names = table.without_dashes(*columns), table.text(arm, required=False)
        self._values = bare.numbers(columns[-1], required=False)
        if self.by_pull:
            self._pulls = np.ones(len(table))
            self.kept: Bools = np.array(self._names, bool) | ~np.isnan(self._values)
        else:
            self._pulls = np.nan_to_num(bare.numbers(columns[0], whole=True, required=False))
            self.kept = (self._pulls > 0) | (np.nan_to_num(self._values) != 0)
        numbers = dict.fromkeys(self._names, -1)
        for name in numbers:
            with suppress(InputError):
                numbers[name] = find(name)
        self._arms = np.array([numbers[name] for name in self._names])
        self._known = (self._arms >= 0) & self.kept

    def leave_out_subtotals_of_arms(self) -> None:
        """Such a row has a cell that calls it a total, or one that only it leaves empty, or else every arm has one."""
        table, counts = self._table, Counter(self._arms[self._known].tolist())
        cells = [table.text(name, required=False) for name in table.columns if table.columns.count(name) == 1]
        groups = [self._known & (self._arms == arm) for arm, rows in counts.most_common(MOST) if rows > 1]
        tops = [int(np.flatnonzero(group & (self._pulls == self._pulls[group].max()))[-1]) for group in groups]
        all_have_one = len(tops) > 1 and all(map(self._adds_up, tops, groups))
        for top, group in zip(tops, groups, strict=True):
            is_marked = any(
                TOTAL.fullmatch(column[top].rstrip(": "))
                or [row for row in np.flatnonzero(group) if not column[row]] == [top]
                for column in cells
            )
            if all_have_one or (is_marked and self._adds_up(top, group, 1)):
                self._leave_out(top)

    def leave_out_totals_of_no_arm(self, arms: list[str]) -> None:
        """Each adds up all the arms' rows, or those just above it or just below it."""
        known, unknown = self._known, self.kept & ~self._known
        runs, missing = np.cumsum(unknown), [arms[arm] for arm in np.setdiff1d(range(len(arms)), self._arms)[:MOST]]
        for row in np.flatnonzero(unknown)[:MOST].tolist():
            name, around = self._names[row], (known, known & (runs == runs[row] - 1), known & (runs == runs[row]))
            is_plain = bool(TOTAL.search(name) or not name)  # Any other name may be a mistyped arm's.
            is_mistyped = not is_plain and get_close_matches(name, missing)
            if is_mistyped or not any(self._adds_up(row, rows, 1 if is_plain else 2) for rows in around):
                return  # It is refused as an unknown arm.
            self._leave_out(row)

    def leave_out_total_under_an_arms_name(self) -> None:
        """A tool may fill the column of names down into it. That arm then has a row of its own too."""
        row, arms = int(np.argmax(self._pulls * self._known)), self._arms[self._known]
        if 1 < (arms == self._arms[row]).sum() < len(arms) and self._adds_up(row, self._known):
            self._leave_out(row)

    def _adds_up(self, row: int, others: Bools, least: int = 2) -> bool:
        others = others & (np.arange(len(others)) != row)
        total, values = self._values[row], np.nan_to_num(self._values[others])
        if len(values) < least:
            return False
        if self.by_pull:
            return bool(np.isclose(total, values.sum()) and (least == 1 or total > values.max()))
        if self._are_means:
            fits = 0.99 * values.min() <= total <= 1.01 * values.max()
        else:
            fits = np.isclose(total, values.sum(), rtol=1e-3)
        return bool(self._pulls[row] == self._pulls[others].sum() and (fits or np.isnan(total)))

    def _leave_out(self, row: int) -> None:
        self.kept[row] = self._known[row] = False
        log.warning("%s: this row totals others, so it is left out.", self._table.place(row))
