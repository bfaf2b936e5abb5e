"""`distbandit show`, `list` and `report`."""

import json
from typing import Annotated

from typer import Argument, Exit, Option

from distbandit.cli.console import log
from distbandit.cli.display import display, gate_code, print_table
from distbandit.cli.flags import Gate, Json, Results
from distbandit.cli.watching import wait_for_the_end


def show(
    folder: Results,
    top: Annotated[int, Option(metavar="N", min=1, help="How many arms to list.")] = 10,
    watch: Annotated[bool, Option("--watch", help="Follow the calls in flight and the time left, to the end.")] = False,
    as_json: Json = False,
    gate: Gate = False,
) -> None:
    """Print the leaderboard, of a running job too."""
    if watch:
        wait_for_the_end(folder, as_json, top)
    result = display(folder, as_json, top)
    if gate:
        raise Exit(gate_code(result))


def list_runs(
    folder: Annotated[str, Argument(metavar="DIR", help="A folder of results folders, or s3://BUCKET.")] = "results",
    as_json: Json = False,
) -> None:
    """List the runs in a folder."""
    from distbandit.present import listing

    runs = listing.runs(folder)
    if as_json:
        print(json.dumps({"runs": runs}))
    elif runs:
        print_table(listing.as_table(runs))
    else:
        log.info("There are no runs in %s.", folder)
    for run in (run for run in runs if run["status"] == "unreadable"):
        log.warning("%s", run["error"])


def report(
    folder: Results,
    out: Annotated[str | None, Option(metavar="FILE", help="The page to write.  [default: DIR/report.html]")] = None,
) -> None:
    """Write one HTML page about a run or a study."""
    from distbandit.present.report.page import write_report

    write_report(folder, out := out or f"{folder.rstrip('/')}/report.html")
    log.info("The report is %s", out)
