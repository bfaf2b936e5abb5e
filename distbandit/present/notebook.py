"""Results as a notebook shows them."""

import html

import pandas as pd

from distbandit.present.decision import answer
from distbandit.present.leaderboard import Leaderboard, not_begun
from distbandit.runs.result import Result, StudyResult


def run_html(result: Result) -> str:
    if result.arms.empty:
        return f"<p>{not_begun(result)}</p>"
    board = Leaderboard(result)
    return _html(answer(result), board.text(10).join(board.measures_text(10).drop(columns="arm")))


def study_html(result: StudyResult) -> str:
    return _html(f"The study is {result.status}.", result.table.round(2))


def _html(sentence: str, table: pd.DataFrame) -> str:
    # The classes keep a notebook from reading the text between two $ signs as maths.
    body = f"<p>{html.escape(sentence)}</p>{table.to_html(index=False, border=0)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
