"""A run's arms in the order that a reader expects, which `show`, the notebook and the report all follow."""

from functools import cached_property
from typing import Any

import pandas as pd

from distbandit.beliefs.measured import COST, REWARD, SECONDS
from distbandit.core.standings import limit_stem
from distbandit.errors import InputError
from distbandit.present.wording import Unit, percent, reward_unit, signed, signed_span
from distbandit.runs.result import Result
from distbandit.spec.question import Asked

MOST_MEASURES = 12


def not_begun(result: Result) -> str:
    """Word a run that has no table of arms yet, as while Ray starts."""
    return f"The run is {result.status}, and has not begun its first batch."


class Leaderboard:
    """The arms chosen are first, and the others follow by their estimates. Retired and dropped arms are last."""

    def __init__(self, result: Result) -> None:
        if result.arms.empty:
            raise InputError(f"{result._place}: {not_begun(result)}")
        self.result, self.verdict, self.job = result, result._verdict, result.info["job"]
        self.sign = 1 if self.job["reward"]["goal"] == "max" else -1
        self.measure = "estimate" if result._has_blocks else "mean"
        self.is_finite = bool(self.verdict.cells) and not (self.job.get("cases") or {}).get("sample")
        self._units = self.job.get("units") or {}
        self.cost_unit = Unit(self._units.get("cost") or "")
        self.amended = {amendment["batch"] for amendment in result.info.get("amendments", ())}
        self.roster: dict[str, Any] = result.info.get("roster", {})  # Only an amended run has one.
        asked, arms = Asked.of(self.job), result._ranked
        self.find, self.seeks_best, self.measures = asked.find, asked.seeks_best, self.verdict.measures
        # An amended run may know its baseline by an earlier name.
        names = {own: name for name, own in self.roster.get("aliases", {}).items()}
        self.question = asked.question([names.get(arm, arm) for arm in result.arms["arm"]])
        self.asked_measures = list(self.measures)[: len(self.question.measures)]
        saved = result.batches.groupby("arm")["saved_cost"].sum()
        self.arms = arms.assign(
            in_doubt=arms["in_doubt"].ne(False),  # Formats 1 and 2 do not say.
            allowed=arms.filter(regex="_kept$").all(axis=1),
            offered=~arms["arm"].isin(self.roster.get("dropped", {}).keys()),
            price=(arms["cost"] + arms["arm"].map(saved).fillna(0))
            / (arms["pulls"] + arms["failed"]).replace(0, float("nan")),
            worth=self.sign * arms["estimate"],
        )
        self.in_play = self.arms[self.arms["offered"] & ~self.arms["retired"]]
        self.has_lost_baseline = self.verdict.ended_by == "baseline"
        self.leader = self.arms.iloc[0]
        self.reference = self.arms[self.arms["arm"] == self.verdict.reference]  # One row, or none.
        self._rivals = self.arms[1:].query("offered and allowed and not retired and pulls > 0")
        self.luckier = int((self._rivals["worth"] > self.leader["worth"]).sum())

    @cached_property
    def runner_up(self) -> "pd.Series[Any] | None":
        """The arm that the stored lead is over. Formats 1 and 2 have none, and give the second arm."""
        lead = self.verdict.lead
        rivals = self._rivals[self._rivals["arm"] == lead["over"]] if lead else self._rivals
        return rivals.iloc[0] if len(rivals) else None

    @property
    def rival(self) -> str | None:
        """The arm that the decision sets the leader beside: the reference of a `find`, or else the runner-up."""
        if self.find:
            return self.verdict.reference
        return None if self.runner_up is None else str(self.runner_up["arm"])

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The lowest reward and the highest."""
        rows = self.result.batches[self.result.batches["pulls"] > 0]
        return rows["reward_min"].min(), rows["reward_max"].max()

    @cached_property
    def unit(self) -> Unit:
        """The oracle's unit, or else the job's own, or per cent for rewards that reach from 0 to 1."""
        named = self.result._oracle.reward_unit(self.job["worker"]) or self._units.get("reward")
        unit = reward_unit(set(self.extremes), named)
        second = self.leader if self.runner_up is None else self.runner_up
        return unit.fitted(self.leader["estimate"], second["estimate"])

    def unit_of(self, measure: str) -> Unit:
        """Give a measure's unit, with the places that its largest mean calls for."""
        if measure == REWARD:
            return self.unit
        plain = Unit("%", 100) if self.measures.get(measure) else Unit()
        unit = {COST: self.cost_unit, SECONDS: Unit("s")}.get(measure, plain)
        return unit.fitted(self.arms[f"{measure}_mean"].abs().max()) if measure in self.measures else unit

    @cached_property
    def shown_measures(self) -> list[str]:
        """Those that the question reads, and the first others that are not always 0, but for faulty replies."""
        others = [name for name in self.measures if name not in self.result._oracle.reply_faults]
        others = [name for name in others if self.arms[f"{name}_mean"].fillna(0).any()]
        return list(dict.fromkeys([*self.asked_measures, *others[:MOST_MEASURES]]))

    def title_of(self, measure: str) -> str:
        shares = {limit_stem(limit): limit.measure for limit in self.question.limits if limit.share}
        return f"share within the limit on {shares[measure]}" if measure in shares else measure

    def measures_text(self, most: int | None = None) -> pd.DataFrame:
        """Give the first arms' mean a pull in each measure, with its 95% interval, as a table of text."""
        arms = self.arms[:most]
        table = arms[["arm"]].copy()
        for name in self.shown_measures:
            unit, rows = self.unit_of(name), arms[[f"{name}_mean", f"{name}_low", f"{name}_high"]].to_numpy()
            table[f"mean {self.title_of(name)} (95% interval)"] = [
                f"{unit(mean)} ({unit.span(low, high)})" if unit(low) != unit(high) else unit(mean)
                for mean, low, high in rows
            ]
        return table

    def cost(self, amount: float) -> str:
        return self.cost_unit.fitted(amount)(amount)

    def text(self, most: int | None = None) -> pd.DataFrame:
        """Give the first arms as a table of text, without the columns that say nothing of this run."""
        arms, whole = self.arms[:most], self.result.arms
        board = arms[["arm", "label"] if (whole["label"] != whole["arm"]).any() else ["arm"]].copy()
        board["pulls"] = arms["pulls"].map("{:,}".format)
        board[self.measure] = list(map(self.unit, arms["estimate"]))
        board["95% interval"] = list(map(self.unit.span, arms["mean_low"], arms["mean_high"]))
        if self.is_finite:
            board.loc[arms["mean_low"] == arms["mean_high"], "95% interval"] = "exact"
        if self.verdict.control is not None:
            is_control = arms["arm"] == self.verdict.control
            board["lift"] = arms["lift"].map(signed).mask(is_control, "control")
            board["lift's interval"] = list(map(signed_span, arms["lift_low"].mask(is_control), arms["lift_high"]))
            board.loc[(arms["lift_low"] == arms["lift_high"]) & ~is_control & self.is_finite, "lift's interval"] = (
                "exact"
            )
        board["win probability" if self.seeks_best else "answer"] = list(map(self._standing, arms.to_dict("records")))
        if whole["cost"].notna().any():
            board["spent"] = list(map(self.cost_unit.fitted(whole["cost"].max()), arms["cost"]))
        if whole["failed"].any():
            board["failed"] = arms["failed"].map("{:,}".format)
        return board

    def _standing(self, arm: dict[Any, Any]) -> str:
        """Write an arm's win probability or its place in the answer, or why it has none."""
        if arm["retired"]:
            return "retired"
        if pd.notna(arm["pruned_in_batch"]):
            return f"{'pruned in' if arm['offered'] else 'dropped before'} batch {arm['pruned_in_batch']}"
        if not arm["pulls"]:
            return ""
        if self.seeks_best:
            return percent(arm["win_probability"])
        if arm.get("eligible") == 0:
            return "breaks a limit"
        if arm["in_doubt"]:
            return "chosen, in doubt" if arm["chosen"] else "in doubt"
        if self.question.fixed_arms and arm["arm"] == self.verdict.reference:
            return "baseline"
        return "chosen" if arm["chosen"] else "not chosen"
