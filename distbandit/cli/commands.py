"""The `distbandit` command, put together from the commands of each driver."""

from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

from distbandit.cli import by_hand, init, plan, results, run, study, submit

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"distbandit {version('distbandit')}")
        raise typer.Exit


@app.callback()
def _main(version: Annotated[bool, Option("--version", callback=_version, help="Show the version.")] = False) -> None:
    """Multi-armed bandits in a few parallel batches, on Ray."""


COMMANDS: list[Callable[..., None]] = [init.init, run.run, run.resume, run.amend, results.show, results.list_runs]
COMMANDS += [results.report, plan.plan, study.study, submit.submit, by_hand.start]
COMMANDS += [by_hand.ask, by_hand.tell, init.schema]
for command in COMMANDS:
    app.command("list" if command is results.list_runs else None)(command)
