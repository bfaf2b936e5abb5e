"""Refusing a question about a measure that the pulls do not report."""

from collections.abc import Collection, Sequence

import numpy as np

from distbandit.beliefs.measured import REWARD
from distbandit.core.bandit import Bandit
from distbandit.errors import InputError, listed, shorten, unknown
from distbandit.questions.base import Question
from distbandit.spec.instance import Instance

MOST_SILENT = 3  # The answers of one arm that may all lack a measure. A missing value is not taken for 0.


def _check_known(question: Question, known: Collection[str], way_out: str) -> None:
    for name in question.reported:
        if name not in known:
            cause = unknown("measure", name, known)
            raise InputError(f"the job asks about a measure that no pull reports: {cause} {way_out}")


def check_simulated(question: Question, instance: Instance) -> None:
    known = [*instance.source.measures, *([REWARD] if instance.cases else [])]
    _check_known(question, known, "The only simulator that reports a cost or metrics is a replayed test set.")


def check_reports(bandit: Bandit, arms: Sequence[str], way_out: str) -> None:
    """Check the pulls that have been made. An arm that is silent on a measure could be neither chosen nor ruled out."""
    question, measures = bandit.question, bandit.measures
    if not (question.measures and bandit.answered.any()):
        return
    _check_known(question, sorted(map(question.source_of, measures.designs)), way_out)
    for name in question.measures:
        silent = np.flatnonzero(bandit.alive & (bandit.answered >= MOST_SILENT) & (measures.reports(name) == 0))
        if len(silent):
            names = listed([arms[arm] for arm in silent.tolist()])
            raise InputError(
                f'the job asks about "{shorten(question.source_of(name))}", and no pull of'
                f" {names} reports it. If it is 0, it has to be given as 0. {way_out}"
            )
