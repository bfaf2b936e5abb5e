"""Reading the columns of an export that the job's question is about, such as unsubscribes."""

import logging
import re

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.measured import REWARD, with_shares
from distbandit.beliefs.tally import PULLS, SUM, Tally, of_each
from distbandit.core.tallying import GUESSED_SPREAD, check_measure, from_measure_total
from distbandit.errors import InputError, shorten, unknown
from distbandit.questions.base import Question
from distbandit.reading.tables import Table

log = logging.getLogger("distbandit")
FILL_IN = "If that means 0, fill it in. If the result is not known yet, leave the row for later."
IN_PERCENT = re.compile(r"%|(?<![a-z])(percent(age)?|pct|prozent)(?![a-z])", re.IGNORECASE)
RATE = re.compile(r"(?i:rate|ratio|quote)(?![a-z])")
MEAN = re.compile(r"(?i)(?<![a-z])(mean|avg|average|per)(?![a-z])")
FAR_ABOVE = 10  # Times the limit.
TOTAL = re.compile(r"(?i)(?<![a-z])(total|sum|cost|seconds)(?![a-z])")


def read_measures(table: Table, rewards: Tally, question: Question, may_lack: bool) -> dict[str, Tally]:
    """Give each measure as a tally with a column for each row, as `rewards` is."""
    columns = {name: _find(table, name) for name in question.reported if name != REWARD}
    for name in (name for name, column in columns.items() if column is None):
        if not may_lack:
            raise InputError(
                f'{table.place(0)}: the job asks about "{shorten(name)}", so every file needs it:'
                f" {unknown('column', name, table.columns)} Under `require`, call it what your exports do, and run"
                " `distbandit amend`. Or rename the column. Nothing is recorded."
            )
        log.warning('These results have no column "%s", so they count for the reward alone.', shorten(name))
    found = {name: column for name, column in columns.items() if column}
    values = {name: _numbers(table, name, column) for name, column in found.items()}
    if (rewards[PULLS] == 1).all():
        return {
            name: of_each(each) for name, each in with_shares(values | {REWARD: rewards[SUM]}, question.shares).items()
        }
    for share in question.shares:
        if share.measure in (REWARD, *found):
            raise InputError(
                f'{table.place(0)}: the limit on "{shorten(share.measure)}" is about a share of the pulls, which totals'
                " hide. Tell a row for each pull, or limit the mean of a column that counts the pulls beyond it."
            )
    for limit in (limit for limit in question.limits if limit.measure in found):
        _check_scale(table, found[limit.measure], values[limit.measure], limit.high)
    return {name: _totals(table, name, column, values[name], rewards[PULLS]) for name, column in found.items()}


def check_filled(table: Table, column: str, values: Floats) -> None:
    if (is_empty := np.isnan(values)).any():
        raise InputError(f'{table.place(int(is_empty.argmax()))}: "{column}" is empty. {FILL_IN}')


def optional_numbers(table: Table, column: str | None) -> Floats:
    """Give NaN for a cell that is empty or a dash, and for every row if there is no column."""
    return table.without_dashes(column).numbers(column, required=False) if column else np.full(len(table), np.nan)


def _find(table: Table, name: str) -> str | None:
    return table.find(name, f"{name} (%)", f"{name} %", f"{name} sum", f"{name} mean", f"{name} rate")


def _numbers(table: Table, name: str, column: str) -> Floats:
    values = optional_numbers(table, column)
    if IN_PERCENT.search(column):
        values = np.where(table.percentages(column), values, values / 100)
    check_filled(table, column, values)
    for row in (int(values.argmin()), int(values.argmax())):
        try:
            check_measure(name, values[row])
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
    return values


def _is_in_percent(table: Table, column: str) -> bool:
    return bool(table.percentages(column).any() or IN_PERCENT.search(column))


def _check_scale(table: Table, column: str, values: Floats, most: float) -> None:
    """Refuse bare rates that lie so far above their limit that they are likelier to be percentages."""
    is_bare_rate = RATE.search(column) and not _is_in_percent(table, column)
    if is_bare_rate and 0 < FAR_ABOVE * most < min(np.median(values), 1):
        raise InputError(
            f'{table.place(0)}: "{column}" has rates such as {values.max():g}, which could mean {values.max():g}% or'
            f" {100 * values.max():g}%. Write them with a % sign. Nothing is recorded."
        )


def _totals(table: Table, name: str, column: str, values: Floats, pulls: Floats) -> Tally:
    """A column holds each row's total, unless its heading or its % signs say that it holds a rate or a mean."""
    is_rate = _is_in_percent(table, column) or bool(RATE.search(column))
    if is_rate or MEAN.search(column):
        values = values * pulls
    elif 0 < np.abs(values).max() < 1 and not TOTAL.search(column):
        raise InputError(
            f'{table.place(0)}: the fractions under "{column}" could be totals or rates. Call the column "{name} sum",'
            f' "{name} rate" or "{name} mean".'
        )
    rows, is_guessed = [], False
    for row, std in enumerate(optional_numbers(table, table.find(f"{name} std"))):
        try:
            found, guessed = from_measure_total(name, pulls[row], values[row], None if np.isnan(std) else std, is_rate)
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None
        rows.append(found)
        is_guessed |= guessed
    if is_guessed:
        log.warning(GUESSED_SPREAD + ' Add a column "%s std", or tell a row for each pull.', name, name)
    return np.array(rows, float).T
