"""`run` and `resume`: own the results folder, start a coordinator and watch it."""

import logging
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import cloudpickle

from distbandit.core.diagnostics import DRIFTS
from distbandit.core.prepared import PreparedJob, prepare
from distbandit.engine.coordinator import Coordinator
from distbandit.engine.inline import InlinePool, needs_process
from distbandit.engine.inline_or_ray import Engine, choose
from distbandit.engine.interrupts import GRACE_ON_STOP, Interrupts
from distbandit.engine.progress import progress
from distbandit.engine.protocol import ActorLost, Setup
from distbandit.errors import InputError, RunError
from distbandit.runs import stored_roster
from distbandit.runs.amending import before_resuming
from distbandit.runs.identity import describe, refuse_another_job, restore, warn_if_edited
from distbandit.runs.reuse import lookup
from distbandit.runs.reuse.lookup import Lookup
from distbandit.runs.revising import has_skipped
from distbandit.runs.underway import Underway
from distbandit.spec.job import JobSource
from distbandit.spec.params import Described
from distbandit.store.folder import WRITER, Folder
from distbandit.store.places import writing
from distbandit.store.schemas import pulls_journal

if TYPE_CHECKING:
    from distbandit.engine.on_ray.remote_coordinator import RemoteCoordinator
    from distbandit.runs.result import Result

log = logging.getLogger("distbandit")
COORDINATORS = 4  # How many are started before a run gives up.


def run(
    job: JobSource,
    out: str | os.PathLike[str] | None = None,
    engine: str = "ray",
    *,
    address: str | None = None,
    actors: int | None = None,
    seed: int | None = None,
    reuse: Any = None,
) -> "Result":
    """Run a job, given as a path, a dict or a `Job`, and write its results to `out`, a new folder or s3:// address.

    Without `out`, a real oracle's results go to a temporary folder, `Result.folder`, and simulated ones are not kept.
    `reuse` takes the place of the job's own.
    """
    chosen, prepared = choose(engine, address, actors), prepare(job, seed, reuse=reuse)
    if prepared.job.cases:
        log.info("%s", prepared.job.cases.summary)
    setup = make_setup(prepared, chosen)
    with (
        writing(tempfile.mkdtemp(prefix="distbandit-") if out is None else out, new=True) as folder,
        lookup.for_a_new_run(prepared, str(folder)) as found,
    ):
        if out is None and prepared.oracle:
            log.warning("No `out` was given, so the pulls are kept in %s", folder)
        fields = describe(found.prepared) | ({"reuse": prepared.job.reuse} if reuse else {})
        with folder.create("run", **fields), folder.tracking(new=True):
            _drive(folder, found, setup, chosen)
    result = _load(folder, prepared)
    if out is None and prepared.instance:
        _ = result.pulls  # Read while there is a folder.
        shutil.rmtree(folder.path)
    return result


def resume(
    folder: str | os.PathLike[str],
    engine: str = "ray",
    *,
    address: str | None = None,
    actors: int | None = None,
    job: JobSource | None = None,
    retry_failed: bool = False,
) -> "Result":
    """Go on with a run that was interrupted or failed. `job` is needed if it moved, or holds a plain function.

    `retry_failed` makes the skipped pulls again, of a finished run too.
    """
    chosen = choose(engine, address, actors)
    with writing(folder) as found:
        if (kind := found.info()["kind"]) != "run":
            way = "`distbandit ask` and `tell`" if kind == "by-hand" else "`distbandit.run_study`"
            raise InputError(f"{found} holds a {'run by hand' if kind == 'by-hand' else kind}. Go on with {way}.")
        with found.lock():
            found.settle()
            if found.info()["status"] == "finished" and not (retry_failed and has_skipped(found)):
                log.info(
                    "The run is finished%s, so there is nothing to resume.",
                    " with no pull skipped" if retry_failed else "",
                )
                prepared = warn_if_edited(found, job)
            else:
                _go_on(found, prepared := restore(found, job), chosen, retry_failed)
    return _load(found, prepared)


def run_or_resume(
    job: JobSource,
    out: str | os.PathLike[str],
    engine: str = "ray",
    *,
    address: str | None = None,
    actors: int | None = None,
    seed: int | None = None,
    reuse: Any = None,
) -> "Result":
    """Start the run or go on with it, so that the same command can be given any number of times."""
    with writing(out) as folder:
        if not (folder.path / "run.json").exists():
            return run(job, folder, engine, address=address, actors=actors, seed=seed, reuse=reuse)
        refuse_another_job(folder, job, seed)
        return resume(folder, engine, address=address, actors=actors, job=job)


def _go_on(folder: Folder, restored: PreparedJob, engine: Engine, retry_failed: bool) -> None:
    prepared = stored_roster.follow(folder, restored)
    setup = make_setup(prepared, engine)
    for change in before_resuming(folder, restored, retry_failed and prepared.oracle is not None):
        log.info("- %s", change)
    with lookup.for_a_resume(prepared, folder) as found, folder.tracking(**describe(restored)):
        _drive(folder, found, setup, engine)


def _load(folder: Folder, prepared: PreparedJob | None) -> "Result":
    from distbandit.runs.result import Result  # pandas is slow to import, and not needed before the end.

    if (result := Result(folder, prepared.job.arms if prepared else None))._misses_drift:
        log.warning("%s", DRIFTS)
    return result


def make_setup(prepared: PreparedJob, engine: Engine) -> Setup | None:
    """Check a job's worker, and gather what its actors need. The run's id, and a reused run's seed, come later."""
    job = prepared.job
    environment = prepared.environment(local=not (engine.address and job.pip))
    if prepared.oracle is None:
        return None
    arms, oracle, objects = job.arms or {}, b"", b""
    try:
        if not engine.inline or needs_process(prepared):
            own = {arm: params.own for arm, params in arms.items() if isinstance(params, Described)}
            oracle, objects = cloudpickle.dumps(prepared.oracle), cloudpickle.dumps(own) if own else b""
            arms = arms | {arm: dict(arms[arm]) for arm in own}
    except Exception as error:
        raise InputError(
            f"the oracle cannot be sent to another process ({error}). Build such things in a class's __init__."
        ) from None
    return Setup(
        oracle=oracle,
        import_path=[os.path.abspath(entry) for entry in sys.path],
        environment=environment,
        secrets=prepared.secrets,
        arms=arms,
        objects=objects,
        seed=prepared.seed,
        run="",
        bounds=job.bounds,
        concurrency=job.execution.concurrency,
        timeout=prepared.timeout,
        checks_costs=not job.budget and job.reward.if_failed is None,  # Either would hide a failed pull's cause.
    )


def _drive(folder: Folder, found: Lookup, setup: Setup | None, engine: Engine) -> None:
    prepared = found.prepared
    for sentence in found.sentences:
        log.log(logging.INFO if found.parts else logging.WARNING, "%s", sentence)
    if prepared.has_pulls:
        _ = prepared.keys  # The coordinator may be in a process that cannot read the oracle's source.
    setup = replace(setup, run=_run_id(folder), seed=prepared.seed) if setup else None
    with Interrupts(folder) as interrupts, _folding(folder, prepared):
        if engine.inline:
            coordinator = Coordinator(folder, prepared, InlinePool(prepared, setup), found.parts)
            finished = _watch(coordinator, prepared, interrupts)
        else:
            finished = _on_ray(folder, found, setup, engine, interrupts)
    if not finished:
        raise KeyboardInterrupt


def _run_id(folder: Folder) -> str:
    """Once cases or scores have changed, a pull is another request, and must not have the same idempotency key."""
    info = folder.info()
    revisions = sum("revised" in amendment for amendment in info.get("amendments", ()))
    return f"{info['id']}r{revisions}" if revisions else str(info["id"])


@contextmanager
def _folding(folder: Folder, prepared: PreparedJob) -> Iterator[None]:
    """Write `pulls.parquet` at the end, however the run ends."""

    def fold() -> None:
        Underway.remove(folder)
        if prepared.has_pulls and (folder.path / "batches.parquet").exists():
            with folder.lock(WRITER, wait=60):
                pulls_journal(folder).fold()

    try:
        yield
    except BaseException:
        with suppress(OSError, InputError):  # The journal still holds every pull.
            fold()
        raise
    fold()


def _on_ray(folder: Folder, found: Lookup, setup: Setup | None, engine: Engine, interrupts: Interrupts) -> bool:
    from distbandit.engine.on_ray.connection import connect, warn_if_temporary
    from distbandit.engine.on_ray.nodes import check_room
    from distbandit.engine.on_ray.remote_coordinator import RemoteCoordinator

    prepared = found.prepared
    with connect(engine.address) as embedded:
        actors = engine.actors or prepared.job.execution.actors
        if warning := check_room(prepared.job.execution.needs, actors):
            log.warning("%s", warning)
        warn_if_temporary(folder.path)
        for attempt in range(1, COORDINATORS + 1):
            if interrupts.count:
                return False
            with closing(
                RemoteCoordinator(folder, found, setup, actors, [] if embedded else prepared.job.pip)
            ) as coordinator:
                try:
                    return _watch(coordinator, prepared, interrupts)
                except ActorLost as error:
                    lost = error
                    if attempt < COORDINATORS and not interrupts.count:
                        log.warning("The coordinator was lost: %s. A new one resumes from the results folder.", error)
        raise RunError(f"the coordinator was lost {COORDINATORS} times: {lost}")


def _watch(coordinator: "Coordinator | RemoteCoordinator", prepared: PreparedJob, interrupts: Interrupts) -> bool:
    """Run a coordinator on another thread, while this one shows its progress and passes signals on."""
    outcome: Future[bool] = Future()

    def work() -> None:
        try:
            outcome.set_result(coordinator.run())
        except BaseException as error:
            outcome.set_exception(error)

    heard = 0
    with progress(prepared.most_pulls, "pulls") as show:
        threading.Thread(target=work, daemon=True).start()
        while True:
            over = wait([outcome], timeout=0.25).done
            status = coordinator.status()
            show(status.pulls, f"batch {status.batch}")
            for note in status.notes:
                log.warning("%s", note)
            if over:
                return outcome.result()
            if interrupts.count > heard:
                heard = interrupts.count
                if heard == 1 and prepared.oracle:
                    log.warning(
                        "Stopping. Calls in flight get %g s to finish; Ctrl-C again abandons them.", GRACE_ON_STOP
                    )
                coordinator.stop(GRACE_ON_STOP if heard == 1 else 0)
