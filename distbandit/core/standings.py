"""What a bandit's belief says of each arm: the columns of `arms.parquet` and of `Experiment.table`."""

from typing import Any, NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.intervals import estimates, leads, lifts
from distbandit.beliefs.tally import PULLS, SQUARES, SUM
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch
from distbandit.core.prepared import PreparedJob


class Totals(NamedTuple):
    """What the standings take from the batches themselves. NaN stands for no value."""

    pruned_in: Floats
    cost: Floats

    @classmethod
    def none(cls, arms: int) -> "Totals":
        return cls(np.full(arms, np.nan), np.full(arms, np.nan))

    def plus(self, batch: Batch) -> "Totals":
        pruned_in = np.fmin(self.pruned_in, np.where(batch.alive & ~batch.kept, batch.number, np.nan))
        return Totals(pruned_in, np.where(np.isnan(batch.cost), self.cost, np.nan_to_num(self.cost) + batch.cost))


def standings(prepared: PreparedJob, bandit: Bandit, totals: Totals) -> dict[str, Any]:
    """NaN stands for no value."""
    pulls, belief = bandit.tally[PULLS], bandit.belief
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, std = bandit.tally[SUM] / pulls, np.sqrt(bandit.tally[SQUARES] / np.maximum(pulls - 1, 0))
    estimate, low, high = estimates(belief, bandit.batch, bandit.verdict.chosen[0])
    nothing = np.full(len(pulls), np.nan)
    lift = nothing, nothing, nothing
    if prepared.job.control is not None:
        control = prepared.arms.index(prepared.job.control)
        lift = lifts(belief, control, bandit.batch)
    dropped_in = np.array([prepared.dropped.get(arm, np.nan) for arm in prepared.arms]) if prepared.dropped else nothing
    return {
        "arm": prepared.arms,
        "label": prepared.labels,
        "pulls": pulls.astype(np.int64),
        "mean": mean,
        "win_probability": bandit.verdict.win_probability,
        "pruned_in_batch": np.fmin(totals.pruned_in, dropped_in),
        "true_mean": prepared.instance.means if prepared.instance else nothing,
        "std": std,
        "failed": bandit.failed,
        "retired": bandit.retired,
        "mean_low": low,
        "mean_high": high,
        "estimate": estimate,
        "cost": totals.cost,
        **dict(zip(("lift", "lift_low", "lift_high"), lift, strict=True)),
    }


def lead(prepared: PreparedJob, bandit: Bandit, columns: dict[str, Any]) -> dict[str, Any] | None:
    """Give how much better the arm named is than the runner-up, on new cases where there are cases.

    Where little-known arms look better than the arm named, the runner-up is the one with the best bound.
    """
    named, is_max = bandit.verdict.chosen[0], prepared.job.reward.goal == "max"
    rivals = np.flatnonzero(bandit.offered & ~bandit.retired & bandit.belief.heard)
    if not len(rivals := rivals[rivals != named]):
        return None
    worth = columns["estimate"] if is_max else -columns["estimate"]
    if worth[rivals].max() > worth[named]:
        worth = np.nan_to_num(columns["mean_low"] if is_max else -columns["mean_high"])
    second = max(rivals, key=lambda arm: (worth[arm], columns["pulls"][arm]))
    ends = (float(each[second]) for each in leads(bandit.belief.on_new_pulls(), named, bandit.batch))
    estimate, low, high = (end if np.isfinite(end) else None for end in ends)
    return {"over": prepared.arms[second], "estimate": estimate, "low": low, "high": high}
