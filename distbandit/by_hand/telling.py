"""Recording one export in a run's log, and saying what is odd about it."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.tally import PULLS, SUM, Tally
from distbandit.by_hand import mistakes, splits
from distbandit.by_hand.exports import Columns, Export, read_export
from distbandit.by_hand.measure_columns import read_measures
from distbandit.by_hand.repeats import Fingerprint, looks_cumulative, since
from distbandit.core.batch import HISTORY, Batch, Told
from distbandit.errors import InputError, shorten
from distbandit.runs.ledger import Ledger

log = logging.getLogger("distbandit")


class Recorded(NamedTuple):
    """What was recorded, and when."""

    occasion: str
    arms: list[str]
    results: Told


def record(
    ledger: Ledger, file: Path, given: Columns, number: int | None, again: bool, replace: bool, cumulative: bool
) -> Recorded | None:
    """Give None if the file holds nothing new."""
    arms, current = ledger.prepared.arms, ledger.bandit.batch
    export = read_export(file, given, ledger.notes.get("columns", {}), arms, ledger.prepared.job)
    goes_on = number is None and not (replace or ledger.open)  # No further batch was asked for.
    if number is None:
        number = max(current - 1, 0) if replace else current
    if number > current:
        raise InputError(f"there is no batch {number} yet: the next is batch {current}.")
    occasion = _occasion(number)
    earlier = {key: was for key, was in ledger.notes.get("told", {}).items() if not (replace and was == occasion)}
    mistakes.check_same_column(ledger, file, export, earlier, is_new=again)
    ledger.notes["columns"] = export.names.named or ledger.notes.get("columns", {})
    rows = {REWARD: export.rows} | read_measures(export.table, export.rows, ledger.bandit.question, number == HISTORY)

    def added_up(chosen: Bools) -> Told:
        return {name: export.tally(len(arms), chosen, each) for name, each in rows.items()}

    before, fingerprint = _told_before(ledger, number, replace), Fingerprint(ledger.folder, export)
    results = whole = added_up(np.ones(len(export.arms), bool))
    occasions: list[str] = []
    if cumulative:
        results = _since(whole, before, arms)
        if not results[REWARD][PULLS].any():
            log.warning("%s holds no pulls but those that were already told, so nothing is recorded.", file)
            return None
    elif not again:
        new, occasions = _new_rows(ledger, file, export, fingerprint, earlier, whole)
        if not new.any():
            return None
        results = added_up(new)
    told = results[REWARD]
    if goes_on and current and _occasion(current - 1) in occasions:  # The last batch's export has grown.
        number, occasion = current - 1, _occasion(current - 1)
    elif goes_on and current and not (again or cumulative) and _is_updated(ledger.batches[current - 1].tally, told):
        log.warning(
            "These have the last batch's pulls with more rewards, and no new batch was asked for. They count as"
            " batch %d. If they were that batch with late clicks, tell the next send's results with --replace.",
            current,
        )

    batch = _take(ledger, number, results, replace)
    asked = splits.nearest(ledger, batch, batch.tally[PULLS])
    if not again:
        mistakes.check_has_misses(file, told, before[REWARD], int(asked.sum()))
    fingerprint.save()
    ledger.notes["told"] = earlier | {fingerprint.key: occasion}
    is_all = not cumulative and (told == whole[REWARD]).all()
    if is_all and number != HISTORY and looks_cumulative(told, before[REWARD], asked):
        log.warning(
            "These look like running totals, since they hold all that was told before. They are counted as new. If they"
            " are totals since the start, tell them again with --replace --cumulative."
        )
    mistakes.compare_with_plan(batch.number, asked, batch.tally, arms)
    return Recorded(occasion, arms, results)


def _told_before(ledger: Ledger, number: int, replace: bool) -> Told:
    """Add up what running totals for this batch would hold beside its new results."""
    total = Batch.blank(number, len(ledger.prepared.arms))
    last = number - 1 if replace else number
    for batch in ledger.closed:
        if (number == HISTORY) == (batch.number == HISTORY) and batch.number <= last:
            total.take(batch.told, in_place_of_all=False)
    return total.told


def _since(totals: Told, before: Told, arms: list[str]) -> Told:
    found = {}
    for name, total in totals.items():
        try:
            found[name] = since(total, before.get(name, tally.empty(len(arms))), arms)
        except InputError as error:
            raise InputError(str(error) if name == REWARD else f'"{shorten(name)}": {error}') from None
    return found


def _take(ledger: Ledger, number: int, results: Told, replace: bool) -> Batch:
    if number < (current := ledger.bandit.batch):
        return ledger.revise(number, results, replace)
    if not (batch := ledger.ask()):
        raise InputError(f"the run is finished. To add to a batch or --replace it, give --batch, up to {current - 1}.")
    batch.take(results)
    batch.asked = splits.nearest(ledger, batch, batch.tally[PULLS])
    ledger.close(batch)
    return batch


def _occasion(number: int) -> str:
    return "as history" if number == HISTORY else f"for batch {number}"


def _new_rows(
    ledger: Ledger, file: Path, export: Export, fingerprint: Fingerprint, earlier: dict[str, str], whole: Told
) -> tuple[Bools, list[str]]:
    new, occasions, old_keys = fingerprint.new_rows(earlier)
    if old_keys:  # Format 1 kept one digest of a file, so another export of it is known by its totals.
        old = [earlier[key] for key in {fingerprint.old_key()} & set(old_keys)]
        if not export.is_by_pull:
            for batch in ledger.closed:
                is_old = _occasion(batch.number) in map(earlier.get, old_keys)
                if is_old and np.allclose(batch.tally[:2], whole[REWARD][:2], 1e-12, 0):
                    old.append(_occasion(batch.number))
        if old:
            new, occasions = np.zeros_like(new), old[:1]
    when = " and ".join(dict.fromkeys(occasions))
    if not new.any():
        mistakes.check_same_measures(file, whole, [each for each in ledger.closed if _occasion(each.number) == when])
        log.warning("%s was already told (%s), so it counts once. If these results are new, add --again.", file, when)
    elif occasions:
        message = "%s: %s rows were already told (%s), so only the other %s count."
        log.warning(message, file, f"{(~new).sum():,}", when, f"{new.sum():,}")
    return new, occasions


def _is_updated(last: Tally, told: Tally) -> bool:
    return bool((told[PULLS] == last[PULLS]).all() and (told[SUM] >= last[SUM]).all() and last[PULLS].sum() >= 100)
