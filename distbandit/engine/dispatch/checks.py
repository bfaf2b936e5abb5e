"""Calls that are made only to learn whether an oracle still answers. Their rewards are not recorded."""

import time
from collections.abc import Iterable, Iterator
from itertools import chain, cycle, repeat

from distbandit.beliefs.arrays import Ints
from distbandit.engine.dispatch.rows import Rows

PAUSES = (0.0, 0.1, 0.2, 0.4, 0.8, 1.6)  # Seconds before each check. An oracle that fails them all is down.
LATER_PAUSE = 3.0  # The same, for a group that is waited for.
UNTRIED = 32  # The checks of an oracle that has never answered. Each of these may fail by its own fault.


class Checks:
    """Chooses them for a group's `arms`: where it can, pulls that were answered, which have no fault of their own."""

    def __init__(self, rows: Rows, arms: Ints, is_one_of_many: bool) -> None:
        self._prepared, self._recorder, self._arms = rows.prepared, rows.recorder, len(rows.prepared.arms)
        self._own, self._is_one_of_many, self._note = arms, is_one_of_many, rows.note
        self._answered: dict[int, int] = {}  # By arm, a ticket.
        self._has_read_back = self._has_warned = False

    def answered(self, tickets: list[int]) -> None:
        self._answered.update((ticket % self._arms, ticket) for ticket in tickets)

    @property
    def _in_play(self) -> list[int]:
        arms: list[int] = self._own[self._recorder.in_play[self._own]].tolist()
        return arms

    def known(self) -> list[int]:
        """Give a ticket that was answered, of each arm in play that has one."""
        if not self._has_read_back:
            earlier = {arm: index * self._arms + arm for arm, index in self._recorder.last_answered().items()}
            self._answered, self._has_read_back = earlier | self._answered, True
        return [self._answered[arm] for arm in self._in_play if arm in self._answered]

    def series(self, failed: set[int], may_pass: bool) -> Iterator[tuple[int, float]]:
        """Give the checks that follow these failed tickets, each with the pause before it, while there is patience.

        One group of many is given up for good, so a service's fault that `may_pass` gets all of the patience.
        """
        started, patience = time.monotonic(), self._prepared.job.execution.patience
        is_service = self._prepared.calls_a_service
        fewest = 2 if is_service else len(PAUSES)  # A solver's time-outs can use up any patience.
        for nth, check in enumerate(self._choose(failed, is_patient=self._is_one_of_many and is_service and may_pass)):
            if nth >= fewest and patience is not None and time.monotonic() - started > patience:
                return
            yield check

    def _choose(self, failed: set[int], is_patient: bool) -> Iterable[tuple[int, float]]:
        """Arms that have not failed come first. Where a resume would skip the failures, only they are asked."""
        failing, tickets = {ticket % self._arms for ticket in failed}, self.known()
        if self._prepared.job.reward.if_failed is None:
            tickets = [ticket for ticket in tickets if self._is_one_of_many or ticket % self._arms not in failing]
        elif failed and not tickets:
            tickets = self._untried(max(failed) // self._arms + 1)
            if tickets and not (self._has_warned or self._is_one_of_many):
                self._has_warned = True
                self._note("Every call so far has failed. Later pulls are tried, to check that the oracle works.")
            if not is_patient:
                return [(ticket, 0.0) for ticket in tickets]
        tickets.sort(key=lambda ticket: ticket % self._arms in failing)
        return zip(cycle(tickets), chain(PAUSES, repeat(LATER_PAUSE)) if is_patient else PAUSES)

    def _untried(self, first: int) -> list[int]:
        """Give a pull of each index from `first` on, with the arms in turn, as far as the run could reach."""
        cases, end = self._prepared.cases, first + UNTRIED
        reach = cases.pulls if cases else self._prepared.most_pulls
        indexes = range(first, min(end, reach or end))
        return [index * self._arms + arm for index, arm in zip(indexes, cycle(self._in_play))]
