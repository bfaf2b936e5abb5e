"""`distbandit submit`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from distbandit.cli.display import display
from distbandit.cli.flags import Actors, Json, Paths, Seed, pairs


def submit(
    job: Annotated[Path, Argument(metavar="JOB", help="A job or study file.")],
    out: Annotated[str, Option(metavar="DIR", help="Where the results come back to, or s3://BUCKET/NAME.")],
    cluster: Annotated[Path, Option(metavar="FILE", help="The file that `ray up` was given.")] = Path("cluster.yaml"),
    stop: Annotated[bool, Option("--stop", help="Stop the job, and fetch what it has.")] = False,
    actors: Actors = None,
    seed: Seed = None,
    paths: Paths = None,
    as_json: Json = False,
) -> None:
    """Run a job or study on a cluster, and fetch the results.

    The same command attaches to a running job, fetches a finished one or resumes a broken one.
    """
    from distbandit.store.places import is_address
    from distbandit.submit.to_folder import ToFolder
    from distbandit.submit.to_store import ToStore

    submission = (ToStore if is_address(out) else ToFolder)(job, cluster, out, seed, pairs(paths))
    code = submission.stop() if stop else submission.run(actors)
    if (as_json or code == 0) and submission.has_results():
        display(out, as_json)
    raise typer.Exit(code)
