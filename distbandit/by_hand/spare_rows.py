"""The rows of an export that hold no results: those with no data, and totals of other rows."""

import logging
from collections import Counter
from contextlib import suppress

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats
from distbandit.errors import InputError
from distbandit.reading.tables import Table
from distbandit.reading.tables.finding import TOTAL
from distbandit.spec.arms import ArmFinder

log = logging.getLogger("distbandit")


def without_spare_rows(table: Table, arm: str, columns: list[str], find: ArmFinder, are_means: bool) -> Table:
    """`columns` are that of rewards, or those of pulls and of their sum or mean."""
    bare = table.without_dashes(*columns)
    values = bare.numbers(columns[-1], required=False)
    names = table.text(arm, required=False)
    if len(columns) == 1:
        pulls, kept = np.ones(len(table)), np.array([bool(name) for name in names]) | ~np.isnan(values)
    else:
        pulls = np.nan_to_num(bare.numbers(columns[0], whole=True, required=False))
        kept = (pulls > 0) | (np.nan_to_num(values) != 0)
    arms = dict.fromkeys(names, -1)
    for name in arms:
        with suppress(InputError):
            arms[name] = find(name)
    own, sums = np.array([arms[name] for name in names]), np.nan_to_num(values) * (pulls if are_means else 1)
    known, rows_of = (own >= 0) & kept, Counter(own[kept].tolist())

    def adds_up(row: int, others: Bools, least: int) -> bool:
        if others.sum() < least:
            return False
        if len(columns) == 1:
            return bool(np.isclose(sums[row], sums[others].sum()) and (least == 1 or sums[row] > sums[others].max()))
        return pulls[row] == pulls[others].sum() and _fits(values[row], values[others], are_means)

    runs = np.cumsum(kept & ~known)  # A subtotal adds up the arms' rows just above it, or just below.
    for row in np.flatnonzero(kept & ~known)[:1000]:
        least = 1 if TOTAL.search(names[row]) or not names[row] else 2  # One row alone may be a mistyped twin.
        if any(
            adds_up(row, others, least)
            for others in (known, known & (runs == runs[row] - 1), known & (runs == runs[row]))
        ):
            kept[row] = False
            log.warning("%s: this row totals others, so it is left out.", table.place(row))
        else:
            break  # It is refused as an unknown arm.
    # A total may carry the name of an arm that has a row of its own, as where a tool fills a column down.
    row = int(np.argmax(pulls * known))
    others = known & (np.arange(len(known)) != row)
    if len(columns) > 1 and rows_of[own[row]] > 1 and len(set(own[others])) > 1 and adds_up(row, others, 2):
        kept[row] = False
        log.warning("%s: this row totals the others, so it is left out.", table.place(row))
    return table.take(np.flatnonzero(kept))


def _fits(total: float, values: Floats, are_means: bool) -> bool:
    if np.isnan(total):
        return True
    if are_means:
        return bool(0.99 * np.nanmin(values) <= total <= 1.01 * np.nanmax(values))
    return bool(np.isclose(total, np.nansum(values), rtol=1e-3))
