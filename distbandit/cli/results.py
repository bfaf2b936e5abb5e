"""`distbandit show` and `report`."""

from typing import Annotated

from typer import Exit, Option

from distbandit.cli.console import log
from distbandit.cli.display import display, gate_code
from distbandit.cli.flags import Gate, Json, Results


def show(
    folder: Results,
    top: Annotated[int, Option(metavar="N", min=1, help="How many arms to list.")] = 10,
    as_json: Json = False,
    gate: Gate = False,
) -> None:
    """Print the leaderboard, of a running job too."""
    result = display(folder, as_json, top)
    if gate:
        raise Exit(gate_code(result))


def report(
    folder: Results,
    out: Annotated[str | None, Option(metavar="FILE", help="The page to write.  [default: DIR/report.html]")] = None,
) -> None:
    """Write one HTML page about a run or a study."""
    from distbandit.present.report.page import write_report

    write_report(folder, out := out or f"{folder.rstrip('/')}/report.html")
    log.info("The report is %s", out)
