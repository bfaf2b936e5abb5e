"""What a folder keeps of its job, and the one check that a job is still the same one."""

import json
import logging
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from distbandit.core.prepared import PreparedJob, prepare
from distbandit.errors import InputError
from distbandit.reading.blocks import parse
from distbandit.reading.tables.numerals import readings
from distbandit.runs import stored_roster
from distbandit.runs.differences import ARM_NAMES, TRUE_MEANS, Difference, differences, with_if_failed
from distbandit.spec.job import Job, JobSource, read_job
from distbandit.spec.options import dump, plain_data
from distbandit.spec.params import Described, needs_the_job, own_params, read_alike
from distbandit.spec.secrets import MARK, hidden
from distbandit.spec.worker import Oracle
from distbandit.store.folder import Folder

log = logging.getLogger("distbandit")
MAY_CHANGE = ("execution", "env", "pip", "units", "reuse", "reward.range")
ADDED_SINCE = dict.fromkeys(("budget", "cases", "batch_size", "drift", "control", "min_share"))  # Not in format 1.
ADDED_SINCE |= {"cases.sample": False, "find": None, "require": None}  # Not in format 2.


def describe(prepared: PreparedJob) -> dict[str, Any]:
    """Give the fields of `run.json` that say what was run."""
    return {
        "job": dump(prepared.job),
        "job_file": str(prepared.source.absolute()) if prepared.source else None,
        "identity": identity(prepared.job) | {"data": prepared.instance.digest() if prepared.instance else None},
        "objects": any(map(needs_the_job, (prepared.job.arms or {}).values())),
        "cases": len(prepared.cases.ids) if prepared.cases else None,
        "code": {"calls": prepared.keys.code, "score": prepared.keys.scorer} if prepared.oracle else None,
    }


def identity(job: Job) -> dict[str, Any]:
    """Give the parts of a job that its results depend on, but for its arms. Files may move, so paths are left out."""
    written, cases = dump(job, lambda path: "..."), job.cases
    written["cases"] = {"count": len(cases.ids), "repeats": cases.repeats, "digest": cases.digest} if cases else None
    written["cases.sample"] = cases is not None and cases.is_sample
    written["drift"] = job.drift or None
    return {key: value for key, value in written.items() if key not in (*MAY_CHANGE, "arms", "grid", "exclude")}


def job_of(info: dict[str, Any]) -> dict[str, Any]:
    """Give the identity of the job that a `run.json` records, with its arms."""
    return dict(info["identity"], arms=info["job"]["arms"])


class Comparison(NamedTuple):
    """What stands between a recorded run and a job."""

    obstacles: list[Difference]  # These make it another job. The most telling is first.
    fixes: list[Difference]  # These are to a real oracle's options, such as a service's address.
    free: list[Difference]


def compare(recorded: dict[str, Any], now: dict[str, Any], job: Job) -> Comparison:
    """Check that `job` is the same job. `recorded` and `now` are each as `job_of` gives them."""
    oracle = job.worker.options if job.worker and isinstance(job.worker.options, Oracle) else None
    known = oracle.secrets() if oracle else []  # Formats 1 and 2 kept some secrets.
    old, new = (
        {ARM_NAMES: list(each.get("arms") or ())} | ADDED_SINCE | hidden(each, known) for each in (recorded, now)
    )
    found = Comparison([], [], [])
    for change in differences(with_if_failed(old), new):
        if ".".join(change.path[:2]) in MAY_CHANGE:
            found.free.append(change)
        else:
            is_fix = oracle is not None and change.path[0] == "worker" and change.path[1:] not in ((), ("name",))
            is_fix = is_fix or (change.path[0] == "arms" and read_alike(change.was, change.now))
            (found.fixes if is_fix else found.obstacles).append(change)
    found.obstacles.sort(key=lambda change: change.path not in (("worker",), ("worker", "name")))
    return found


def changes_since(folder: Folder, prepared: PreparedJob) -> Comparison:
    """Check a job against a folder. Simulated arms are not in the job, so they are set against its roster."""
    recorded, now = job_of(folder.info()), job_of(describe(prepared))
    if (
        prepared.instance
        and recorded["data"] not in (None, now["data"])
        and (roster := stored_roster.recorded(folder)).arms
    ):
        was = {arm: params["mean"] for arm, params in roster.arms.items() if arm not in roster.dropped}
        means = dict(zip(prepared.arms, prepared.instance.means.tolist(), strict=True))
        # The last bit of a mean may differ between machines.
        moved = {arm: was[arm] for arm in was if abs(was[arm] - means.get(arm, was[arm])) > 1e-12 * abs(was[arm])}
        recorded = {ARM_NAMES: list(was), TRUE_MEANS: moved} | recorded
        now |= {ARM_NAMES: prepared.arms, TRUE_MEANS: means}
    return compare(recorded, now, prepared.job)


def edited_job(folder: Folder, source: JobSource | None = None, file_needed: bool = False) -> PreparedJob:
    """Load a folder's job as it is now: from `source`, else its job file if that is still there, else `run.json`."""
    info = folder.info()
    if source is None and (source := job_file(folder)) is None and file_needed:
        raise InputError(f"{folder}: its job file cannot be found, so give the edited job with --job.")
    if source is None and info["kind"] == "run" and MARK in json.dumps(info["job"]):
        raise InputError(f"{folder}: a secret in the job was not recorded. Give the job file again, with --job.")
    if source is None and info["kind"] == "run" and info.get("objects"):
        raise InputError(
            f"{folder}: its params are Python objects, of which it keeps only a description. Pass the job again:"
            " distbandit.resume(folder, job=job)"
        )
    try:
        job = read_job(source) if source is not None else parse(Job, info["job"], folder.path)
    except InputError as error:
        if file_needed:
            raise
        raise InputError(f"{folder}: its job cannot be loaded, so give it with --job.\n{error}") from None
    if job.seed not in (None, info["job"]["seed"]):
        log.info("The run keeps its seed, %d, and ignores the job's.", info["job"]["seed"])
    if not info.get("objects"):
        job = _with_objects_as_recorded(job, info["job"])
    job = _with_numbers_as_recorded(job, info["job"]["arms"] or {})
    prepared = prepare(job, info["job"]["seed"], Path(source) if isinstance(source, str | Path) else None)
    return prepared.by_hand(drift=bool(info["job"].get("drift"))) if info["kind"] == "by-hand" else prepared


def job_file(folder: Folder) -> str | None:
    file: str | None = folder.info()["job_file"]
    return file if file and Path(file).is_file() else None


def _with_objects_as_recorded(job: Job, recorded: dict[str, Any]) -> Job:
    """Formats 1 and 2 gave the oracle a tuple as a list, and numbered it in a grid's names. Such a run goes on so."""
    old, given = recorded["arms"] or {}, job.arms or {}
    if not (any(map(needs_the_job, given.values())) and (job.grid or list(old) == list(given))):
        return job
    with suppress(ValueError):
        arms = dict(zip(old, (plain_data(own_params(params)) for params in given.values()), strict=True))
        if hidden(dump(job) | {"arms": arms})["arms"] == hidden(recorded)["arms"]:
            return job.model_copy(update={"arms": arms, "grid": recorded.get("grid")})
    return job


def _with_numbers_as_recorded(job: Job, recorded: dict[str, dict[str, Any]]) -> Job:
    """Format 1 read a table's 3.10 as 3.1. A run that has called its oracle with that goes on so."""

    def kept(was: Any, now: Any) -> Any:
        return was if isinstance(was, float) and isinstance(now, str) and readings(now).get(".") == was else now

    if not job.arms:
        return job
    arms = {
        arm: params
        if isinstance(params, Described)
        else {key: kept(recorded.get(arm, {}).get(key), value) for key, value in params.items()}
        for arm, params in job.arms.items()
    }
    return job.model_copy(update={"arms": arms})


def way_to_amend(folder: Folder, source: object = None) -> str:
    given = f" --job {shlex.quote(str(source))}" if isinstance(source, str | Path) else ""
    return f"`distbandit amend {shlex.quote(str(folder))}{given}`"


def warn_if_edited(folder: Folder, source: JobSource | None = None) -> PreparedJob | None:
    """Say so if a job has changes that a command does not follow. Give the job if it has none."""
    if source is None and not job_file(folder):
        return None
    try:
        obstacles, fixes, _ = changes_since(folder, edited := edited_job(folder, source, file_needed=True))
    except InputError as error:
        log.warning("The run keeps its recorded job, since the job file cannot be read: %s", error)
        return None
    if changes := obstacles or fixes or scorer_edits(folder, edited):
        more = f", and {len(changes) - 1} more" if len(changes) > 1 else ""
        message = "The job has changed (%s%s), but the run keeps its recorded job. To apply the change: %s"
        log.warning(message, changes[0], more, way_to_amend(folder, source))
    return None if changes else edited


def refuse_another_job(folder: Folder, source: JobSource, seed: int | None) -> None:
    """Keep a run's answer from passing for that of a job which it never ran. `restore` checks one that goes on."""
    info = folder.info()
    if info["kind"] != "run":
        return
    changes: list[object] = [] if seed in (None, info["job"]["seed"]) else [f"its seed is {info['job']['seed']}"]
    if info["status"] == "finished":
        obstacles, fixes, _ = changes_since(folder, edited := edited_job(folder, source, file_needed=True))
        changes += [*obstacles, *fixes, *scorer_edits(folder, edited)]
        warn_if_code_edited(folder, edited)
    if changes:
        raise InputError(
            f"{folder} belongs to another job: {changes[0]}. Choose another --out, or apply a change to the job with"
            f" {way_to_amend(folder, source)}."
        )


def scorer_edits(folder: Folder, prepared: PreparedJob) -> list[str]:
    """Say so if the scorer is another than the folder records, as after an edit to its code."""
    recorded = (folder.info().get("code") or {}).get("score")
    return ["the scorer has changed"] if prepared.oracle and recorded not in (None, prepared.keys.scorer) else []


def warn_if_code_edited(folder: Folder, prepared: PreparedJob) -> None:
    if prepared.oracle and (folder.info().get("code") or {}).get("calls") not in (None, prepared.keys.code):
        log.warning("The oracle's code has changed. Its old and new rewards are counted together.")


def restore(folder: Folder, source: JobSource | None = None) -> PreparedJob:
    """Load the job of a run that is to go on, which has to be the same job."""
    obstacles, fixes, _ = changes_since(folder, prepared := edited_job(folder, source))
    if obstacles:
        raise InputError(
            f"{folder} cannot go on, because its job has changed: {obstacles[0]}. Apply the change with"
            f" {way_to_amend(folder, source)}, or undo it, or give the original with --job."
        )
    if fixes and source is None:
        if all(prepared.only_scores(change.path) for change in fixes):
            raise InputError(f"{folder} cannot go on, because {fixes[0]}. Apply that with {way_to_amend(folder)}.")
        raise InputError(
            f"{folder}: its oracle has changed: {fixes[0]}. If that is a fix, and old and new rewards can be"
            f" counted together, confirm it with --job {shlex.quote(str(prepared.source))}"
        )
    for change in (change for change in fixes if not prepared.only_scores(change.path)):
        log.warning("Going on with the corrected oracle: %s.", change)
    if not fixes:
        warn_if_code_edited(folder, prepared)
    return prepared
