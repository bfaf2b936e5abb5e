"""What could make a run's answer wrong, or true only of the cases that it met."""

from distbandit.beliefs.measured import REWARD
from distbandit.core.diagnostics import DRIFTS
from distbandit.errors import listed, shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.wording import count, percent
from distbandit.runs.result import Result

SCORE_FAILURES = (
    "Say what a failed pull is worth with `reward.if_failed`, and start a new run. Or fix its cause, and run"
    " `distbandit resume --retry-failed`."
)
NO_RANGE = (
    "This assumes that no arm hides a rare reward far beyond those seen. Set reward.range, if rewards have bounds."
)
MOST_NAMED = 3


def failures(board: Leaderboard) -> str:
    """Name the arms that failed most, for an answer that rests on what their failed pulls are worth."""
    arms = board.arms.query("failed > 0 and offered and not retired")
    rates = (arms["failed"] / (arms["failed"] + arms["pulls"])).set_axis(arms["arm"]).nlargest(MOST_NAMED)
    shares = ", ".join(f'{percent(rate)} of those of "{shorten(str(arm))}"' for arm, rate in rates.items())
    return f"Failed pulls could overturn this answer, since the means leave them out: {shares} failed."


def lead(board: Leaderboard) -> str:
    """Say whether a test set's lead would hold beyond it."""
    lead, second = board.verdict.lead, board.runner_up
    if not board.verdict.cells or second is None:
        return ""
    if lead is None or lead["low"] is None:
        return "The lead may not hold on new cases or on a second try."
    span = board.unit.gap_span(lead["low"], lead["high"])
    return (
        f"The lead {'should' if lead['low'] > 0 else 'may not'} hold on new cases or on a second try: there its 95%"
        f" interval is {span}."
    )


def remarks(board: Leaderboard) -> str:
    result = board.result
    parts = [
        _still_out(result),
        _scores(board),
        _unit_slip(board),
        _unseen_values(board),
        _failed_cases(board),
        _scored_failures(board),
        _replies(result),
        DRIFTS if result._misses_drift else "",
    ]
    return " ".join(filter(None, parts))


def _still_out(result: Result) -> str:
    """A finished run has waited for every call that it started, so none is left out for being slow."""
    rows = result.batches[~result.batches["closed"]]
    made = (rows["pulls"] + rows["failed"]).sum()
    if result.status == "finished" or not (result._has_an_oracle and 0 < made < rows["asked"].sum()):
        return ""
    missing = count(int(rows["asked"].sum() - made), "pull has", "pulls have")
    return f"{missing} no result yet, and slow pulls may be unlike the others."


def _scores(board: Leaderboard) -> str:
    if not board.arms[board.arms["pulls"] > 0][["mean", "std"]].fillna(0).to_numpy().any():
        return (
            f"Every reward was 0, so {'check how answers are scored' if board.verdict.cells else 'no arm stands out'}."
        )
    return NO_RANGE if REWARD in board.verdict.assumed else ""


def _unit_slip(board: Leaderboard) -> str:
    if not board.find or board.job["reward"]["range"]:
        return ""
    (low, high), slip = board.extremes, board.find.out_of_reach(0, 1)
    return f"Every reward lay between 0 and 1, and {slip}." if slip and low >= 0 and high <= 1 else ""


def _unseen_values(board: Leaderboard) -> str:
    if not (names := [shorten(name) for name in board.verdict.assumed if name != REWARD]):
        return ""
    return f"It is assumed that no arm hides a rare value of {' or '.join(names)} far beyond those seen."


def _failed_cases(board: Leaderboard) -> str:
    failed, arms = board.verdict.failed_cases, board.result.arms
    if not (total := failed.get("count")):
        return ""
    return (
        f"The {'case' if total == 1 else 'cases'} {listed(failed['first'], total)} failed for"
        f" {listed(arms['arm'][arms['failed'] > 0].tolist())}. An arm's mean is that of its other cases."
    )


def _scored_failures(board: Leaderboard) -> str:
    if not (scored := board.result._scored_failures):
        return ""
    pulls, reward = count(sum(scored.values()), "pull", "pulls"), board.job["reward"]["if_failed"]
    return f"{pulls} of {listed(list(scored))} failed, and got the reward {reward:g} (`reward.if_failed`)."


def _replies(result: Result) -> str:
    counts, words = result._replies or {}, result._oracle.reply_faults
    faults = [f"{count(number, 'was', 'were')} {words[name]}" for name, number in counts.items() if number]
    guessed = " A cost without usage is an estimate." if counts.get("no_usage") else ""
    return f"Of the replies, {', '.join(faults)}.{guessed}" if faults else ""
