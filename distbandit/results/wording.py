"""Results in words and rounded figures, alike in the terminal, the notebook and the report."""

from typing import Any, Protocol

import pandas as pd

from distbandit.beliefs.tally import PULLS, SUM, Tally
from distbandit.core.oddities import DRIFTS
from distbandit.errors import listed, shorten
from distbandit.spec.answer import AMISS


class Run(Protocol):
    """What there is to say about a run."""

    info: dict[str, Any]
    arms: pd.DataFrame
    best_arm: str | None
    tied: list[str]
    _cells: int | None
    _failed_cases: dict[str, Any]
    _needs_range: bool
    _control: str | None

    @property
    def _drifts(self) -> bool: ...

    def summary(self) -> dict[str, Any]: ...


def figure(value: float) -> str:
    """Round to four digits or so."""
    return "" if pd.isna(value) else f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def percent(probability: float) -> str:
    """Write a probability, and never round it to certainty."""
    return ">99.9%" if probability > 0.999 else "<0.1%" if probability < 0.001 else f"{probability:.1%}"


def signed(lift: float) -> str:
    return "" if pd.isna(lift) else f"{lift:+,.1%}"


def span(arm: "pd.Series[float]") -> str:
    return "" if pd.isna(arm["lift_low"]) else f"{signed(arm['lift_low'])} to {signed(arm['lift_high'])}"


def count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def ranked(result: Run) -> pd.DataFrame:
    """Sort the arms, best first. Dropped arms follow the others, the longest-lived first."""
    sign = 1 if result.info["job"]["reward"]["goal"] == "max" else -1
    arms = result.arms.assign(dropped=result.arms["arm"].isin(result.info.get("roster", {}).get("dropped", {}).keys()))
    return arms.assign(best=arms["arm"] == result.best_arm, worth=sign * arms["estimate"]).sort_values(
        ["best", "win_probability", "pruned_in_batch", "worth"], ascending=False, kind="stable"
    )


def standing(arm: "pd.Series[float]") -> str:
    """Write an arm's win probability, or why it has none."""
    if arm["retired"]:
        return "retired"
    if pd.notna(arm["pruned_in_batch"]):
        return f"{'dropped before' if arm['dropped'] else 'pruned in'} batch {arm['pruned_in_batch']}"
    return percent(arm["win_probability"]) if arm["pulls"] else ""


def leaderboard(result: Run, most: int | None = None) -> pd.DataFrame:
    """Give the best arms as a table of text."""
    arms = ranked(result)[:most]
    board = pd.DataFrame({"arm": arms["arm"], "label": arms["label"], "pulls": arms["pulls"].map("{:,}".format)})
    board["mean"] = arms["mean"].map(figure)
    if result._cells or result.info["job"].get("drift"):
        board["estimate"] = arms["estimate"].map(figure)
    if result._control is not None:
        is_control = arms["arm"] == result._control
        board["lift"] = arms["lift"].map(signed).mask(is_control, "control")
        board["95% interval"] = [span(arm) for _, arm in arms.iterrows()]
        board.loc[is_control, "95% interval"] = ""
    board["win probability"] = [standing(arm) for _, arm in arms.iterrows()]
    if result.arms["cost"].notna().any():
        board["cost"] = arms["cost"].map(figure)
    if result.arms["failed"].any():
        board["failed"] = arms["failed"].map("{:,}".format)
    return board if (result.arms["label"] != result.arms["arm"]).any() else board.drop(columns="label")


def recorded(arms: list[str], told: Tally) -> pd.DataFrame:
    """Give results that were just told as a table of text."""
    table: pd.DataFrame = pd.DataFrame({"arm": arms, "pulls": told[PULLS], "reward sum": told[SUM]})[told[PULLS] > 0]
    table["mean"] = (table["reward sum"] / table["pulls"]).map(figure)
    table["pulls"], table["reward sum"] = table["pulls"].map("{:,.0f}".format), table["reward sum"].map(figure)
    return table


def answer(result: Run) -> str:
    """Say which arm is best, how sure that is, and what it cost."""
    summary = result.summary()
    state = {"finished": "", "running": "The run is not finished. ", "failed": "The run failed. "}
    opening = state.get(summary["status"], "The run was interrupted. ")
    if result.best_arm is None or summary["confidence"] is None:
        return f"{opening}There are no rewards yet."

    if result.info["job"]["stop_at"] and summary["ended_by"] not in (None, "stop_at"):
        opening = "The run ended undecided, without reaching its stop_at. "
    cost = f"{count(summary['pulls'], 'pull', 'pulls')} in {count(summary['batches'], 'batch', 'batches')}"
    cost += f", and {summary['failed']:,} more that failed" * bool(summary["failed"])
    if result._cells:
        cost += f", which is {100 * summary['share_of_cells']:.3g}% of the {result._cells:,} cells"
    if summary["cost"] is not None:
        budget = result.info["job"].get("budget")
        cost += f", at a cost of {figure(summary['cost'])}" + (f" from a budget of {figure(budget)}" if budget else "")
    cost += "" if summary["regret"] is None else f", for a regret of {figure(summary['regret'])}"
    hint = " A rare extreme reward could still change this. Set reward.range, if rewards have bounds."
    rewarded = result.arms[result.arms["pulls"] > 0]
    all_zero = bool(result._cells) and not rewarded[["mean", "std"]].fillna(0).to_numpy().any()
    remarks = " Every reward was 0, so check how answers are scored." if all_zero else hint * result._needs_range
    remarks += _failed_cases(result) + _replies(summary["replies"] or {})
    remarks += f" {DRIFTS}" * result._drifts
    return f"{opening}{_claim(result, summary)}.{_lift(result)} That took {cost}.{remarks}"


def _lift(result: Run) -> str:
    best = ranked(result).iloc[0]
    if result._control in (None, result.best_arm) or pd.isna(best["lift"]):
        return ""
    return f" Its lift over the control is {signed(best['lift'])}{f' (95% interval: {span(best)})' * bool(span(best))}."


def _replies(counts: dict[str, int]) -> str:
    amiss = [f"{count(number, 'was', 'were')} {AMISS[name]}" for name, number in counts.items() if number]
    guessed = " A cost without usage is an estimate." * bool(counts.get("no_usage"))
    return f" Of the replies, {', '.join(amiss)}.{guessed}" if amiss else ""


def _failed_cases(result: Run) -> str:
    if not (total := result._failed_cases.get("count")):
        return ""
    arms = result.arms["arm"][result.arms["failed"] > 0].tolist()
    return (
        f" The {'case' if total == 1 else 'cases'} {listed(result._failed_cases['first'], total)} failed for"
        f" {listed(arms)}. An arm is compared on its other cases, so a failed one counts neither for nor against it."
    )


def _claim(result: Run, summary: dict[str, Any]) -> str:
    best, stop, stopped = ranked(result).iloc[0], result.info["job"]["stop_at"] or {}, summary["ended_by"] == "stop_at"
    named = f'"{shorten(best["label"], 200)}"' + f" (arm {shorten(best['arm'])})" * (best["label"] != best["arm"])
    if result.info["job"].get("drift"):
        named += f", with a mean of {figure(best['estimate'])} in an average batch"
    else:
        named += f", with a mean of {figure(best['mean'])}"
    in_play = result.arms[result.arms["pruned_in_batch"].isna() & ~result.arms["retired"]]
    if unheard := in_play["arm"][in_play["pulls"] == 0].tolist():
        return (
            f"No arm can be called the best, because there are no results for {listed(unheard)}."
            f" The leader so far is {named}"
        )
    if result.tied:
        return (
            f"The arms {listed(result.tied)} are tied, with a mean of exactly {figure(best['mean'])} over all the"
            f" cases; the probability that no arm does better is {percent(summary['confidence'])}"
        )
    if stopped and stop.get("error"):
        below = f"more than {stop['tolerance']:g} below" if stop["tolerance"] else "that is not"
        return (
            f"The {'chosen' if stop['tolerance'] else 'best'} arm is {named}; the chance that a run stops"
            f" on an arm {below} the best is at most {stop['error'] * 100:g}%"
        )
    clear = summary["status"] == "finished" and summary["confidence"] >= 0.9 and (stopped or not stop)
    sure = _how_sure(result, best, in_play)
    if len(in_play) > 1 and stop.get("tolerance"):
        sure += (
            f", and it is within {stop['tolerance']:g} of the best with probability {percent(summary['confidence'])}"
        )
    if best["win_probability"] < in_play["win_probability"].max():
        sure += ". It has the best evidence; arms with a higher win probability are less well known"
    return f"The {'best' if clear else 'leading'} arm is {named}; {sure}"


def _how_sure(result: Run, best: "pd.Series[float]", in_play: pd.DataFrame) -> str:
    if len(in_play) == 1:
        return "it is the only arm" if len(result.arms) == 1 else f"it is the last of {len(result.arms):,} arms in play"
    sure = f"its win probability is {percent(best['win_probability'])}"
    return sure + f" among the {len(in_play):,} arms still in play" * (len(in_play) < len(result.arms))


def study_table(table: pd.DataFrame, info: dict[str, Any]) -> pd.DataFrame:
    """Give a study's summary as a table of text."""
    return table[["instance"]].assign(
        horizon=table["horizon"].map("{:,}".format),
        policy=table["policy"],
        **({} if info["status"] == "finished" else {"runs": table["replications"].map("{:,}".format)}),
        regret=table["regret"].map("{:,.1f}".format if table["regret"].max() > 10 else figure),
        **{"± s.e.": table["regret_se"].map(lambda error: figure(float(f"{error:.2g}")))},
        batches=table["batches"].map("{:,.1f}".format),
        **({"pulls": table["pulls"].map("{:,.0f}".format)} if info["study"]["stop_at"] else {}),
        **{"found best": table["found_best"].map("{:.0%}".format)},
    )
