"""The question, as lines on the axis of a measure: where the arms chosen are parted from the others."""

import math
from typing import NamedTuple

from distbandit.beliefs.measured import REWARD
from distbandit.core.standings import limit_stem
from distbandit.errors import shorten
from distbandit.present.leaderboard import Leaderboard
from distbandit.present.wording import Unit


class Mark(NamedTuple):
    """A line at `value`, in a band from `low` to `high` within which an arm is right on either side."""

    words: str
    low: float
    value: float
    high: float


def marks(board: Leaderboard, measure: str) -> list[Mark]:
    """Take a measure by what its columns begin with."""
    found, unit = _on_the_reward(board) if measure == REWARD else [], board.unit_of(measure)
    for limit in (limit for limit in board.question.limits if limit_stem(limit) == measure):
        what = "This share has to be" if limit.share else f"The limit on {shorten(limit.measure)} is"
        for side, end in (("least", limit.on_mean.low), ("most", limit.on_mean.high)):
            if math.isfinite(end):
                words = f"{what} at {side} {unit.exact(end)}"
                found.append(_line(words, end, limit.tolerance, unit))
    return found


def _on_the_reward(board: Leaderboard) -> list[Mark]:
    tolerance, unit = (board.job["stop_at"] or {}).get("tolerance") or 0, board.unit
    if (value := board.question.line) is not None:
        return [_line(f"The line is at {unit.exact(value)}", value, tolerance, unit)]
    if (within := board.question.margin) is not None:
        reference = board.reference.dropna(subset="estimate")
        place = f"{unit.exact_gap(within)} worse than" if within else "level with"
        return [
            _line(f'The line is {place} "{shorten(name)}"', mean - board.sign * within, tolerance, unit)
            for name, mean in zip(reference["label"], reference["estimate"], strict=True)
        ]
    chosen = board.arms[board.arms["chosen"]].dropna(subset="estimate")
    if not tolerance or chosen.empty:
        return []
    last, name = chosen["estimate"].iloc[-1], shorten(chosen["label"].iloc[-1])
    words = f'The line is level with "{name}". Its band is the tolerance of {unit.exact_gap(tolerance)} either way.'
    return [Mark(words, last - tolerance, last, last + tolerance)]


def _line(words: str, value: float, tolerance: float, unit: Unit) -> Mark:
    band = f", with a tolerance of {unit.exact_gap(tolerance)} on either side" if tolerance else ""
    return Mark(f"{words}{band}.", value - tolerance, value, value + tolerance)
