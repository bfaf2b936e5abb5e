"""Calls that are made only to learn whether an oracle still answers. Their rewards are not recorded."""

import time
from collections.abc import Iterable, Iterator
from itertools import cycle

import numpy as np

from distbandit.core.prepared import PreparedJob
from distbandit.runs.recorder import Recorder

PAUSES = (0.0, 0.1, 0.2, 0.4, 0.8, 1.6)  # Seconds before each check. An oracle that fails them all is down.
UNTRIED = 32  # The checks of an oracle that has never answered. Each of these may fail by its own fault.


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
        fewest = 2 if self._prepared.calls_a_service else len(PAUSES)  # A solver's time-outs can use up any patience.
        for nth, check in enumerate(self._choose(recorder, failed)):
            if nth >= fewest and patience is not None and time.monotonic() - started > patience:
                return
            yield check

    def _choose(self, recorder: Recorder, failed: set[int]) -> Iterable[tuple[int, float]]:
        """Arms that have not failed come first. Unless failures are to be scored, only they are asked."""
        if not self._has_read_back:
            earlier = {arm: index * self._arms + arm for arm, index in recorder.last_answered().items()}
            self._answered, self._has_read_back = earlier | self._answered, True
        failing, in_play = {ticket % self._arms for ticket in failed}, np.flatnonzero(recorder.in_play).tolist()
        known = [self._answered[arm] for arm in in_play if arm in self._answered]
        if self._prepared.job.reward.if_failed is None:
            known = [ticket for ticket in known if ticket % self._arms not in failing]
        elif not known:
            return [(ticket, 0.0) for ticket in self._untried(max(failed) // self._arms + 1, in_play)]
        return zip(cycle(sorted(known, key=lambda ticket: ticket % self._arms in failing)), PAUSES)

    def _untried(self, first: int, arms: list[int]) -> list[int]:
        """Give a pull of each index from `first` on, with the arms in turn."""
        cases = self._prepared.cases
        indexes = range(first, min(first + UNTRIED, cases.pulls) if cases else first + UNTRIED)
        return [index * self._arms + arm for index, arm in zip(indexes, cycle(arms))]
