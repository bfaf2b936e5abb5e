"""Applying an edited job to a run. The step is one replacement of `run.json`, which keeps the record of it."""

import logging
import os
from datetime import UTC, datetime
from typing import Any

from distbandit import limits
from distbandit.beliefs.tally import HIGH, LOW
from distbandit.core.answerable import check_reports
from distbandit.core.prepared import PreparedJob
from distbandit.errors import InputError, listed
from distbandit.runs import stored_cases, stored_roster
from distbandit.runs.identity import changes_since, describe, edited_job, warn_if_code_edited
from distbandit.runs.ledger import Ledger
from distbandit.runs.review import UNDO_OR_RESTART, batches_begun, check_cells, check_variables, of_scoring, review
from distbandit.runs.revising import Causes, revise
from distbandit.spec.job import JobSource
from distbandit.spec.question import Asked
from distbandit.store.folder import WRITER, Folder
from distbandit.store.places import writing

log = logging.getLogger("distbandit")


def amend(folder: str | os.PathLike[str], job: JobSource | None = None) -> list[str]:
    """Apply an edited job to a run that is not running, and list what changed. By default it is the run's job file."""
    with writing(folder) as found:
        return _amend(found, job)


def _amend(found: Folder, job: JobSource | None) -> list[str]:
    if found.info()["kind"] == "study":
        raise InputError(f"{found} holds a study. To add to it, give `distbandit study` the same --out.")
    with found.lock(), found.lock(WRITER, wait=60), found.reporting_write_errors(), found.draft() as draft:
        found.settle()
        info, edited = found.info(), edited_job(found, job, file_needed=True)
        try:
            changes, roster, prepared, causes = review(found, edited)
            if causes.touch_pulls:
                check_variables(prepared)
                changes += revise(found, draft, prepared, causes).sentences
            tables = draft if causes.touch_pulls else found
            if prepared.instance and prepared.cases:
                check_cells(tables, prepared)
            ledger = Ledger(tables, prepared)
            _check_can_go_on(ledger)
            if edited.has_pulls and (edited.job.find, edited.job.require) != _asked_before(info):
                check_reports(ledger.bandit, ledger.prepared.arms, UNDO_OR_RESTART)
        except InputError as error:
            raise InputError(f"{found} is not amended: {error}") from None
        goes_on, fields = bool(ledger.open or ledger.bandit.plan()), describe(edited)
        if changes:
            status = "running" if info["kind"] == "by-hand" else "interrupted"
            fields |= _recorded(info, roster.batch, changes, causes) | {"roster": stored_roster.written(roster)}
            fields |= {"status": status if goes_on else "finished", "error": None}
        warn_if_code_edited(found, edited)
        if causes.new_columns and prepared.oracle and prepared.keys.calls.takes_whole_pull:
            log.warning(
                "The oracle is assumed not to read %s. If it does, start a new run.", listed(causes.new_columns)
            )
        stored_cases.save(draft, prepared)
        draft.write_table("arms.parquet", ledger.arms_table())
        found.adopt(draft, **fields)
    if changes and not goes_on:
        log.warning("The run has nothing left to do: %s.", _why_over(ledger))
    elif changes:
        _log_caveats(ledger, info.get("roster", {}).get("dropped", {}))
    return changes


def before_resuming(found: Folder, restored: PreparedJob, retry_failed: bool) -> list[str]:
    """Withdraw the rewards of a scorer that has changed, and if asked the skipped pulls. Say what that comes to."""
    changes, causes = of_scoring(found, restored, changes_since(found, restored).fixes)
    if not (changes or retry_failed):
        return []
    with found.lock(WRITER, wait=60), found.reporting_write_errors(), found.draft() as draft:
        prepared = stored_roster.follow(found, restored)
        revised = revise(found, draft, prepared, causes._replace(failures=retry_failed)).sentences
        if changes or revised:
            fields = _recorded(found.info(), batches_begun(found), changes + revised, causes) if changes else {}
            draft.write_table("arms.parquet", Ledger(draft, prepared).arms_table())
            found.adopt(draft, **describe(restored), **fields, status="interrupted")
    return changes + revised


def _recorded(info: dict[str, Any], batch: int, changes: list[str], causes: Causes) -> dict[str, Any]:
    record = {"batch": batch, "time": datetime.now(UTC).isoformat(timespec="seconds"), "changes": changes}
    return {"amendments": [*info.get("amendments", []), record | ({"revised": True} if causes.change_requests else {})]}


def _asked_before(info: dict[str, Any]) -> tuple[object, object]:
    asked = Asked.of(info["job"])
    return asked.find, asked.require


def _log_caveats(ledger: Ledger, dropped_before: dict[str, int]) -> None:
    prepared, bandit = ledger.prepared, ledger.bandit
    out = bandit.offered & ~bandit.alive
    if back := [arm for arm, is_out in zip(prepared.arms, out, strict=True) if is_out and arm in dropped_before]:
        log.warning("%s stays out, since the run had pruned or retired it. Give it a new name.", listed(back))
    if bandit.batch and (untold := [name for name in bandit.question.measures if name not in bandit.measures.designs]):
        log.warning("The results so far do not have %s. It counts from the next `tell` on.", listed(untold))
    if (bandit.sizes.batches or 0) > (prepared.job.most_batches() or limits.HORIZON):
        log.info("The count of `batches` starts again, so the run may take up to %s more.", prepared.job.batches)


def _check_can_go_on(ledger: Ledger) -> None:
    bandit, prepared = ledger.bandit, ledger.prepared
    low, high = bandit.tally[LOW].min(), bandit.tally[HIGH].max()
    if (bounds := prepared.job.bounds) and (low < bounds[0] or high > bounds[1]):
        raise InputError(f"its rewards range from {low:g} to {high:g}, outside {list(bounds)}. Set reward.range.")
    if not (bandit.alive & (ledger.open.kept if ledger.open and prepared.job.seeks_best else True)).any():
        left = listed([arm for arm in prepared.arms if arm not in prepared.dropped])
        raise InputError(f"no arm would be in play, since the run has permanently dropped {left}. Add an arm too.")


def _why_over(ledger: Ledger) -> str:
    return {
        "stop_at": "its stop_at is reached. To go on, make that stricter",
        "require": "every arm breaks a limit. To go on, loosen `require`, or add an arm",
        "baseline": "the arm that `find` compares with was retired. To go on, add it under a new name, and use that",
        "cases": "the arms that matter have been tried on every case",
        "budget": "its budget is spent. To go on, raise that too",
        "horizon": "its pulls or its batches are used up. To go on, raise `horizon` or `batches` too",
    }[ledger.bandit.ended_by]
