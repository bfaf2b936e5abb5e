"""Printing results."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from distbandit.cli.console import printable
from distbandit.errors import shorten

if TYPE_CHECKING:
    import pandas as pd

TEXT_COLUMNS = ("arm", "label", "instance", "policy")


def display(folder: Path, as_json: bool, top: int = 10) -> None:
    """Print a run's leaderboard and answer, or a study's summary."""
    from distbandit.results import wording
    from distbandit.results.result import StudyResult, load

    result = load(folder)
    if as_json:
        print(json.dumps(result.summary()))
    elif isinstance(result, StudyResult):
        print_table(wording.study_table(result))
        print(f"\nThe study is {result.status}, with {wording.count(len(result.runs), 'run', 'runs')}.")
    else:
        print_table(wording.leaderboard(result, top))
        if len(result.arms) > top:
            print(f"... and {wording.count(len(result.arms) - top, 'more arm', 'more arms')}")
        print(f"\n{printable(wording.answer(result))}")


def print_table(frame: "pd.DataFrame") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in frame.columns:
        table.add_column(
            name, justify="left" if name in TEXT_COLUMNS else "right", no_wrap=name not in TEXT_COLUMNS, overflow="fold"
        )
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(shorten(printable(" ".join(str(cell).split())), 60)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)
