"""The answer in words, where the question is not simply the best arm. The question itself words its first sentence."""

from typing import Any

import pandas as pd

from distbandit.beliefs.measured import COST, REWARD
from distbandit.core.standings import limit_stem, stem
from distbandit.errors import shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.wording import count, in_a_row, percent
from distbandit.questions.by_claims import ByClaims
from distbandit.questions.limits import Limit

MOST_COMPARED = 3
NEARLY, MUCH_CHEAPER = 0.05, 0.5  # As shares of the best arm's mean and of its cost.


def _names(arms: pd.DataFrame, most: int = 5) -> str:
    return in_a_row([f'"{shorten(label, 200)}"' for label in arms["label"][:most]], len(arms))


class _Words:
    def __init__(self, board: Leaderboard) -> None:
        self._board, self._chosen = board, board.arms[board.arms["chosen"]]
        self.chosen, self.names = len(self._chosen), _names(self._chosen, 10)

    def amount(self, value: float) -> str:
        return self._board.unit.exact(value)

    def gap(self, value: float) -> str:
        return self._board.unit.exact_gap(value)

    def name(self, arm: int) -> str:
        return _names(self._board.result.arms[arm : arm + 1])

    def sorted(self, verbs: tuple[str, str], passing: str, failing: str) -> str:
        arms = self._board.in_play.drop(self._board.question.fixed_arms, errors="ignore")
        passed, failed = arms[arms["chosen"]], arms[~arms["chosen"] & arms["allowed"] & (arms["pulls"] > 0)]
        if len(passed) == len(arms) > 2:
            return f"all {len(arms):,} {'other ' if self._board.question.fixed_arms else ''}arms {verbs[1]} {passing}"
        parts = [
            f"{_names(some, most)} {verbs[len(some) > 1]} {phrase}"
            for some, phrase, most in ((passed, passing, 10), (failed, failing, 5))
            if len(some)
        ]
        return ", but ".join(parts) or "no other arm can be chosen"


def claim(board: Leaderboard, is_sure: bool) -> str:
    question, arms = board.question, board.in_play
    assert isinstance(question, ByClaims)
    if not (arms["allowed"] & (arms["pulls"] > 0)).any():
        sentence = f"no arm keeps the {'limits' if len(question.limits) > 1 else 'limit'}, so none is chosen"
    else:
        sentence = question.sentence(_Words(board))
        if question.limits:
            sentence = f"within the {'limits' if len(question.limits) > 1 else 'limit'}, {sentence}"
    sentence = sentence[0].upper() + sentence[1:] if is_sure else f"So far, {sentence}"
    if len(retired := board.arms[board.arms["retired"]]):
        return f"{_names(retired)} kept failing, and {'was' if len(retired) == 1 else 'were'} retired. {sentence}."
    return f"{sentence}."


def level(board: Leaderboard) -> str:
    """Say how good the arms chosen are, unless the question is about their distance from another."""
    chosen = board.arms[board.arms["chosen"]]
    if chosen.empty or (board.find and len(_compared(board))):
        return ""
    low, high = (board.unit(end) for end in (chosen["estimate"].min(), chosen["estimate"].max()))
    if len(chosen) == 1:
        return f"The {board.measure} of {_names(chosen)} is {low}."
    return f"The {board.measure}s of the arms chosen are {f'from {low} to {high}' if low != high else f'all {low}'}."


def gains(board: Leaderboard) -> str:
    """Set the arms that matter beside the question's reference."""
    row, arms = board.reference, _compared(board)
    if board.question.fixed_arms:
        reference = _names(row)
    elif row["allowed"].all():
        reference = f"the best arm, {_names(row)}"
    elif ((arms["gain_low"] < 0) & (arms["gain_high"] > 0)).any():
        return _unknown_loss(board, arms.iloc[0])
    else:
        reference = f"the arm that looks best with no limits, {_names(row)}"
    return " ".join(_gain(board, arm, reference) for _, arm in arms.iterrows())


def _unknown_loss(board: Leaderboard, arm: "pd.Series[Any]") -> str:
    """An arm that breaks a limit gets few pulls, so the one of them that looks best may only be lucky."""
    pulls = count(board.reference["pulls"].iloc[0], "pull", "pulls")
    return (
        f"The run does not show whether an arm that breaks a limit is better: beside {_names(board.reference)}, which"
        f' had {pulls}, the 95% interval of the gain of "{shorten(arm["label"], 200)}" is'
        f" {board.unit.gap_span(arm['gain_low'], arm['gain_high'])}."
    )


def _compared(board: Leaderboard) -> pd.DataFrame:
    """Beside a baseline, the worst arms are the news. Beside the best arm, the one that was chosen in its place is."""
    if "gain" not in board.arms:
        return board.arms[:0]
    arms = board.in_play[(board.in_play["arm"] != board.verdict.reference) & board.in_play["gain"].notna()]
    return arms.nsmallest(MOST_COMPARED, "gain") if board.question.fixed_arms else arms[arms["chosen"]]


def _gain(board: Leaderboard, arm: "pd.Series[Any]", reference: str) -> str:
    gain, low, high = arm["gain"], arm["gain_low"], arm["gain_high"]
    side = f"{board.unit.gap(abs(gain))} {'better' if gain > 0 else 'worse'} than" if gain else "level with"
    span = f" (95% interval of its gain: {board.unit.gap_span(low, high)})" if low < high else ""
    return f'"{shorten(arm["label"], 200)}" is {side} {reference}{span}.'


def limits(board: Leaderboard) -> str:
    return " ".join(_limit(board, limit) for limit in board.question.limits)


def _limit(board: Leaderboard, limit: Limit) -> str:
    """State a limit, and name the arms that break it, or else the one that comes nearest."""
    unit, own, name = board.unit_of(stem(limit.measure)), limit_stem(limit), shorten(limit.measure)
    ends = (("least", limit.low), ("most", limit.high))
    span = " and ".join(f"at {side} {unit.exact(end)}" for side, end in ends if abs(end) < float("inf"))
    rule = f"a mean of {span}" if limit.share is None else f"{span} in {100 * limit.share:g}% of pulls"
    column = "estimate" if own == REWARD else f"{own}_mean"
    low_end, high_end = (f"{'mean' if own == REWARD else own}_{end}" for end in ("low", "high"))
    arms = board.in_play.dropna(subset=column)
    if arms.empty:
        return f"The limit on {name} is {rule}, and there are no results for it yet."

    def valued(some: pd.DataFrame) -> str:
        pairs = zip(some["label"][:5], some[column], strict=False)
        return in_a_row([f'"{shorten(label, 200)}" ({board.unit_of(own)(value)})' for label, value in pairs], len(some))

    broken = arms[~arms[f"{own}_kept"]]
    outside = (broken[low_end] > limit.on_mean.high) | (broken[high_end] < limit.on_mean.low)
    # An arm is shown to break some limit, which need not be this one if it seems to break several.
    is_shown = (broken["eligible"] == 0) & (outside | ((~broken.filter(regex="_kept$")).sum(axis=1) == 1))
    found = [
        f"{valued(some)} {verbs[len(some) > 1]} it."
        for some, verbs in (
            (broken[is_shown], ("breaks", "break")),
            (broken[~is_shown], ("seems to break", "seem to break")),
        )
        if len(some)
    ]
    nearest = arms.nlargest(1, column) if limit.on_mean.high < float("inf") else arms.nsmallest(1, column)
    found = found or [f"No arm seems to break it, and the nearest is {valued(nearest)}."]
    return " ".join([f"The limit on {name} is {rule}.", *found])


def sureness(board: Leaderboard, summary: dict[str, Any]) -> str:
    stop, in_doubt = board.job["stop_at"] or {}, board.arms[board.arms["in_doubt"]]
    where = " on these cases" if board.is_finite else " on new cases" if board.verdict.cells else ""
    where = " for an average batch" if board.job.get("drift") else where
    where += f", to within {board.unit.exact_gap(stop['tolerance'])}," if stop.get("tolerance") else ""
    if summary["ended_by"] == "stop_at" and stop.get("error"):
        sure = f"The chance that a run stops on an answer that is not right{where} is at most {stop['error'] * 100:g}%."
    else:
        sure = f"The probability that this whole answer is right{where} is {percent(summary['confidence'])}."
    if stop and summary["ended_by"] not in (None, "stop_at") and summary["confidence"] >= (stop["probability"] or 0):
        sure += " That rests on fewer pulls than the job's `stop_at` asks."
    if len(in_doubt):
        return f"{sure} {_names(in_doubt)} {'is' if len(in_doubt) == 1 else 'are'} still in doubt."
    return sure


def saving(board: Leaderboard) -> str:
    """Say what the arm chosen saves beside the reference, or what a cheaper arm than the best would."""
    parts = [] if board.find else [_cheaper(board)]
    arms, reference = _compared(board), board.reference
    if len(arms := arms[arms["chosen"]]) == 1:
        stems = dict.fromkeys([*board.asked_measures, COST])
        parts += [_beside(board, own, arms, reference) for own in stems if own in board.measures]
    return " ".join(filter(None, parts))


def _beside(board: Leaderboard, own: str, arm: pd.DataFrame, reference: pd.DataFrame) -> str:
    its, other = (float(each[f"{own}_mean"].iloc[0]) for each in (arm, reference))
    if own.endswith("_share") or not abs(its - other) > 0.005 * abs(other):
        return ""
    size = f"{abs(its / other - 1):,.0%} " if other > 0 and its >= 0 else ""
    unit, change = board.unit_of(own), f"{size}{'less' if its < other else 'more'}"
    return (
        f"The mean {shorten(own)} of {_names(arm)} is {unit(its)}, which is {change} than the {unit(other)} of"
        f" {_names(reference)}."
    )


def _cheaper(board: Leaderboard) -> str:
    leader, arms = board.leader, board.in_play[board.in_play["allowed"]]
    near = max((board.job["stop_at"] or {}).get("tolerance", 0), NEARLY * abs(leader["estimate"]))
    arms = arms[(arms["worth"] >= leader["worth"] - near) & (arms["price"] <= MUCH_CHEAPER * leader["price"])]
    if arms.empty or not (leader["chosen"] and leader["price"] > 0):
        return ""
    arm = arms.nsmallest(1, "price")
    gap, price = leader["worth"] - arm["worth"].iloc[0], arm["price"].iloc[0]
    behind = f"looks nearly as good, {board.unit.gap(gap)} behind," if gap > 0 else "looks as good,"
    return (
        f"{_names(arm)} {behind} and costs {1 - price / leader['price']:.0%} less: {board.cost(price)} a pull, against"
        f" {board.cost(leader['price'])}. To ask for the cheapest such arm, set"
        f" `find: {{lowest: cost, within: {near:.2g}}}`."
    )
