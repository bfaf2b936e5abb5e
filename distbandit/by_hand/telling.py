"""Recording one export in a run's log, and saying what is odd about it."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.merge import merge
from distbandit.beliefs.tally import PULLS, SUM, Tally
from distbandit.by_hand.exports import Columns, Export, read_export
from distbandit.by_hand.repeats import Fingerprint, looks_cumulative, since
from distbandit.core.batch import HISTORY, Batch
from distbandit.core.diagnostics import straying
from distbandit.errors import InputError
from distbandit.runs.ledger import Ledger

log = logging.getLogger("distbandit")


class Told(NamedTuple):
    """What was recorded, and when."""

    occasion: str
    arms: list[str]
    tally: Tally


def record(
    ledger: Ledger, file: Path, given: Columns, number: int | None, again: bool, replace: bool, cumulative: bool
) -> Told | None:
    """Give None if the file holds nothing new."""
    arms, current = ledger.prepared.arms, ledger.bandit.batch
    export = read_export(file, given, ledger.notes.get("columns", {}), arms, ledger.prepared.job)
    ledger.notes["columns"] = export.names.named or ledger.notes.get("columns", {})
    goes_on = number is None and not (replace or ledger.open)  # No further batch was asked for.
    if number is None:
        number = max(current - 1, 0) if replace else current
    if number > current:
        raise InputError(f"there is no batch {number} yet: the next is batch {current}.")
    occasion = _occasion(number)
    earlier = {key: was for key, was in ledger.notes.get("told", {}).items() if not (replace and was == occasion)}
    before = tally.empty(len(arms))
    for batch in ledger.closed:
        if (number == HISTORY) == (batch.number == HISTORY) and batch.number <= number - replace:
            merge(before, batch.tally)

    fingerprint, whole = Fingerprint(ledger.folder, export), export.tally(len(arms), np.ones(len(export.arms), bool))
    if cumulative:
        if not (told := since(whole, before, arms))[PULLS].any():
            log.warning("%s holds no pulls but those that were already told, so nothing is recorded.", file)
            return None
    else:
        told, occasions = (whole, []) if again else _new_part(ledger, file, export, fingerprint, earlier, whole)
        if not told[PULLS].any():
            return None
        if goes_on and _occasion(current - 1) in occasions and current:  # The last batch's export has grown.
            number, occasion = current - 1, _occasion(current - 1)
        elif goes_on and current and not again and _is_updated(ledger.batches[current - 1].tally, told):
            log.warning(
                "These have the last batch's pulls with more rewards, and no new batch was asked for. They count as"
                " batch %d. If they were that batch with late clicks, tell the next send's results with --replace.",
                current,
            )

    if number < current:
        batch = ledger.revise(number, told, replace)
    elif opened := ledger.ask():
        batch = opened
        batch.tally = told
        ledger.close(batch)
    else:
        raise InputError(f"the run is finished. To add to a batch or --replace it, give --batch, up to {current - 1}.")
    fingerprint.save()
    ledger.notes["told"] = earlier | {fingerprint.key: occasion}
    if not cumulative and (told == whole).all() and number != HISTORY and looks_cumulative(told, before, batch.asked):
        log.warning(
            "These look like running totals, since they hold all that was told before. They are counted as new. If they"
            " are totals since the start, tell them again with --replace --cumulative."
        )
    _compare_with_plan(batch, arms)
    return Told(occasion, arms, told)


def _occasion(number: int) -> str:
    return "as history" if number == HISTORY else f"for batch {number}"


def _new_part(
    ledger: Ledger, file: Path, export: Export, fingerprint: Fingerprint, earlier: dict[str, str], whole: Tally
) -> tuple[Tally, list[str]]:
    new, occasions, old_keys = fingerprint.new_rows(earlier)
    if old_keys:  # Format 1 kept one digest of a file, so another export of it is known by its totals.
        old = [earlier[key] for key in {fingerprint.old_key()} & set(old_keys)]
        for batch in () if export.is_by_pull else ledger.closed:
            if _occasion(batch.number) in map(earlier.get, old_keys) and np.allclose(
                batch.tally[:2], whole[:2], 1e-12, 0
            ):
                old.append(_occasion(batch.number))
        new, occasions = new & (not old), old[:1] or occasions
    when = " and ".join(dict.fromkeys(occasions))
    if not new.any():
        log.warning("%s was already told (%s), so it counts once. If these results are new, add --again.", file, when)
    elif occasions:
        message = "%s: %s rows were already told (%s), so only the other %s count."
        log.warning(message, file, f"{(~new).sum():,}", when, f"{new.sum():,}")
    return export.tally(len(whole[SUM]), new), occasions


def _is_updated(last: Tally, told: Tally) -> bool:
    return bool((told[PULLS] == last[PULLS]).all() and (told[SUM] >= last[SUM]).all() and last[PULLS].sum() >= 100)


def _compare_with_plan(batch: Batch, arms: list[str]) -> None:
    asked, made = batch.asked.sum(), int(batch.tally[PULLS].sum())
    if made > 1.1 * asked > 0:
        message = "Batch %d now has %s pulls, and %s were asked. If that is a mistake, tell it again with --replace."
        log.warning(message, batch.number, f"{made:,}", f"{asked:,}")
    if warning := straying(arms, batch.asked, batch.tally[PULLS]):
        log.warning("%s", warning)
    if unheard := [arms[arm] for arm in np.flatnonzero((batch.asked > 0) & (batch.tally[PULLS] == 0))[:10]]:
        log.warning("No results yet for: %s. Tell them later with --batch %d.", ", ".join(unheard), batch.number)
