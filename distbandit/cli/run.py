"""`distbandit run`, `resume` and `amend`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from distbandit.cli.console import log, printable
from distbandit.cli.display import running
from distbandit.cli.flags import Actors, Address, Engine, JobFile, Json, Out, Results, Seed, new_folder


def run(
    job: JobFile,
    out: Out = None,
    engine: Engine = "ray",
    address: Address = None,
    actors: Actors = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Run a job."""
    from distbandit.engine import run as driver

    with running(out := new_folder(out, job), as_json):
        driver.run(job, out, engine, address=address, actors=actors, seed=seed)


def resume(
    folder: Results,
    engine: Engine = "ray",
    address: Address = None,
    actors: Actors = None,
    job: Annotated[Path | None, Option(metavar="FILE", help="The job file, if it has moved.")] = None,
    as_json: Json = False,
) -> None:
    """Go on after a crash or Ctrl-C."""
    from distbandit.engine import run as driver
    from distbandit.results.folder import Folder

    with running(folder, as_json):
        if Folder(folder).info()["kind"] == "study":
            from distbandit.report.figures import write_figures
            from distbandit.study.run import recorded_study, run_study

            study = job or recorded_study(Folder(folder))
            write_figures(run_study(study, folder, engine, address=address, actors=actors))
        else:
            driver.resume(folder, engine, address=address, actors=actors, job=job)


def amend(
    folder: Results,
    job: Annotated[Path | None, Option(metavar="FILE", help="The edited job.  [default: the run's job file]")] = None,
) -> None:
    """Apply an edited job to a run, and keep its results."""
    from distbandit.results import amending
    from distbandit.results.folder import TICKET, Folder

    changes = amending.amend(folder, job)
    print(printable("\n".join(f"- {change}" for change in changes)) or "The job is as it was, so nothing changes.")
    if changes and (info := Folder(folder).info())["status"] != "finished":
        command = "ask" if info["kind"] == "by-hand" else "submit" if (folder / TICKET).exists() else "resume"
        log.info("The run is amended. `distbandit %s` goes on with it.", command)
