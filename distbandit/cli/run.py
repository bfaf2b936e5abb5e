"""`distbandit run`, `resume` and `amend`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from distbandit.cli.console import log, printable
from distbandit.cli.display import NO_GATE, running
from distbandit.cli.flags import Actors, Address, Engine, Gate, JobFile, Json, Out, Results, Reuse, Seed, new_folder
from distbandit.errors import InputError


def run(
    job: JobFile,
    out: Out = None,
    engine: Engine = "ray",
    address: Address = None,
    actors: Actors = None,
    seed: Seed = None,
    reuse: Reuse = None,
    resume: Annotated[bool, Option("--resume", help="If --out holds this job's run, go on with it.")] = False,
    as_json: Json = False,
    gate: Gate = False,
) -> None:
    """Run a job."""
    from distbandit.engine import run as driver

    if resume and not out:
        raise InputError("--resume needs --out, to find the run again.")
    start = driver.run_or_resume if resume else driver.run
    with running(new_folder(out, job), as_json, new=not resume, gate=gate) as folder:
        start(job, folder, engine, address=address, actors=actors, seed=seed, reuse=reuse)


def resume(
    folder: Results,
    engine: Engine = "ray",
    address: Address = None,
    actors: Actors = None,
    job: Annotated[Path | None, Option(metavar="FILE", help="The job file, if it has moved.")] = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Make the skipped pulls again.")] = False,
    as_json: Json = False,
    gate: Gate = False,
) -> None:
    """Go on after a crash or Ctrl-C."""
    from distbandit.engine import run as driver

    with running(folder, as_json, gate=gate) as found:
        if found.info()["kind"] == "study":
            if gate:
                raise InputError(NO_GATE)
            from distbandit.present.report.figures import write_figures
            from distbandit.study.run import recorded_study, run_study

            study = job or recorded_study(found)
            write_figures(run_study(study, found, engine, address=address, actors=actors))
        else:
            driver.resume(found, engine, address=address, actors=actors, job=job, retry_failed=retry_failed)


def amend(
    folder: Results,
    job: Annotated[Path | None, Option(metavar="FILE", help="The edited job.  [default: the run's job file]")] = None,
) -> None:
    """Apply an edited job to a run, and keep its results."""
    from distbandit.runs import amending
    from distbandit.store.folder import RECEIPT
    from distbandit.store.places import writing

    with writing(folder) as found:
        changes = amending.amend(found, job)
    said = printable("\n".join(f"- {change}" for change in changes))
    print(said or "The job is applied. Nothing that the run's results depend on has changed.")
    if changes and (info := found.info())["status"] != "finished":
        to_resume = "submit" if (found.path / RECEIPT).exists() else "resume"
        command = "ask" if info["kind"] == "by-hand" else to_resume
        log.info("The run is amended. `distbandit %s` goes on with it.", command)
