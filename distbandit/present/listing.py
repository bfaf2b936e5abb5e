"""The runs in a folder, one to a row."""

from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from distbandit.errors import InputError
from distbandit.present.wording import Unit, in_a_row, percent
from distbandit.runs.result import Result, load
from distbandit.spec.reuse import runs_in
from distbandit.store.places import glancing, is_address
from distbandit.store.s3.bucket import Bucket, StoreError
from distbandit.store.s3.contents import runs_in_store

FIGURES = ("ended_by", "pulls", "cost", "best_arm", "chosen", "confidence")
MOST_NAMED = 2


def runs(place: str) -> list[dict[str, Any]]:
    """List what a folder is or holds, the oldest first. One that cannot be read has its `error`."""
    if is_address(place):
        folders = runs_in_store(Bucket(place, may_be_whole=True))
    elif (path := Path(place).expanduser()).is_dir():
        folders = list(map(str, runs_in(path)))
    else:
        raise InputError(f"{place}: there is no such folder. Name the one that holds the runs.")
    return sorted(map(_run, folders), key=lambda run: run["started"] or "")


def _run(folder: str) -> dict[str, Any]:
    run: dict[str, Any] = {"folder": folder, "status": "unreadable"}
    run |= dict.fromkeys(("kind", "started", "error", *FIGURES, "cost_unit"))
    try:
        result = load(glancing(folder))
        run |= {key: result.info.get(key) for key in ("kind", "started", "error")}
        if isinstance(result, Result):
            run |= {key: result._headlines[key] for key in FIGURES}
            run["cost_unit"] = (result.info["job"].get("units") or {}).get("cost")
        return run | {"status": result.status}
    except StoreError:
        raise
    except (InputError, KeyError, TypeError) as error:
        return run | {"error": str(error) if isinstance(error, InputError) else f"{folder}: run.json is damaged."}


def as_table(found: list[dict[str, Any]]) -> pd.DataFrame:
    """Give the same as text. A column that no run has is left out."""
    table = pd.DataFrame(map(_row, found))
    return table.loc[:, (table != "").any()]


def _row(run: dict[str, Any]) -> dict[str, str]:
    chosen, cost = run["chosen"] or [], run["cost"]
    return {
        "run": run["folder"].rstrip("/").rpartition("/")[2],
        "started": f"{datetime.fromisoformat(run['started']).astimezone():%Y-%m-%d %H:%M}" if run["started"] else "",
        "kind": "" if run["kind"] in (None, "run") else run["kind"].replace("-", " "),
        "status": run["status"],
        "pulls": "" if run["pulls"] is None else f"{run['pulls']:,}",
        "cost": "" if cost is None else Unit(run["cost_unit"] or "").fitted(cost)(cost),
        "answer": in_a_row(chosen[:MOST_NAMED], len(chosen)),
        "confidence": "" if run["confidence"] is None else percent(run["confidence"]),
    }
