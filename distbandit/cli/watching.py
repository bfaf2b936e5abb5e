"""`show --watch`."""

import sys
import time

from distbandit.cli.console import printable
from distbandit.cli.display import print_result

EVERY = 2.0  # Seconds.


def wait_for_the_end(place: str, as_json: bool, top: int) -> None:
    """A terminal gets the whole display again and again. A log gets only what the run is doing."""
    from rich.console import Console

    from distbandit.present.activity import activity
    from distbandit.runs.result import Result, load
    from distbandit.store.places import glancing

    console = Console()
    is_redrawn = console.is_terminal and not as_json
    while (result := load(glancing(place))).status == "running" and result.info["kind"] != "by-hand":
        if is_redrawn:
            console.clear()
            print_result(result, top)
        else:
            said = (isinstance(result, Result) and activity(result)) or [f"The {result.info['kind']} is running."]
            print(printable(" ".join(said)), file=sys.stderr if as_json else sys.stdout, flush=True)
        time.sleep(EVERY)
    if is_redrawn:
        console.clear()
