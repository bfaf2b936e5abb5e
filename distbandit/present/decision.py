"""What a run has decided, in sentences for someone who did not make it."""

from typing import Any, NamedTuple

import pandas as pd

from distbandit.errors import listed, shorten
from distbandit.present import caveats, finding
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.wording import count, figure, percent, signed, signed_span
from distbandit.runs.result import Result

CLEAR = 0.9  # The confidence from which a run with no stop_at calls its leader the best.
LIKELY = 2 / 3  # The confidence from which an undecided run advises taking its leader.


class Decision(NamedTuple):
    """Each part is whole sentences, or empty."""

    claim: str
    margin: str = ""
    limits: str = ""
    sureness: str = ""
    saving: str = ""
    cost: str = ""
    advice: str = ""
    remarks: str = ""
    is_clear: bool = False

    @property
    def sentences(self) -> list[str]:
        return [part for part in self if isinstance(part, str) and part]


def answer(result: Result) -> str:
    """Give the decision as one paragraph."""
    return " ".join(decide(Leaderboard(result)).sentences)


def decide(board: Leaderboard) -> Decision:
    result, summary, stop = board.result, board.result._headlines, board.job["stop_at"]
    opening = _state(board, summary)
    if board.verdict.confidence is None:
        return Decision(f"{opening}There are no rewards yet.", advice=_advice(board, summary, False))

    alive = result.arms[result.arms["pruned_in_batch"].isna() & ~result.arms["retired"]]
    unheard = alive["arm"][alive["pulls"] == 0].tolist()
    if stop:
        is_sure = summary["ended_by"] in ("stop_at", "require")
    else:
        is_sure = board.verdict.confidence >= CLEAR if board.seeks_best else not board.arms["in_doubt"].any()
    is_sure &= not (unheard or board.verdict.rests_on_failures or board.has_lost_baseline)
    is_clear = is_sure and summary["status"] == "finished"
    if summary["status"] == "finished" and not is_sure:
        opening = "The run ended undecided. "
    cost = _spent(board, summary) + _beside_everything(board, summary) + _reuse(board, summary)
    claim = opening + (_claim(board, unheard, is_clear) if board.seeks_best else finding.claim(board, is_sure))
    if board.verdict.rests_on_failures:
        claim = f"{caveats.failures(board)} {claim}"
        return Decision(claim, cost=cost, advice=caveats.SCORE_FAILURES, remarks=caveats.remarks(board))
    if board.seeks_best:
        margin = " ".join(filter(None, [_margin(board), caveats.lead(board)]))
        sureness = "" if unheard else _sureness(board, summary, alive)
    else:
        lead = [_margin(board), caveats.lead(board)] if board.verdict.lead else []
        margin = " ".join(filter(None, [finding.level(board), *lead, finding.gains(board)]))
        sureness = finding.sureness(board, summary)
    return Decision(
        claim=claim,
        margin=margin,
        limits=finding.limits(board),
        sureness=sureness,
        saving=finding.saving(board),
        cost=cost,
        advice="" if is_clear else _advice(board, summary, not unheard),
        remarks=caveats.remarks(board),
        is_clear=is_clear,
    )


def _state(board: Leaderboard, summary: dict[str, Any]) -> str:
    info, job = board.result.info, board.job
    if summary["status"] == "running":
        has_no_end = info["kind"] == "by-hand" and not (job["horizon"] or job["batches"])
        return "" if has_no_end else "The run is not finished. "
    if summary["status"] == "interrupted":
        waits = any(batch >= summary["batches"] for batch in board.amended)
        return "The run was amended, and has not gone on yet. " if waits else "The run was interrupted. "
    return "The run failed. " if summary["status"] == "failed" else ""


def _name(arm: "pd.Series[Any]") -> str:
    label = f'"{shorten(arm["label"], 200)}"'
    return label if arm["label"] == arm["arm"] else f"{label} (arm {shorten(arm['arm'])})"


def _claim(board: Leaderboard, unheard: list[str], is_clear: bool) -> str:
    mean, tied = board.unit(board.leader["estimate"]), board.verdict.tied
    over = ""
    if board.measure == "estimate":
        on_cases = " over all the cases" if board.is_finite else " on cases like these"
        over = on_cases if board.verdict.cells else " in an average batch"
    is_exact = board.measure == "mean" or board.leader["mean_low"] == board.leader["mean_high"]
    named = f"{_name(board.leader)}, with {'a' if is_exact else 'an estimated'} mean of {mean}{over}."
    if unheard:
        return (
            f"No arm can be called the best, because there are no results for {listed(unheard)}. So far it is {named}"
        )
    if tied:
        return f"The arms {listed(tied)} are tied, with a mean of exactly {mean}{over}."
    is_near = (board.job["stop_at"] or {}).get("tolerance")
    kind = "leading" if not is_clear else "chosen" if is_near else "best"
    if retired := board.arms["arm"][board.arms["retired"]].tolist():
        were = "was" if len(retired) == 1 else "were"
        return f"{listed(retired)} kept failing, and {were} retired. The {kind} arm among the others is {named}"
    return f"The {kind} arm is {named}"


def _margin(board: Leaderboard) -> str:
    leader, second, control, sentences = board.leader, board.runner_up, board.verdict.control, []

    def beside(other: "pd.Series[Any]", role: str) -> str:
        gap = leader["estimate"] - other["estimate"]
        side = f"{board.unit.gap(abs(gap))} {'above' if gap > 0 else 'below'}" if gap else "level with"
        return f"It is {side} the {role}, {_name(other)}."

    if control == leader["arm"]:
        sentences.append("It is the control.")
    elif control is not None and pd.notna(leader["lift_low"]):
        span = f"(95% interval: {signed_span(leader['lift_low'], leader['lift_high'])})"
        span = "on these cases" if board.is_finite and leader["lift_low"] == leader["lift_high"] else span
        sentences.append(f'Its lift over the control, "{shorten(control)}", is {signed(leader["lift"])} {span}.')
        if leader["lift_low"] < 0 < leader["lift_high"]:
            sentences.append("That interval includes 0, so it may yet be no better than the control.")
    elif second is not None and control != second["arm"]:  # The control's mean may be 0, so a lift would say little.
        sentences += [beside(arm, "control") for _, arm in board.arms.query("arm == @control and pulls > 0").iterrows()]
    if second is not None and second["arm"] not in board.verdict.tied:
        sentences.append(beside(second, "runner-up"))
    if sentences and board.sign < 0:
        sentences.append("Lower is better.")
    if board.luckier:
        sentences.append(
            f"{count(board.luckier, 'arm has', 'arms have')} a better {board.measure}, on weaker evidence."
        )
    return " ".join(sentences)


def _sureness(board: Leaderboard, summary: dict[str, Any], alive: pd.DataFrame) -> str:
    stop, arms, confidence = board.job["stop_at"] or {}, len(board.arms), percent(summary["confidence"])
    tolerance = board.unit.gap(stop["tolerance"]) if stop.get("tolerance") else ""
    if board.verdict.tied:
        return f"The probability that no arm does better is {confidence}."
    if summary["ended_by"] == "stop_at" and stop.get("error"):
        wrong = f"more than {tolerance} worse than" if tolerance else "that is not"
        return f"The chance that a run stops on an arm {wrong} the best is at most {stop['error'] * 100:g}%."
    if len(alive) == 1:
        return "It is the only arm." if arms == 1 else f"It is the last of {arms:,} arms in play."
    where = " on these cases" if board.is_finite else " on new cases" if board.verdict.cells else ""
    sure = f"The probability that it is the best{where} is {percent(board.leader['win_probability'])}"
    if len(alive) < arms:
        sure += f" among the {len(alive):,} arms still in play"
    if tolerance:
        sure += f", and that it is within {tolerance} of the best, {confidence}"
    if summary["ended_by"] not in (None, "stop_at") and stop:
        unmet = "but not every other arm is ruled out, as"
        if needed := stop.get("probability"):
            unmet = "which is less than" if summary["confidence"] < needed else "but that rests on fewer pulls than"
        sure += f", {unmet} the job's `stop_at` asks"
    if board.leader["win_probability"] < alive["win_probability"].max():
        sure += ". It has the best evidence; arms with a higher win probability are less well known"
    return f"{sure}."


def _spent(board: Leaderboard, summary: dict[str, Any]) -> str:
    spent = f"{count(summary['pulls'], 'pull', 'pulls')} in {count(summary['batches'], 'batch', 'batches')}"
    if summary["failed"]:
        spent += f", and {summary['failed']:,} more that failed"
    if summary["cost"] is not None:
        budget = board.job.get("budget")
        spent += f", at a cost of {board.cost(summary['cost'])}"
        spent += f" from a budget of {board.cost(budget)}" if budget else ""
    return f"The run took {spent}."


def _reuse(board: Leaderboard, summary: dict[str, Any]) -> str:
    if not (reused := summary["reused"]):
        return ""
    calls = summary["pulls"] + summary["failed"] - reused
    saved = "" if summary["saved_cost"] is None else f", which saved {board.cost(summary['saved_cost'])}"
    return f" It reused {count(reused, 'pull', 'pulls')}{saved}, and paid for {f'{calls:,}' if calls else 'none'}."


def _beside_everything(board: Leaderboard, summary: dict[str, Any]) -> str:
    """Set the run beside the plain way to do its job."""
    arms, cells = board.arms, board.verdict.cells
    tried = arms[arms["pulls"] > 0]

    def priced(pulls: int) -> str:
        return "" if summary["cost"] is None else f", which would cost about {board.cost(arms['price'].mean() * pulls)}"

    if summary["share_of_cells"] == 1:
        return " That is every arm on every case."
    if cells:
        share = f"{100 * summary['share_of_cells']:.3g}%"
        return f" That is {share} of the {cells:,} pulls needed to try every arm on every case{priced(cells)}."
    if summary["regret"] is not None and board.seeks_best:
        even = figure(even_gap(board) * summary["pulls"])
        return f" Its regret, or reward lost, was {figure(summary['regret'])}, where an even split would lose {even}."
    if len(tried) < 2 or tried["pulls"].max() - tried["pulls"].min() <= summary["batches"]:
        return ""
    if board.job["stop_at"] or board.job["policy"]["name"] == "top-two":
        pulls = int(tried["pulls"].max()) * len(arms)
        return f" Trying every arm as often as the most tried one would take {pulls:,} pulls{priced(pulls)}."
    mean = board.unit((tried["estimate"] * tried["pulls"]).sum() / tried["pulls"].sum())
    if not len(kept := tried[tried["allowed"]]):
        return ""
    among = " among the arms that keep the limits" if len(kept) < len(tried) else ""
    even = board.unit(kept["estimate"].mean())
    return f" Its pulls averaged {mean}, where an even split{among} would average about {even}."


def even_gap(board: Leaderboard) -> float:
    """Give the regret of one pull of an even split, where the true means are known."""
    worth = board.sign * board.arms["true_mean"]
    return float((worth.max() - worth).mean())


def _advice(board: Leaderboard, summary: dict[str, Any], all_heard: bool) -> str:
    by_hand, status = board.result.info["kind"] == "by-hand", summary["status"]
    if board.has_lost_baseline:
        return "The arm that the others are compared with kept failing. Fix its cause, and start a new run."
    choice = f"If you have to choose now, {'take this arm' if board.seeks_best else 'go by this answer'}. "
    choice = choice if all_heard and summary["confidence"] >= LIKELY else ""
    if status == "finished":
        return (
            f"{choice}To be surer, {_more(board.job, summary)} in the job file. Then run `distbandit amend` and"
            f" `distbandit {'ask' if by_hand else 'resume'}` on the results folder."
        )
    if by_hand:
        return f"{choice}To learn more, make the next batch with `distbandit ask`."
    goes_on = "`distbandit resume` goes on with the run, and keeps what is paid for."
    return {"running": "", "failed": f"Fix the cause of the error first. Then {goes_on}"}.get(status, goes_on)


def _more(job: dict[str, Any], summary: dict[str, Any]) -> str:
    """Name what ran out."""
    if summary["ended_by"] in ("cases", "budget"):
        return "add cases" if summary["ended_by"] == "cases" else "raise `budget`"
    sizes, horizon = job.get("batch_size"), job["horizon"]
    has_pulls = not horizon or summary["pulls"] + summary["failed"] < horizon
    if isinstance(sizes, list) and summary["batches"] >= len(sizes):
        return "add sizes to `batch_size`" if has_pulls else "add sizes to `batch_size` and raise `horizon`"
    is_out_of_batches = summary["batches"] == job["batches"]
    if not horizon or (has_pulls and (sizes or is_out_of_batches)):
        return "raise `batches`"
    return "raise `batches` and `horizon`" if sizes and is_out_of_batches else "raise `horizon`"
