"""When an arm has failed so often that it gets no more pulls, and cannot be the answer."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

from distbandit.beliefs.arrays import Ints
from distbandit.core.batch import Faults

RETIRE_AFTER = 8
"""The fewest failures in a row that retire an arm. They are enough for one that has never had a reward."""
STRIKES = 3
"""The failures, each after another arm's answer, that retire an arm whose streak is too long already."""
BY_CHANCE = 1e-4  # About the chance that an arm which fails at random ever has a streak that is too long.
PRIOR_ANSWERS = 4  # The answers that an arm is credited with at the start, against one failure.


def is_too_long(streak: int, answered: int, failed: int) -> bool:
    """Whether so many failures in a row are unlike an arm that `answered` and `failed` so often before them.

    The chance is that under a beta posterior of its rate of failure, and a streak may begin after any answer. Real
    failures also come in bursts, so an arm with a long record is allowed a longer one.
    """
    if streak < max(RETIRE_AFTER, math.sqrt(answered)):
        return False
    bad, both = failed + 1, failed + 1 + answered + PRIOR_ANSWERS
    chance = math.lgamma(bad + streak) - math.lgamma(bad) - math.lgamma(both + streak) + math.lgamma(both)
    return chance < math.log(BY_CHANCE / (answered + 1))


class Watch:
    """Follows pulls in the order of their plans, so that the order in which they finish changes nothing.

    It keeps the streaks and strikes of `faults` up to date. A pull is named by its ticket.
    """

    def __init__(self, faults: Faults, answered: Ints, failed: Ints) -> None:
        self._streak, self._strikes = faults.streak, faults.strikes
        self._answered, self._failed = answered.tolist(), failed.tolist()
        self._ended: dict[int, bool] = {}  # Whether each pull failed, until its turn comes.
        self.retired: set[int] = set()
        self.expect(())

    def expect(self, tickets: Iterable[int]) -> None:
        """Go on to the next batch."""
        self._order: Iterator[int] = iter(tickets)
        self._next: int | None = None
        self._answers = 0
        self._answers_at = [0] * len(self._answered)  # How many there were at each arm's last pull.

    def retire(self, arm: int) -> None:
        self._strikes[arm] = STRIKES
        self.retired.add(arm)

    def hear(self, tickets: Iterable[int], failed: bool) -> None:
        self._ended.update(dict.fromkeys(tickets, failed))

    def advance(self) -> list[int]:
        """Go on as far as pulls have ended, and give those that failed. A retired arm's later pulls do not count."""
        failures: list[int] = []
        arms = len(self._answered)
        for ticket in chain([] if self._next is None else [self._next], self._order):
            if (arm := ticket % arms) in self.retired:
                continue
            if ticket not in self._ended:
                self._next = ticket
                return failures
            if self._ended.pop(ticket):
                self._count_failure(arm)
                failures.append(ticket)
            else:
                self._streak[arm] = self._strikes[arm] = 0
                self._answered[arm] += 1
                self._answers += 1
            self._answers_at[arm] = self._answers
        self._next = None
        return failures

    def _count_failure(self, arm: int) -> None:
        streak, others_answer = int(self._streak[arm]), self._answers > self._answers_at[arm]
        if others_answer and is_too_long(streak, self._answered[arm], self._failed[arm] - streak):
            self._strikes[arm] += 1
            if self._strikes[arm] >= STRIKES:
                self.retire(arm)
        self._streak[arm] += 1
        self._failed[arm] += 1
