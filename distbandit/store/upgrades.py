"""What an older format did not store, worked out from what it did."""

from typing import Any

import numpy as np
import pandas as pd

from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.intervals import estimates
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.sample import Scale
from distbandit.spec.secrets import Secrets


def with_intervals(arms: pd.DataFrame, batches: pd.DataFrame, job: dict[str, Any]) -> pd.DataFrame:
    """Fill in `mean_low`, `mean_high` and `estimate` in format 1's arms."""
    if arms["estimate"].notna().any() or arms["mean"].isna().all():
        return arms
    extremes = batches.groupby("arm").agg({"reward_min": "min", "reward_max": "max"}).reindex(arms["arm"])
    pulls, mean, std = arms[["pulls", "mean", "std"]].fillna(0).to_numpy(float).T
    total = np.array([pulls, pulls * mean, std**2 * (pulls - 1), *extremes.to_numpy(float).T])
    reading = Reading(Scale(0.0, 1.0, job["reward"]["range"]), np.ones(len(arms), bool), np.zeros(len(arms), np.int64))
    _, low, high = estimates(Belief(total, reading), batches["batch"].nunique())
    return arms.assign(mean_low=low, mean_high=high, estimate=arms["mean"])


def with_chosen(notes: dict[str, Any]) -> dict[str, Any]:
    """Add `chosen` and `assumed` to the notes of arms that were only ever asked for the best."""
    best = [notes["best_arm"]] if notes.get("best_arm") is not None else []
    chosen = list(dict.fromkeys([*best, *notes.get("tied", ())]))
    return {"chosen": chosen, "assumed": [REWARD] if notes.get("needs_range") else []} | notes


def with_ending(notes: dict[str, Any], job: dict[str, Any]) -> dict[str, Any]:
    """Add `ends_by` to the notes of format 1's arms."""
    needed = (job["stop_at"] or {}).get("probability") or np.inf
    return {"ends_by": "stop_at" if notes.get("confidence", 0) >= needed else "horizon"} | notes


def without_secrets(info: dict[str, Any]) -> dict[str, Any]:
    """Hide the secrets that the run.json of formats 1 and 2 kept, such as those among an arm's params."""
    if info["format_version"] > 2 and "roster" not in info:
        return info
    secrets = Secrets(info["job"])
    return info | {key: secrets.hide_job(info[key]) for key in ("job", "identity", "roster") if key in info}
