"""What a bandit's belief says of each arm: the columns of `arms.parquet` and of `Experiment.table`."""

from typing import Any

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.intervals import lifts
from distbandit.beliefs.tally import PULLS, SQUARES, SUM
from distbandit.core.bandit import Bandit
from distbandit.core.prepared import PreparedJob


def standings(prepared: PreparedJob, bandit: Bandit, pruned_in: Floats, cost: Floats) -> dict[str, Any]:
    """NaN stands for no value."""
    pulls, belief = bandit.tally[PULLS], bandit.belief
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, std = bandit.tally[SUM] / pulls, np.sqrt(bandit.tally[SQUARES] / np.maximum(pulls - 1, 0))
    estimate, low, high = belief.estimates()
    nothing = np.full(len(pulls), np.nan)
    lift = nothing, nothing, nothing
    if prepared.job.control is not None:
        control = prepared.arms.index(prepared.job.control)
        lift = lifts(belief.estimates(control), control)
    dropped_in = np.array([prepared.dropped.get(arm, np.nan) for arm in prepared.arms]) if prepared.dropped else nothing
    return {
        "arm": prepared.arms,
        "label": prepared.labels,
        "pulls": pulls.astype(np.int64),
        "mean": mean,
        "win_probability": belief.win_probability,
        "pruned_in_batch": np.fmin(pruned_in, dropped_in),
        "true_mean": prepared.instance.means if prepared.instance else nothing,
        "std": std,
        "failed": bandit.failed,
        "retired": bandit.retired,
        "mean_low": low,
        "mean_high": high,
        "estimate": estimate,
        "cost": cost,
        **dict(zip(("lift", "lift_low", "lift_high"), lift, strict=True)),
    }
