"""`start`, `ask`, `tell` and its undoing, each one whole step on a results folder."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from distbandit.by_hand import splits
from distbandit.by_hand.exports import Columns
from distbandit.by_hand.recipients import Recipients
from distbandit.by_hand.telling import Recorded, record
from distbandit.core.diagnostics import DRIFTS
from distbandit.core.prepared import PreparedJob, prepare
from distbandit.errors import InputError
from distbandit.present import finding
from distbandit.present.leaderboard import Leaderboard
from distbandit.reading.blocks import parse
from distbandit.reading.tables import Dialect
from distbandit.reading.tables.writing import save_csv, to_csv
from distbandit.runs import stored_roster
from distbandit.runs.identity import describe, warn_if_edited
from distbandit.runs.ledger import Ledger
from distbandit.runs.result import Result
from distbandit.spec.job import Job, JobSource
from distbandit.spec.options import dump
from distbandit.store.folder import Folder
from distbandit.store.places import Place, writing
from distbandit.store.schemas import BATCHES

log = logging.getLogger("distbandit")
UNDO = "undo.parquet"  # The batches as they were before the last file. It counts only if it is one `tell` behind.


def start(job: JobSource, out: Place, seed: int | None = None) -> None:
    """Make the folder. It keeps the arms itself, and needs neither the job file nor a worker again."""
    prepared = prepare(job, seed)
    prepared = prepared.by_hand(drift=prepared.expects_drift)
    with writing(out, new=True) as folder, folder.create("by-hand", **describe(prepared)):
        Ledger(folder, prepared).save()


@contextmanager
def _editing(folder: Folder, file: str = "batches.parquet") -> Iterator[Ledger]:
    """Give the ledger that a folder has in this file, and save it as its own unless the block raises."""
    if folder.info()["kind"] != "by-hand":
        raise InputError(f"{folder} was not made by `distbandit start`, so `ask` and `tell` do not work on it.")
    with folder.lock(wait=5):
        prepared = _recorded_job(folder)
        ledger = Ledger(folder, stored_roster.follow(folder, prepared), file)
        with folder.reporting_write_errors():
            yield ledger
            ledger.save()
            folder.update(status="running" if ledger.ask() else "finished", job=dump(prepared.job))
    if ledger.misses_drift:
        log.warning("%s Add that to the job, and apply it with `distbandit amend`.", DRIFTS)


def _recorded_job(folder: Folder) -> PreparedJob:
    """Take `reward.range` alone from the job file, if that is still there and is the same job."""
    job = parse(Job, folder.info()["job"], folder.path)
    if (edited := warn_if_edited(folder)) and edited.job.reward.range != job.reward.range:
        log.info("reward.range is now %s, as in %s.", list(edited.job.reward.range or ()) or "unset", edited.source)
        job = job.model_copy(update={"reward": edited.job.reward})
    return prepare(job)


def ask(
    place: Place,
    recipients: Path | None = None,
    column: str | None = None,
    dialect: Dialect | None = None,
    size: int | None = None,
    skip_drawn: bool = False,
    out: Path | None = None,
) -> tuple[list[str], list[list[object]]]:
    """Give the open batch as a header and rows: one an arm, or one for each recipient that it takes.

    They are written to `out` too, and if that fails, nothing has changed.
    """
    with writing(place) as folder, _editing(folder) as ledger:
        handed_out = (ledger.open.number, ledger.open.asked) if ledger.open else None
        if ledger.is_stale:
            log.info(
                "Batch %d is planned anew. If you have sent it already, tell its results as usual.", ledger.bandit.batch
            )
            ledger.cut_short()
        people = Recipients(ledger, recipients, column, dialect, skip_drawn) if recipients and ledger.ask() else None
        if people and size is None and ledger.prepared.job.batch_size:
            size = len(people)
        is_planned = ledger.open and ledger.open.asked.sum() == size
        batch, arms = ledger.ask(None if is_planned else size), ledger.prepared.arms
        if handed_out and not (batch and np.array_equal(batch.asked, handed_out[1])):
            splits.remember(ledger, *handed_out)
        header, rows = ["arm", "pulls"], list[list[object]]()
        if batch is None:
            log.warning("The run is finished, so there is nothing to ask. See `distbandit show`.")
        else:
            cut = ", which are all that the horizon has left" if size and batch.asked.sum() < size else ""
            log.info("Batch %d has %s pulls%s.", batch.number, f"{batch.asked.sum():,}", cut)
            rows = [[arm, int(pulls)] for arm, pulls in zip(arms, batch.asked, strict=True) if pulls]
            if people:
                header, rows = people.assign(batch)
        if out:
            save_csv(out, to_csv(header, rows))
        if people:
            people.remember()
    if folder.info()["job"].get("require"):
        log.info("%s", finding.limits(Leaderboard(Result(folder))))
    return header, rows


def tell(
    place: Place,
    file: Path,
    columns: Columns,
    number: int | None = None,
    again: bool = False,
    replace: bool = False,
    cumulative: bool = False,
) -> Recorded | None:
    """Record a file, whole or not at all: as the open batch, or as late results or HISTORY if `number` says so.

    With `replace`, it takes the place of all that a batch was told: by default, the last one.
    """
    with writing(place) as folder, _editing(folder) as ledger:
        if told := record(ledger, file, columns, number, again, replace, cumulative):
            folder.write_table(UNDO, folder.read_table("batches.parquet", BATCHES))
            ledger.notes |= {
                "tells": ledger.notes.get("tells", 0) + 1,
                "last_told": f"{file.name}, told {told.occasion}",
            }
    return told


def undo(place: Place) -> str:
    """Put the run back as it was before the last file was told, and say which that was."""
    with writing(place) as folder, _editing(folder, UNDO) as ledger:
        undone = Ledger(folder, ledger.prepared)
        if undone.notes.get("tells") != ledger.notes.get("tells", 0) + 1:
            raise InputError(
                f"{folder} has no file to take back. Only the last one that was told can be, and only once. To correct"
                " an earlier batch, tell it with --replace and --batch."
            )
        ledger.notes["splits"] = undone.notes.get("splits", {})
        if undone.open:
            splits.remember(ledger, undone.open.number, undone.open.asked)
    return str(undone.notes["last_told"])
