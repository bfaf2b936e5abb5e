"""The command that `distbandit submit` starts on a cluster's head. Other releases call it by this name."""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path

from distbandit.cli.console import exit_codes
from distbandit.cli.display import display
from distbandit.store.folder import Folder
from distbandit.submit.hosted import run_parcel


def _answer(folder: Folder) -> dict[str, str]:
    """Give both forms, since whoever attaches may want either."""
    answer = {}
    for form in ("text", "json"):
        with redirect_stdout(io.StringIO()) as printed:
            display(folder, as_json=form == "json")
        answer[form] = printed.getvalue()
    return answer


if __name__ == "__main__":
    with exit_codes():
        run_parcel(Path(sys.argv[1]), _answer)
