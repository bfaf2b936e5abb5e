"""`distbandit submit`."""

import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from distbandit.cli.console import printable
from distbandit.cli.display import display
from distbandit.cli.flags import Actors, Json, Paths, Seed, pairs
from distbandit.errors import InputError

CLUSTER = Path("cluster.yaml")


def submit(
    job: Annotated[Path, Argument(metavar="JOB", help="A job or study file.")],
    out: Annotated[
        str,
        Option(metavar="DIR", help="s3://BUCKET/NAME, or where results come back to. With --address, the head's path."),
    ],
    cluster: Annotated[
        Path | None, Option(metavar="FILE", help="The file that `ray up` was given.  [default: cluster.yaml]")
    ] = None,
    address: Annotated[
        str | None, Option(metavar="URL", help="Or any Ray's Jobs API, http://HOST:8265.  [default: RAY_ADDRESS]")
    ] = None,
    stop: Annotated[bool, Option("--stop", help="Stop the job, and show what it has.")] = False,
    actors: Actors = None,
    seed: Seed = None,
    paths: Paths = None,
    as_json: Json = False,
) -> None:
    """Run a job or study on a cluster.

    The same command attaches to a running job, shows a finished one or resumes an interrupted one.
    """
    from distbandit.store.places import is_address
    from distbandit.submit.head import Address, Head
    from distbandit.submit.in_place import InPlace
    from distbandit.submit.to_folder import ToFolder

    submission: InPlace | ToFolder
    if url := _jobs_address(address, cluster):
        submission = InPlace(job, Address(url), out, seed, pairs(paths))
    elif is_address(out):
        submission = InPlace(job, Head(cluster or CLUSTER), out, seed, pairs(paths))
    else:
        submission = ToFolder(job, cluster or CLUSTER, out, seed, pairs(paths))
    code = submission.stop() if stop else submission.run(actors)
    if as_json or code == 0:
        if submission.has_results():
            display(out, as_json)
        elif submission.answer:
            print(printable(submission.answer["json" if as_json else "text"]), end="")
    raise typer.Exit(code)


def _jobs_address(address: str | None, cluster: Path | None) -> str | None:
    """Give the address to use, or None for a cluster's file. The variables are read in Ray's order."""
    if address is not None and cluster:
        raise InputError("give --address or --cluster, not both.")
    if address == "":
        raise InputError("--address is empty. Give that of a Jobs API, such as http://HOST:8265.")
    if address or cluster or CLUSTER.exists():
        return address
    for name in ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"):
        if os.environ.get(name, "").lower().startswith(("http://", "https://")):
            return os.environ[name]
    raise InputError(
        f"there is no {CLUSTER} here. Give the file for `ray up` with --cluster, or --address http://HOST:8265."
    )
