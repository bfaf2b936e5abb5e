"""A results folder, read into DataFrames."""

import html
import math
import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distbandit import limits
from distbandit.beliefs.drift import levels_differ
from distbandit.present.decision import answer
from distbandit.present.leaderboard import Leaderboard
from distbandit.runs.ledger import HISTORY
from distbandit.spec.answer import REPLY_FAULTS
from distbandit.store.folder import Folder
from distbandit.store.places import reading
from distbandit.store.schemas import ARMS, BATCHES, pulls_journal, read_notes, runs_journal
from distbandit.store.upgrades import with_ending, with_intervals


class Result:
    """A run, finished or not."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self._place = folder.path, folder
        self.status = folder.status()
        self.info = folder.info()
        arms = folder.read_table("arms.parquet", ARMS)
        notes = with_ending(read_notes(arms), self.info["job"])
        self.best_arm: str | None = notes.get("best_arm")
        self.confidence: float | None = notes.get("confidence")
        self.ended_by: str | None = notes["ends_by"] if self.status == "finished" else None
        self.tied: list[str] = notes.get("tied", [])
        self._cells: int | None = notes.get("cells")
        self._failed_cases: dict[str, Any] = notes.get("failed_cases", {})
        self._control: str | None = notes.get("control")
        self._needs_range: bool = notes.get("needs_range", False)
        self.batches: pd.DataFrame = folder.read_table("batches.parquet", BATCHES).to_pandas()
        self.arms = with_intervals(
            arms.to_pandas().astype({"pruned_in_batch": "Int64"}), self.batches, self.info["job"]
        )

    @cached_property
    def pulls(self) -> pd.DataFrame:
        """Every pull of a real oracle or a recorded test set that is on the disk, in the middle of a batch too."""
        frame: pd.DataFrame = pulls_journal(self._place).read().to_pandas()
        return frame

    @property
    def regret(self) -> float | None:
        """The regret so far, where the true means are known."""
        return float(self.batches["regret"].sum()) if self.arms["true_mean"].notna().any() else None

    @cached_property
    def _replies(self) -> dict[str, int] | None:
        if (self.info["job"]["worker"] or {}).get("name") != "chat":
            return None
        flags = pa.concat_tables(pulls_journal(self._place).blocks(["index", *REPLY_FAULTS]))
        return {name: int(pc.sum(flags[name], min_count=0).as_py()) for name in REPLY_FAULTS}

    @cached_property
    def _drifts(self) -> bool:
        """Whether the batches' levels differ, and the run does not allow for it."""
        rows = self.batches[self.batches["closed"] & (self.batches["pulls"] > 0)]
        if self.info["job"].get("drift") or self._cells or not 2 <= rows["batch"].nunique() <= limits.BATCHES:
            return False
        (batches, _), (arms, _) = pd.factorize(rows["batch"]), pd.factorize(rows["arm"])
        pulls, sums, squares = cells = np.zeros((3, batches.max() + 1, arms.max() + 1))
        cells[:, batches, arms] = rows[["pulls", "reward_sum", "squared_deviations"]].to_numpy(float).T
        return levels_differ(pulls, sums, squares, rows["reward_max"].max() - rows["reward_min"].min())

    def summary(self) -> dict[str, Any]:
        """Give the object that `--json` prints."""
        made = self.batches[(self.batches["batch"] != HISTORY) & (self.batches["pulls"] + self.batches["failed"] > 0)]
        pulls, failed, costs = int(made["pulls"].sum()), int(made["failed"].sum()), self.batches["cost"].dropna()
        return {
            "status": self.status,
            "ended_by": self.ended_by,
            "best_arm": self.best_arm,
            "confidence": self.confidence,
            "tied": self.tied,
            "pulls": pulls,
            "failed": failed,
            "batches": int(made["batch"].nunique()),
            "regret": self.regret,
            "cost": math.fsum(costs) if len(costs) else None,
            "share_of_cells": (pulls + failed) / self._cells if self._cells else None,
            "replies": self._replies,
        }

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={value!r}' for key, value in self.summary().items())})"

    def _repr_html_(self) -> str:
        return _html(answer(self), Leaderboard(self).text(10))


class StudyResult:
    """A study, finished or not."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self._place = folder.path, folder
        self.status = folder.status()
        self.info = folder.info()
        self.runs: pd.DataFrame = runs_journal(folder).read().to_pandas()

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each instance, horizon and policy, in the order of the study file."""
        study = self.info["study"]
        orders = {"instance": list(study["instances"]), "policy": [policy["label"] for policy in study["policies"]]}
        runs = self.runs.astype({name: pd.CategoricalDtype(order) for name, order in orders.items()})
        table = runs.groupby(["instance", "horizon", "policy"], observed=True).agg(
            replications=("regret", "size"),
            regret=("regret", "mean"),
            regret_se=("regret", "sem"),
            regret_std=("regret", "std"),
            batches=("batches", "mean"),
            batches_std=("batches", "std"),
            pulls=("pulls", "mean"),
            found_best=("found_best", "mean"),
        )
        return table.reset_index().astype({"instance": str, "policy": str})

    def summary(self) -> dict[str, Any]:
        """Give the object that `--json` prints."""
        rows = self.table.astype(object).where(self.table.notna(), None).to_dict("records")
        return {"status": self.status, "replications": len(self.runs), "table": rows}

    def __repr__(self) -> str:
        return f"StudyResult(status={self.status!r}, replications={len(self.runs)})"

    def _repr_html_(self) -> str:
        return _html(f"The study is {self.status}.", self.table.round(2))


def _html(sentence: str, table: pd.DataFrame) -> str:
    # The classes keep a notebook from reading the text between two $ signs as maths.
    body = f"<p>{html.escape(sentence)}</p>{table.to_html(index=False, border=0)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def load(folder: str | os.PathLike[str]) -> Any:
    """Read a results folder or s3:// address as a `Result`, or a study's as a `StudyResult`."""
    found = reading(folder)
    return StudyResult(found) if found.info()["kind"] == "study" else Result(found)
