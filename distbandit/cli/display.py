"""Printing results."""

import json
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from distbandit.cli.console import log, printable, stdout_to_stderr
from distbandit.errors import InputError, RunError, shorten

if TYPE_CHECKING:
    import pandas as pd

    from distbandit.runs.result import Result, StudyResult
    from distbandit.store.folder import Folder

MOST_ROWS, MEASURES_ACROSS = 30, 2
NO_GATE = "--gate reads the answer of one run, and this is a study."
TEXT_COLUMNS = ("arm", "label", "instance", "policy", "run", "kind", "status", "answer")


@contextmanager
def running(place: str, as_json: bool, new: bool = False, gate: bool = False) -> Iterator["Folder"]:
    """Keep standard output for the results, whatever an oracle prints, and show them however the run ends."""
    from distbandit.store.places import writing

    again, folder = f"Go on with: distbandit resume {shlex.quote(place)}", None
    try:
        with stdout_to_stderr(), writing(place, new) as folder:
            yield folder
    except (KeyboardInterrupt, RunError) as error:
        if folder and (folder.path / "run.json").exists() and not folder.is_written_elsewhere:
            if isinstance(error, KeyboardInterrupt):
                log.warning("Interrupted. %s", again)
            error.add_note(again)
            if as_json:
                display(folder, as_json)
        raise
    result = display(folder, as_json)
    log.info("Results are in %s", place)
    if gate:
        sys.exit(gate_code(result))


def display(folder: "str | Folder", as_json: bool, top: int = 10) -> "Result | StudyResult":
    """Print a run's leaderboard and answer, or a study's summary."""
    from distbandit.runs.result import load
    from distbandit.store.places import glancing

    result: Result | StudyResult = load(glancing(folder))
    if as_json:
        print(json.dumps(result.summary()))
    else:
        print_result(result, top)
    return result


def print_result(result: "Result | StudyResult", top: int) -> None:
    from distbandit.present import wording
    from distbandit.present.activity import activity
    from distbandit.present.decision import decide
    from distbandit.present.leaderboard import Leaderboard, not_begun
    from distbandit.runs.result import StudyResult

    if isinstance(result, StudyResult):
        print_table(wording.study_table(result.table, result.info))
        print(f"\nThe study is {result.status}, with {wording.count(len(result.runs), 'run', 'runs')}.")
    elif result.arms.empty:
        print(not_begun(result))
    else:
        board = Leaderboard(result)
        # With a control, the lift's interval is the one that matters, and a terminal has no room for both.
        print_table(board.text(top) if board.verdict.control is None else board.text(top).drop(columns="95% interval"))
        if len(result.arms) > top:
            print(f"... and {wording.count(len(result.arms) - top, 'more arm', 'more arms')}")
        _print_measures(board.measures_text(top))
        print("", *map(printable, decide(board).sentences), sep="\n")
        if doing := activity(result):
            print("", *map(printable, doing), sep="\n")


def gate_code(result: "Result | StudyResult") -> int:
    from distbandit.present.gate import gate
    from distbandit.runs.result import StudyResult

    if isinstance(result, StudyResult):
        raise InputError(NO_GATE)
    return gate(result)


def _print_measures(table: "pd.DataFrame") -> None:
    """Print a few measures beside the arms at a time, so that no line is too long for a terminal."""
    for first in range(1, len(table.columns), MEASURES_ACROSS):
        print()
        print_table(table[["arm", *table.columns[first : first + MEASURES_ACROSS]]])


def print_table(frame: "pd.DataFrame") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in frame.columns:
        table.add_column(
            Text(printable(name)),
            justify="left" if name in TEXT_COLUMNS else "right",
            no_wrap=name not in TEXT_COLUMNS,
            overflow="fold",
        )
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(shorten(printable(" ".join(str(cell).split())), 60)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
