"""Calls that are made only to learn whether an oracle still answers. Their rewards are not recorded."""

import time
from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

from distbandit.core.prepared import PreparedJob
from distbandit.runs.recorder import Recorder

CHECKS = 6  # An oracle that fails so many is down.
FIRST_PAUSE = 0.1  # Seconds after the first that fails. Each further pause is twice as long.


class Checks:
    """Chooses their tickets: where it can, those of pulls that were answered, which have no fault of their own."""

    def __init__(self, prepared: PreparedJob) -> None:
        self._prepared, self._arms = prepared, len(prepared.arms)
        self._answered: dict[int, int] = {}  # By arm, a ticket.
        self._has_read_back = False

    def answered(self, tickets: list[int]) -> None:
        self._answered.update((ticket % self._arms, ticket) for ticket in tickets)

    def series(self, recorder: Recorder, failed: set[int]) -> Iterator[tuple[int, float]]:
        """Give the checks that follow these failed tickets, each with the pause before it, while there is patience."""
        started, patience = time.monotonic(), self._prepared.job.execution.patience
        for nth, ticket in enumerate(islice(cycle(self._tickets(recorder, failed)), CHECKS)):
            if nth >= 2 and patience is not None and time.monotonic() - started > patience:
                return
            yield ticket, FIRST_PAUSE * 2 ** (nth - 1) if nth and self._answered else 0.0

    def _tickets(self, recorder: Recorder, failed: set[int]) -> list[int]:
        """Arms that have not failed come first. Unless failures are to be scored, only they are asked."""
        if not self._has_read_back:
            earlier = {arm: index * self._arms + arm for arm, index in recorder.last_answered().items()}
            self._answered, self._has_read_back = earlier | self._answered, True
        failing, in_play = {ticket % self._arms for ticket in failed}, np.flatnonzero(recorder.in_play).tolist()
        known = [self._answered[arm] for arm in in_play if arm in self._answered]
        if self._prepared.job.reward.if_failed is None:
            return [ticket for ticket in known if ticket % self._arms not in failing]
        if known:
            return sorted(known, key=lambda ticket: ticket % self._arms in failing)
        first, cases = max(failed) // self._arms + 1, self._prepared.cases
        indexes = range(first, min(first + CHECKS, cases.pulls) if cases else first + CHECKS)
        return [index * self._arms + arm for index, arm in zip(indexes, cycle(in_play))]
