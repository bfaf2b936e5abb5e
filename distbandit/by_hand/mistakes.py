"""Exports that can be read, and are all the same not what the user means."""

import logging
from pathlib import Path

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.tally import LOW, PULLS, SUM, Tally
from distbandit.by_hand.exports import Columns, Export, read_export
from distbandit.by_hand.repeats import Fingerprint
from distbandit.core.batch import HISTORY, Batch, Told
from distbandit.core.diagnostics import straying
from distbandit.errors import InputError, listed, shorten
from distbandit.runs.ledger import Ledger

log = logging.getLogger("distbandit")
FEWEST = 5  # Fewer successes in a row than this may well be luck.


def check_same_column(ledger: Ledger, file: Path, export: Export, earlier: dict[str, str], is_new: bool) -> None:
    """Refuse a file that was told with another column as its reward. `earlier` has the files that count as told."""
    names, table = ledger.notes.get("columns", {}), export.table
    keys = ("reward", "reward_sum", "reward_mean")
    was = table.find(*([names[key] for key in keys if key in names] or keys[:2]))
    if not earlier or was in (None, now := table.find(export.columns[-1])):
        return
    if as_before := _read_as_before(ledger, file, export, names):
        _, occasions, _ = Fingerprint(ledger.folder, as_before).new_rows(earlier)
        if occasions and not is_new:
            raise InputError(
                f'{file} was already told ({occasions[0]}), with "{was}" as the reward and not "{now}". If that was the'
                " wrong column, add --replace. To watch a second column, name it under `require` in the job."
            )
    log.warning('The reward is now "%s", and was "%s" before. If that is a mistake, use `tell --undo`.', now, was)


def _read_as_before(ledger: Ledger, file: Path, export: Export, names: dict[str, str]) -> Export | None:
    """Give None if the file does not fit the columns that were used before."""
    dialect = Columns(encoding=export.names.encoding, decimal=export.names.decimal, sheet=export.names.sheet)
    try:
        return read_export(file, dialect, names, ledger.prepared.arms, ledger.prepared.job)
    except InputError:
        return None


def check_same_measures(file: Path, results: Told, batches: list[Batch]) -> None:
    """Refuse a file that repeats the rewards of a whole batch with other values of its measures."""

    def is_as_told(name: str, told: Told) -> bool:
        return name in told and np.allclose(results[name][: SUM + 1], told[name][: SUM + 1], 1e-9, 0)

    for batch in (each for each in batches if is_as_told(REWARD, each.told)):
        if changed := [name for name in results if not is_as_told(name, batch.told)]:
            which = "--history" if batch.number == HISTORY else f"--batch {batch.number}"
            raise InputError(
                f"{file} was already told, but not with these values of {listed(changed)}. To use them, add {which}"
                " --replace. If all of these results are new, add --again."
            )


def check_has_misses(file: Path, told: Tally, before: Tally, asked: int) -> None:
    """Refuse results that have no reward of 0, and are far fewer than the pulls `asked`, where 0 is to be expected."""
    pulls, least, earlier = told[PULLS].sum(), told[LOW].min(), before[PULLS].sum()
    if pulls < FEWEST or least <= 0 or pulls >= 0.9 * asked > 0:
        return
    are_clicks = least == 1 and told[SUM].sum() < 1.5 * pulls
    if are_clicks:
        is_odd = before[SUM].sum() <= earlier / 2
    else:  # Such as the revenue of those who bought.
        is_odd = before[LOW].min() == 0 and told[SUM].sum() / pulls > 3 * before[SUM].sum() / earlier
    if is_odd:
        of_asked = f", where {asked:,} were asked" if asked else ""
        raise InputError(
            f"{file}: none of its {pulls:,.0f} pulls has a reward of 0{of_asked}. It looks like a list of only those"
            " who clicked or bought, which would count as 100% for every arm. Export everyone who was sent to, or each"
            " arm's totals. If the file is right as it is, add --again."
        )


def compare_with_plan(number: int, asked: Ints, made: Tally, arms: list[str]) -> None:
    if made[PULLS].sum() > 1.1 * asked.sum() > 0:
        message = "Batch %d now has %s pulls, and %s were asked. If that is a mistake, tell it again with --replace."
        log.warning(message, number, f"{made[PULLS].sum():,.0f}", f"{asked.sum():,}")
    if warning := straying(arms, asked, made[PULLS]):
        log.warning("%s", warning)
    if unheard := [shorten(arms[arm]) for arm in np.flatnonzero((asked > 0) & (made[PULLS] == 0))[:10]]:
        log.warning("No results yet for: %s. Tell them later with --batch %d.", ", ".join(unheard), number)
