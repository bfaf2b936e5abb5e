"""A run's answer as an exit code, for a step of continuous integration."""

from distbandit.present.decision import decide
from distbandit.present.leaderboard import Leaderboard
from distbandit.runs.result import Result

PASSED, FAILED, UNDECIDED = 0, 3, 4


def gate(result: Result) -> int:
    """Pass if the answer is settled and every arm is chosen. One arm that is shown not to be is enough to fail."""
    if result.arms.empty:
        return UNDECIDED
    board = Leaderboard(result)
    arms, is_clear = board.arms[board.arms["offered"]], decide(board).is_clear
    in_doubt = arms["in_doubt"] & (not is_clear)
    if (~arms["chosen"] & ~in_doubt).any() and not board.has_lost_baseline:
        return FAILED
    has_no_end = result.info["kind"] == "by-hand" and not board.job["stop_at"]
    return PASSED if arms["chosen"].all() and (is_clear or (has_no_end and not in_doubt.any())) else UNDECIDED
