"""Applying an edited job to a run. The step is one replacement of `run.json`, which keeps the record of it."""

import logging
import os
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow.compute as pc

from distbandit import limits
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.tally import HIGH, LOW
from distbandit.core.answerable import check_reports
from distbandit.core.prepared import PreparedJob
from distbandit.core.roster import Roster
from distbandit.errors import InputError, RunError, listed, shorten
from distbandit.runs import stored_roster
from distbandit.runs.differences import ARM_NAMES, DATA, TRUE_MEANS, Difference
from distbandit.runs.identity import changes_since, describe, edited_job
from distbandit.runs.ledger import Ledger
from distbandit.spec.job import JobSource
from distbandit.spec.question import Asked
from distbandit.store.folder import WRITER, Folder
from distbandit.store.places import writing
from distbandit.store.schemas import BATCHES, pulls_journal

log = logging.getLogger("distbandit")
AMENDABLE = (
    "cases.sample",
    "horizon",
    "budget",
    "batches",
    "batch_size",
    "stop_at",
    "find",
    "require",
    "drift",
    "control",
    "min_share",
    "policy",
)
AGAIN = "Undo that, or start a new run."


def amend(folder: str | os.PathLike[str], job: JobSource | None = None) -> list[str]:
    """Apply an edited job to a run that is not running, and list what changed. By default it is the run's job file."""
    with writing(folder) as found:
        return _amend(found, job)


def _amend(found: Folder, job: JobSource | None) -> list[str]:
    if found.info()["kind"] == "study":
        raise InputError(f"{found} holds a study. To add to it, give `distbandit study` the same --out.")
    with found.lock(), found.lock(WRITER, wait=60):
        info, edited = found.info(), edited_job(found, job, file_needed=True)
        try:
            changes, roster = _review(found, edited)
            ledger = Ledger(found, edited.following(roster) if changes else stored_roster.follow(found, edited))
            _check_can_go_on(ledger)
            if edited.has_pulls and (edited.job.find, edited.job.require) != _asked_before(info):
                check_reports(ledger.bandit, ledger.prepared.arms, AGAIN)
        except InputError as error:
            raise InputError(f"{found} is not amended: {error}") from None
        goes_on, fields = bool(ledger.open or ledger.bandit.plan()), describe(edited)
        if changes:
            record = {
                "batch": roster.batch,
                "time": datetime.now(UTC).isoformat(timespec="seconds"),
                "changes": changes,
            }
            status = "running" if info["kind"] == "by-hand" else "interrupted"
            fields |= {"amendments": [*info.get("amendments", []), record], "roster": stored_roster.written(roster)}
            fields |= {"status": status if goes_on else "finished", "error": None}
        try:
            stored_roster.save_cases(found, ledger.prepared)  # Rows beyond the roster's count are not read.
            found.update(**fields)
            ledger.save_arms()
        except OSError as error:
            raise RunError(f"cannot write to {found}: {error.strerror or error}. Amend it again.") from None
    if changes and not goes_on:
        log.warning("The run has nothing left to do: %s.", _why_over(ledger))
    elif changes:
        _remark(ledger, info.get("roster", {}).get("dropped", {}))
    return changes


def _asked_before(info: dict[str, Any]) -> tuple[object, object]:
    asked = Asked.of(info["job"])
    return asked.find, asked.require


def _remark(ledger: Ledger, dropped_before: dict[str, int]) -> None:
    prepared, bandit = ledger.prepared, ledger.bandit
    out = bandit.offered & ~bandit.alive
    if back := [arm for arm, is_out in zip(prepared.arms, out, strict=True) if is_out and arm in dropped_before]:
        log.warning("%s stays out, since the run had pruned or retired it. Give it a new name.", listed(back))
    if bandit.batch and (untold := [name for name in bandit.question.measures if name not in bandit.measures.designs]):
        log.warning("The results so far do not have %s. It counts from the next `tell` on.", listed(untold))
    if (bandit.sizes.batches or 0) > (prepared.job.most_batches() or limits.HORIZON):
        log.info("`batches` counts anew, so the run may take up to %s more.", prepared.job.batches)


def _review(folder: Folder, edited: PreparedJob) -> tuple[list[str], Roster]:
    """Word the changes, and refuse those under which the recorded rewards would not be true."""
    obstacles, fixes, free = changes_since(folder, edited)
    for change in (*obstacles, *fixes):
        if change.path == ("reward", "if_failed"):
            _check_none_failed(folder, change)
        elif not (change.path[0] in AMENDABLE or _is_for_the_roster(folder, change, edited)):
            message = f"{change}, so old and new rewards would not be alike. {AGAIN}"
            if change in fixes:
                message += " If it is only a fix, amend without it, and then confirm it with `resume --job`."
            raise InputError(message)
    roster, of_arms = stored_roster.with_arms(
        stored_roster.recorded(folder)._replace(batch=_batches_begun(folder)), edited
    )
    roster, of_cases = stored_roster.with_cases(folder, roster, edited)
    if edited.instance and edited.cases:
        _check_cells(folder, edited.following(roster))
    elif not of_arms and (DATA,) in (paths := [change.path for change in obstacles]) and (ARM_NAMES,) not in paths:
        raise InputError(f"the simulated rewards are not the same. {AGAIN}")
    if ("batches",) in [change.path for change in obstacles]:
        roster = roster._replace(counted_from=0)
    elif folder.info()["status"] == "finished":
        roster = roster._replace(counted_from=roster.batch)
    of_rules = [str(change) for change in (*obstacles, *free) if change.path[0] in (*AMENDABLE, "reward")]
    return of_rules + of_arms + of_cases or [str(change) for change in obstacles[:1]], roster


def _check_none_failed(folder: Folder, change: Difference) -> None:
    """A recorded failure keeps the reward that it got. One that was skipped may have been due to an outage."""
    failed = sum(len(block) - block["error"].null_count for block in pulls_journal(folder).blocks(["index", "error"]))
    if failed:
        raise InputError(
            f"{change}, and the pulls that have failed already ({failed:,}) cannot be scored anew. {AGAIN}"
        )
    if folder.info()["kind"] == "by-hand" and change.was is not None and _batches_begun(folder):
        raise InputError(f"{change}, and the results that were told cannot be scored anew. {AGAIN}")


def _is_for_the_roster(folder: Folder, change: Difference, edited: PreparedJob) -> bool:
    """Arms, cases and a simulator's options may change as long as what is recorded stays true."""
    kind, rest = change.path[0], change.path[1:]
    if kind == "worker":
        return edited.instance is not None and rest not in ((), ("name",), ("factors",), ("jitter",))
    if kind == "cases":
        return rest in (("count",), ("digest",)) and (folder.path / "cases.parquet").exists()
    return kind in ("arms", ARM_NAMES, TRUE_MEANS, DATA)


def _batches_begun(folder: Folder) -> int:
    """An open batch with no pulls is planned anew."""
    rows = folder.read_table("batches.parquet", BATCHES)
    begun = [pc.max(rows.filter(rows["closed"])["batch"]).as_py()]
    begun += [pc.max(block["batch"]).as_py() for block in pulls_journal(folder).blocks(["batch"])]
    return 1 + max((number for number in begun if number is not None), default=-1)


def _check_cells(folder: Folder, prepared: PreparedJob) -> None:
    playback = prepared.playback()
    assert playback
    numbers = {arm: number for number, arm in enumerate(prepared.arms)}
    for block in pulls_journal(folder).blocks(["arm", "index", REWARD, "case", *playback.measure_names]):
        names = block["arm"].to_pylist()
        arms = np.array([numbers[name] for name in names], np.int64)
        now = playback.measures(arms, block["index"].to_numpy())
        if (if_failed := prepared.job.reward.if_failed) is not None:
            now[REWARD][np.isnan(now[REWARD])] = if_failed
        for measure, values in now.items():
            was = block[measure].to_numpy()
            is_same = (values == was) | (np.isnan(was) & (np.isnan(values) | (measure != REWARD)))
            for row in (row for row in np.flatnonzero(~is_same) if names[row] not in prepared.dropped):
                cell = f'"{shorten(names[row])}" on case "{block["case"][row]}"'
                raise InputError(f"the {shorten(measure)} of {cell} differs. {AGAIN}")


def _check_can_go_on(ledger: Ledger) -> None:
    bandit, prepared = ledger.bandit, ledger.prepared
    low, high = bandit.tally[LOW].min(), bandit.tally[HIGH].max()
    if (bounds := prepared.job.bounds) and (low < bounds[0] or high > bounds[1]):
        raise InputError(f"its rewards reach from {low:g} to {high:g}, outside {list(bounds)}. Set reward.range.")
    if not (bandit.alive & (ledger.open.kept if ledger.open and prepared.job.seeks_best else True)).any():
        left = listed([arm for arm in prepared.arms if arm not in prepared.dropped])
        raise InputError(f"no arm would be in play, since the run has dropped {left} for good. Add an arm too.")


def _why_over(ledger: Ledger) -> str:
    return {
        "stop_at": "its stop_at is reached. To go on, make that stricter",
        "require": "every arm breaks a limit. To go on, loosen `require`, or add an arm",
        "baseline": "the arm that `find` compares with was retired. To go on, add it under a new name, and use that",
        "cases": "the arms that matter have met every case",
        "budget": "its budget is spent. To go on, raise that too",
        "horizon": "its pulls or its batches are used up. To go on, raise `horizon` or `batches` too",
    }[ledger.bandit.ended_by]
