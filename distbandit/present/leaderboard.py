"""A run's arms in the order that a reader expects, which `show`, the notebook and the report all follow."""

from functools import cached_property
from typing import Any

import pandas as pd

from distbandit.present.wording import Unit, percent, reward_unit, signed, signed_span
from distbandit.runs.result import Result


class Leaderboard:
    """The arm named is first, and the others follow by their estimates. Retired and dropped arms are last."""

    def __init__(self, result: Result) -> None:
        self.result, self.verdict, self.job = result, result._verdict, result.info["job"]
        self.sign = 1 if self.job["reward"]["goal"] == "max" else -1
        self.measure = "estimate" if result._has_blocks else "mean"
        self.is_finite = bool(self.verdict.cells) and not (self.job.get("cases") or {}).get("sample")
        self._units = self.job.get("units") or {}
        self.cost_unit = Unit(self._units.get("cost") or "")
        self.amended = {amendment["batch"] for amendment in result.info.get("amendments", ())}
        self.roster: dict[str, Any] = result.info.get("roster", {})  # Only an amended run has one.
        arms = result.arms
        self.arms = arms.assign(
            named=arms["arm"] == self.verdict.best_arm,
            offered=~arms["arm"].isin(self.roster.get("dropped", {}).keys()),
            working=~arms["retired"],
            price=arms["cost"] / (arms["pulls"] + arms["failed"]).replace(0, float("nan")),
            worth=self.sign * arms["estimate"],
        ).sort_values(["named", "offered", "working", "worth", "pulls"], ascending=False, kind="stable")
        self.leader = self.arms.iloc[0]
        self._rivals = self.arms[1:].query("offered and not retired and pulls > 0")
        self.luckier = int((self._rivals["worth"] > self.leader["worth"]).sum())

    @cached_property
    def runner_up(self) -> "pd.Series[Any] | None":
        """The arm that the stored lead is over. Formats 1 and 2 have none, and give the second arm."""
        lead = self.verdict.lead
        rivals = self._rivals[self._rivals["arm"] == lead["over"]] if lead else self._rivals
        return rivals.iloc[0] if len(rivals) else None

    @cached_property
    def unit(self) -> Unit:
        """The oracle's unit, or else the job's own, or per cent for rewards that reach from 0 to 1."""
        rows = self.result.batches[self.result.batches["pulls"] > 0]
        extremes = {rows["reward_min"].min(), rows["reward_max"].max()}
        unit = reward_unit(extremes, self.result._oracle.reward_unit(self.job["worker"]) or self._units.get("reward"))
        second = self.leader if self.runner_up is None else self.runner_up
        return unit.fitted(self.leader["estimate"], second["estimate"])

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
        board["win probability"] = list(map(_standing, arms.to_dict("records")))
        if whole["cost"].notna().any():
            board["cost"] = list(map(self.cost_unit.fitted(whole["cost"].max()), arms["cost"]))
        if whole["failed"].any():
            board["failed"] = arms["failed"].map("{:,}".format)
        return board


def _standing(arm: dict[Any, Any]) -> str:
    """Write an arm's win probability, or why it has none."""
    if arm["retired"]:
        return "retired"
    if pd.notna(arm["pruned_in_batch"]):
        return f"{'pruned in' if arm['offered'] else 'dropped before'} batch {arm['pruned_in_batch']}"
    return percent(arm["win_probability"]) if arm["pulls"] else ""
