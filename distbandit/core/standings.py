"""What a bandit's belief says of each arm: the columns of `arms.parquet` and of `Experiment.table`."""

from typing import Any, NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.intervals import estimates, leads, lifts
from distbandit.beliefs.measured import COST, SECONDS, Share
from distbandit.beliefs.tally import PULLS, SQUARES, SUM
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch
from distbandit.core.prepared import PreparedJob
from distbandit.questions.limits import Limit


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
    pulls, belief, verdict = bandit.tally[PULLS], bandit.belief, bandit.verdict
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, std = bandit.tally[SUM] / pulls, np.sqrt(bandit.tally[SQUARES] / np.maximum(pulls - 1, 0))
    estimate, low, high = estimates(belief, bandit.endings, next(iter(verdict.chosen), None))
    nothing = np.full(len(pulls), np.nan)
    lift = nothing, nothing, nothing
    if prepared.job.control is not None:
        control = prepared.arms.index(prepared.job.control)
        lift = lifts(belief, control, bandit.endings)
    dropped_in = np.array([prepared.dropped.get(arm, np.nan) for arm in prepared.arms]) if prepared.dropped else nothing
    return {
        "arm": prepared.arms,
        "label": prepared.labels,
        "pulls": pulls.astype(np.int64),
        "mean": mean,
        "win_probability": verdict.win_probability,
        "pruned_in_batch": np.fmin(totals.pruned_in if prepared.job.seeks_best else nothing, dropped_in),
        "true_mean": prepared.instance.means if prepared.instance else nothing,
        "std": std,
        "failed": bandit.failed,
        "retired": bandit.retired,
        "mean_low": low,
        "mean_high": high,
        "estimate": estimate,
        "cost": totals.cost,
        **dict(zip(("lift", "lift_low", "lift_high"), lift, strict=True)),
        "chosen": np.isin(np.arange(len(pulls)), chosen(bandit)),
        "in_doubt": verdict.in_doubt,
        **_beside_reference(bandit),
        **_measures(bandit),
    }


def chosen(bandit: Bandit) -> Ints:
    """No arm is chosen before there are rewards."""
    return bandit.verdict.chosen if bandit.belief.heard[bandit.alive].any() else np.empty(0, np.int64)


def reference(bandit: Bandit) -> int | None:
    return bandit.verdict.reference if bandit.belief.heard[bandit.alive].any() else None


def _beside_reference(bandit: Bandit) -> dict[str, Floats]:
    if (arm := reference(bandit)) is None or not bandit.belief.heard[arm]:
        return {}
    lead, low, high = leads(bandit.belief, arm, bandit.endings)
    return {"gain": 0 - lead, "gain_low": 0 - high, "gain_high": 0 - low}


def stem(measure: str) -> str:
    """Give what a measure's columns begin with. A metric gets a prefix if they would have another column's name."""
    return f"metric_{measure}" if measure in ("mean", "true", "lift", "gain") else measure


def limit_stem(limit: Limit) -> str:
    return stem(limit.measure) if limit.share is None else f"{limit.measure}_share"


def stems(bandit: Bandit) -> dict[str, str]:
    """List the measures that the question reads, and then the others. A share that no limit counts is left out."""
    limited = {limit.on_mean.measure: limit_stem(limit) for limit in bandit.question.limits}
    others = sorted((name for name in bandit.measures.designs if not Share.is_named(name)), key=_cost_and_time_first)
    return {name: limited.get(name, stem(name)) for name in [*bandit.question.measures, *others]}


def _measures(bandit: Bandit) -> dict[str, Any]:
    question, measures, columns = bandit.question, bandit.measures, dict[str, Any]()
    for name, own in stems(bandit).items():
        mean, low, high = estimates(measures.belief(name, question.scale_of(name), bandit.alive), bandit.endings)
        # A value that has never varied has an interval of no width.
        columns |= {f"{own}_mean": mean, f"{own}_low": np.fmin(low, mean), f"{own}_high": np.fmax(high, mean)}
    if question.limits:
        columns["eligible"] = bandit.verdict.eligible
    for limit, kept in zip(question.limits, bandit.verdict.kept_limits, strict=True):
        columns[f"{limit_stem(limit)}_kept"] = kept
    return columns


def _cost_and_time_first(measure: str) -> tuple[bool, str]:
    return measure not in (COST, SECONDS), measure


def lead(prepared: PreparedJob, bandit: Bandit, columns: dict[str, Any]) -> dict[str, Any] | None:
    """Give how much better the arm named is than the runner-up, on new cases where there are cases.

    The runner-up keeps the limits. Where little-known arms look better, it is the one with the best bound.
    """
    named, is_max = bandit.verdict.chosen[0], prepared.job.reward.goal == "max"
    allowed = np.all([bandit.offered, *bandit.verdict.kept_limits], axis=0)
    rivals = np.flatnonzero(allowed & ~bandit.retired & bandit.belief.heard)
    if not len(rivals := rivals[rivals != named]):
        return None
    worth = columns["estimate"] if is_max else -columns["estimate"]
    if worth[rivals].max() > worth[named]:
        worth = np.nan_to_num(columns["mean_low"] if is_max else -columns["mean_high"])
    second = max(rivals, key=lambda arm: (worth[arm], columns["pulls"][arm]))
    ends = (float(each[second]) for each in leads(bandit.belief.on_new_pulls(), named, bandit.endings))
    estimate, low, high = (end if np.isfinite(end) else None for end in ends)
    return {"over": prepared.arms[second], "estimate": estimate, "low": low, "high": high}
