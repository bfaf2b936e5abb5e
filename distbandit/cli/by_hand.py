"""`distbandit start`, `ask` and `tell`."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from distbandit.cli.console import log, printable
from distbandit.cli.display import MOST_ROWS, print_table
from distbandit.cli.flags import JobFile, Out, Results, Seed, new_folder
from distbandit.errors import InputError

Encoding = Annotated[str | None, Option(metavar="NAME", help="The table's encoding, such as cp1251.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")]
ColumnNames = Annotated[str | None, Option(metavar="A,B,...", help="The columns of a table that has no header.")]
RowsAt = Annotated[str | None, Option(metavar="KEY", help="The place of the rows in JSON or YAML, such as data.rows.")]


@contextmanager
def _table_flags() -> Iterator[None]:
    """Word a table's options as the flags that they are on the command line."""
    try:
        yield
    except InputError as error:
        message = str(error).replace("`rows_at`", "--rows-at")
        raise InputError(re.sub(r"`(encoding|decimal|sheet|columns)`", r"--\1", message)) from None


def start(job: JobFile, out: Out = None, seed: Seed = None) -> None:
    """Begin a run whose batches you make by hand."""
    from distbandit.by_hand import steps

    steps.start(job, out := new_folder(out, job), seed)
    log.info("Started in %s. `distbandit ask` gives the first batch.", out)


def ask(
    folder: Results,
    recipients: Annotated[
        Path | None, Option(metavar="FILE", help="Assign this table's rows to arms at random.")
    ] = None,
    recipient: Annotated[str | None, Option(metavar="COLUMN", help="That table's column of people.")] = None,
    skip_drawn: Annotated[bool, Option("--skip-drawn", help="Leave out recipients of earlier batches.")] = False,
    size: Annotated[int | None, Option(metavar="N", min=1, help="The pulls of this batch.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write a new CSV file, marked as UTF-8 for Excel.")] = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    columns: ColumnNames = None,
    rows_at: RowsAt = None,
) -> None:
    """Print the next batch's split as CSV."""
    from distbandit.by_hand import steps
    from distbandit.reading.blocks import parse
    from distbandit.reading.tables import Dialect
    from distbandit.reading.tables.writing import to_csv

    if out and out.suffix.lower() not in ("", ".csv", ".txt"):
        raise InputError(f"{out}: `ask` writes CSV, which spreadsheets open. End the name in .csv.")
    if skip_drawn and not recipients:
        raise InputError("--skip-drawn needs the list of people, with --recipients.")
    dialect = parse(Dialect, {"encoding": encoding, "sheet": sheet, "columns": columns, "rows_at": rows_at})
    with _table_flags():
        table = steps.ask(folder, recipients, recipient, dialect, size, skip_drawn, out)
    if not out:
        text = to_csv(*table)  # A carriage return within quotes is data, and only a terminal would act on it.
        text = printable(text) if sys.stdout.isatty() else "\r".join(map(printable, text.split("\r")))
        sys.stdout.buffer.write(text.encode())


def _column(what: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = Option(metavar="COLUMN", help=f"The column of {what}.")
    return option


def tell(
    folder: Results,
    file: Annotated[Path | None, Argument(metavar="FILE", help="CSV, TSV, Excel, JSON, YAML or Parquet.")] = None,
    arm: Annotated[str | None, _column("arms")] = None,
    reward: Annotated[str | None, _column("rewards, where a row is a pull")] = None,
    pulls: Annotated[str | None, _column("pulls, where a row is an arm")] = None,
    reward_sum: Annotated[str | None, _column("summed rewards, where a row is an arm")] = None,
    reward_mean: Annotated[str | None, _column("rates or mean rewards, in place of sums")] = None,
    reward_std: Annotated[str | None, _column("standard deviations, where a row is an arm")] = None,
    batch: Annotated[
        int | None, Option(metavar="N", min=0, help="These are late results for this earlier batch.")
    ] = None,
    history: Annotated[bool, Option("--history", help="These are from before the start, and spend no pulls.")] = False,
    again: Annotated[bool, Option("--again", help="These are new and right, though they look like a mistake.")] = False,
    replace: Annotated[bool, Option("--replace", help="These replace all of the last batch's, or --batch's.")] = False,
    cumulative: Annotated[bool, Option("--cumulative", help="These are running totals since the start.")] = False,
    undo: Annotated[bool, Option("--undo", help="Take back the last file that was told.")] = False,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The table's decimal mark.")] = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    columns: ColumnNames = None,
    rows_at: RowsAt = None,
) -> None:
    """Record a batch's results. The names of columns are remembered for the next time."""
    from distbandit.beliefs.measured import REWARD
    from distbandit.beliefs.tally import PULLS
    from distbandit.by_hand import steps
    from distbandit.by_hand.exports import Columns
    from distbandit.core.batch import HISTORY
    from distbandit.present.wording import recorded
    from distbandit.reading.blocks import parse

    if history and batch is not None:
        raise InputError("give --history or --batch, not both.")
    names = {"arm": arm, "reward": reward, "pulls": pulls, "reward_sum": reward_sum, "reward_mean": reward_mean}
    dialect = {"decimal": decimal, "encoding": encoding, "sheet": sheet, "columns": columns, "rows_at": rows_at}
    given = parse(Columns, names | {"reward_std": reward_std} | dialect)
    if undo:
        if file or given.named or batch is not None or history or again or replace or cumulative:
            raise InputError("--undo takes back the last file that was told, and takes no file or other flag.")
        log.info("Took back %s.", steps.undo(folder))
        return
    if file is None:
        raise InputError("give the FILE of results to tell, or --undo.")
    with _table_flags():
        told = steps.tell(folder, file, given, HISTORY if history else batch, again, replace, cumulative)
    if told:
        log.info("Recorded %s pulls %s.", f"{told.results[REWARD][PULLS].sum():,.0f}", told.occasion)
        print_table(recorded(told.arms, told.results).head(MOST_ROWS))
