"""A results folder, read into DataFrames."""

import math
import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.beliefs.drift import is_drifting
from distbandit.core.batch import HISTORY
from distbandit.runs.arms_table import StoredVerdict
from distbandit.runs.batch_table import BatchTable
from distbandit.spec.params import own_params
from distbandit.spec.worker import Oracle, recorded_oracle
from distbandit.store.folder import Folder
from distbandit.store.places import reading
from distbandit.store.schemas import ARMS, BATCHES, pulls_journal, read_notes, runs_journal
from distbandit.store.upgrades import with_chosen, with_ending, with_intervals, without_secrets


class Result:
    """A run, finished or not."""

    def __init__(self, folder: Folder, given: dict[str, dict[str, Any]] | None = None) -> None:
        self.folder, self._place, self._given = folder.path, folder, given or {}
        self.status = folder.status()
        self.info = without_secrets(folder.info())
        arms = folder.read_table("arms.parquet", ARMS)
        self._verdict = verdict = StoredVerdict.read(with_chosen(with_ending(read_notes(arms), self.info["job"])))
        self.best_arm, self.confidence, self.tied = verdict.best_arm, verdict.confidence, list(verdict.tied)
        self.chosen = list(verdict.chosen)
        self.ended_by = verdict.ended_by if self.status == "finished" else None
        batches = folder.read_table("batches.parquet", BATCHES)
        self.batches: pd.DataFrame = batches.to_pandas()
        self._told_columns = read_notes(batches).get("columns", {})  # What a run by hand reads from its exports.
        self.arms = with_intervals(
            arms.to_pandas().astype({"pruned_in_batch": "Int64"}), self.batches, self.info["job"]
        )
        self.arms["chosen"] = self.arms["arm"].isin(self.chosen)  # Formats 1 and 2 have no such column.

    @cached_property
    def pulls(self) -> pd.DataFrame:
        """Every pull of a real oracle or a recorded test set that is on the disk, in the middle of a batch too."""
        frame: pd.DataFrame = pulls_journal(self._place).read().drop_columns(["call_key", "score_key"]).to_pandas()
        return frame.assign(reused=frame["reused"].eq(True))  # Formats 1 and 2 have no such column.

    @property
    def best_params(self) -> dict[str, Any] | None:
        """The params of `best_arm`: the job's own values after `run` or `resume`, and after `load` what was stored."""
        return None if self.best_arm is None else dict(self._params.get(self.best_arm, {}))

    @cached_property
    def params(self) -> pd.DataFrame:
        """The same for every arm, with a column for each param and the arms' names as the index."""
        arms = pd.Index(self.arms["arm"], name="arm")
        rows = [self._params.get(arm, {}) for arm in arms]
        names = dict.fromkeys(name for row in rows for name in row)
        return pd.DataFrame({name: _column([row.get(name) for row in rows], arms) for name in names}, index=arms)

    @cached_property
    def _params(self) -> dict[str, dict[str, Any]]:
        if self.info["job"]["arms"] is None:  # They are simulated.
            return {}
        roster = self.info.get("roster", {})
        own = {roster.get("aliases", {}).get(arm, arm): own_params(params) for arm, params in self._given.items()}
        return dict(roster.get("arms", self.info["job"]["arms"]) | own)

    @property
    def regret(self) -> float | None:
        """The regret so far, where the true means are known."""
        return float(self.batches["regret"].sum()) if self.arms["true_mean"].notna().any() else None

    @cached_property
    def _oracle(self) -> type[Oracle]:
        return recorded_oracle(self.info["job"])

    @property
    def _has_an_oracle(self) -> bool:
        """Whether its pulls are real calls, which take time."""
        return bool(self.batches["seconds"].notna().any())

    @cached_property
    def _replies(self) -> dict[str, int] | None:
        if not (faults := self._oracle.reply_faults):
            return None
        flags = pa.concat_tables(pulls_journal(self._place).blocks(["index", *faults]))
        return {name: int(pc.sum(flags[name], min_count=0).as_py()) for name in faults}

    @cached_property
    def _scored_failures(self) -> dict[str, int]:
        """By arm, the pulls that failed and got `reward.if_failed`. An arm with none is left out."""
        counts = self.batches.groupby("arm", sort=False)["scored"].sum()
        return {str(arm): int(count) for arm, count in counts.items() if count}

    @property
    def _has_blocks(self) -> bool:
        """Whether arms were compared within cases or batches."""
        return bool(self._verdict.cells or self.info["job"].get("drift"))

    @cached_property
    def _misses_drift(self) -> bool:
        """Whether the batches' levels differ, and the run does not allow for it."""
        if self._has_blocks:
            return False
        rows = self.batches[self.batches["closed"] & (self.batches["pulls"] > 0)]
        batches = BatchTable(pa.Table.from_pandas(rows.assign(measures=None), BATCHES), rows["arm"].unique().tolist())
        return is_drifting(batch.tally for batch in batches.values())

    def summary(self) -> dict[str, Any]:
        """Give the object that `--json` prints."""
        return self._headlines | {"arms": _records(self._ranked)}

    @cached_property
    def _ranked(self) -> pd.DataFrame:
        """The arms chosen, and then the others by their estimates. Retired and dropped arms are last."""
        arms = self.arms
        keys = pd.DataFrame(
            {
                "place": arms["arm"].map({arm: place for place, arm in enumerate(self.chosen)}),
                "dropped": arms["arm"].isin(self.info.get("roster", {}).get("dropped", {}).keys()),
                "retired": arms["retired"],
                "worse": arms["estimate"] * (-1 if self.info["job"]["reward"]["goal"] == "max" else 1),
                "fewer": -arms["pulls"],
            }
        )
        return arms.loc[keys.sort_values(keys.columns.tolist(), kind="stable").index]

    @cached_property
    def _headlines(self) -> dict[str, Any]:
        made = self.batches[(self.batches["batch"] != HISTORY) & (self.batches["pulls"] + self.batches["failed"] > 0)]
        pulls, failed, costs = int(made["pulls"].sum()), int(made["failed"].sum()), self.batches["cost"].dropna()
        return {
            "status": self.status,
            "ended_by": self.ended_by,
            "best_arm": self.best_arm,
            "chosen": self.chosen,
            "confidence": self.confidence,
            "tied": self.tied,
            "lead": self._verdict.lead,
            "pulls": pulls,
            "failed": failed,
            "reused": int(made["reused"].sum()),
            "batches": int(made["batch"].nunique()),
            "regret": self.regret,
            "cost": math.fsum(costs) if len(costs) else None,
            "saved_cost": math.fsum(saved) if len(saved := self.batches["saved_cost"].dropna()) else None,
            "share_of_cells": (pulls + failed) / self._verdict.cells if self._verdict.cells else None,
            "replies": self._replies,
        }

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{key}={value!r}' for key, value in self._headlines.items())})"

    def _repr_html_(self) -> str:
        from distbandit.present.notebook import run_html

        return run_html(self)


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
            cost=("cost", "mean"),
        )
        return table.reset_index().astype({"instance": str, "policy": str})

    def summary(self) -> dict[str, Any]:
        """Give the object that `--json` prints."""
        return {"status": self.status, "replications": len(self.runs), "table": _records(self.table)}

    def __repr__(self) -> str:
        return f"StudyResult(status={self.status!r}, replications={len(self.runs)})"

    def _repr_html_(self) -> str:
        from distbandit.present.notebook import study_html

        return study_html(self)


def _column(values: list[Any], index: pd.Index) -> "pd.Series[Any]":
    """Values of several types stay as they are, where pandas would make 5 and None into 5.0 and NaN."""
    column = pd.Series(np.fromiter(values, object), index, dtype=object)
    return column.infer_objects() if len(set(map(type, values))) == 1 else column


def _records(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")


def load(folder: str | os.PathLike[str]) -> Any:
    """Read a results folder or s3:// address as a `Result`, or a study's as a `StudyResult`."""
    found = reading(folder)
    return StudyResult(found) if found.info()["kind"] == "study" else Result(found)
