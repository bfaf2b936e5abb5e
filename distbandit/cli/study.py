"""`distbandit study`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from distbandit.cli.display import running
from distbandit.cli.flags import Actors, Address, Engine, Json, Out, Paths, Seed, new_folder, pairs


def study(
    file: Annotated[Path, Argument(metavar="STUDY", help="A study file, YAML or JSON.")],
    out: Out = None,
    engine: Engine = "ray",
    address: Address = None,
    actors: Actors = None,
    seed: Seed = None,
    paths: Paths = None,
    as_json: Json = False,
) -> None:
    """Compare policies on simulated arms.

    If --out holds a part of the study, only the rest is run.
    """
    from distbandit.present.report.figures import write_figures
    from distbandit.study.run import run_study

    with running(new_folder(out, file), as_json) as folder:
        write_figures(run_study(file, folder, engine, address=address, actors=actors, seed=seed, paths=pairs(paths)))
