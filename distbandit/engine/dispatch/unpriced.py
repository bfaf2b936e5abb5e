"""Telling the user of calls that report no cost, in a run that has a budget."""

from collections import Counter
from collections.abc import Callable

from distbandit.errors import RunError, shorten
from distbandit.runs.spending import Spending
from distbandit.spec.answer import Extras

MOST_ANSWERS = 3  # Of an arm that has no price to count them at.
MOST_WARNINGS = 10
WAY_OUT = "Have the oracle report a `cost` that is a number of 0 or more, or give the chat worker a `price`."


class Unpriced:
    """Warns once of each such arm, and ends the run for one whose price cannot even be estimated."""

    def __init__(self, arms: list[str], note: Callable[[str], None]) -> None:
        self._arms, self._note = arms, note
        self._answers: Counter[int] = Counter()
        self._warned: set[int] = set()

    def warn(self, spending: Spending) -> None:
        while len(self._warned) < MOST_WARNINGS and (arms := spending.unpriced_arms - self._warned):
            self._warned.add(arm := min(arms))
            self._note(
                f'A call of arm "{shorten(self._arms[arm])}" gave no cost that can be read. The budget counts each such'
                f" call at the arm's mean price, or else at that of all arms, so the run may end before it is spent."
            )

    def answered(self, tickets: list[int], extras: list[Extras | None], spending: Spending) -> RunError | None:
        """Hear of recorded answers, and give the error that ends the run if there is one."""
        for ticket, told in zip(tickets, extras, strict=True):
            arm = ticket % len(self._arms)
            if (told is None or told.cost is None) and not spending.has_price(arm):
                self._answers[arm] += 1
                if self._answers[arm] >= MOST_ANSWERS:
                    return RunError(
                        f'arm "{shorten(self._arms[arm])}": none of its answers has a cost that can be read, so the'
                        f" budget cannot be enforced. {WAY_OUT} The rewards so far are kept."
                    )
        return None
