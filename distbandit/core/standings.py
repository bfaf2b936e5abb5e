"""What a bandit's belief says of each arm: the columns of `arms.parquet` and of `Experiment.table`."""

from typing import Any, NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.intervals import estimates, lifts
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
    estimate, low, high = estimates(belief, bandit.batch)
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
