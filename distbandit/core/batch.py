"""One batch, as every driver hands it to the bandit."""

from dataclasses import dataclass, replace

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.pulls import Pulls
from distbandit.beliefs.tally import Tally

HISTORY = -1
"""The number of the batch that holds results from before the start."""


@dataclass(slots=True)
class Batch:
    """A batch's plan, and what has come of it so far."""

    number: int
    asked: Ints
    alive: Bools  # Before the plan.
    pruned: Bools  # By this plan, or before it.
    win_probability: Floats  # Before the batch. NaN unless it is to be stored.
    tally: Tally
    failed: Ints
    cost: Floats  # NaN where no pull reported one.
    closed: bool = False
    seconds: float = np.nan  # How long a real oracle has been at it.
    pulls: Pulls | None = None  # Where the design needs them.

    @classmethod
    def planned(cls, number: int, asked: Ints, alive: Bools, pruned: Bools) -> "Batch":
        arms = len(asked)
        chances, cost = np.full((2, arms), np.nan)
        return cls(number, asked, alive, pruned, chances, tally.empty(arms), np.zeros(arms, np.int64), cost)

    @classmethod
    def blank(cls, number: int, arms: int) -> "Batch":
        """Make a batch that no arm took part in."""
        return cls.planned(number, np.zeros(arms, np.int64), np.zeros(arms, bool), np.zeros(arms, bool))

    def widened(self, arms: int) -> "Batch":
        """Give this batch for a run that has since grown to so many arms."""
        more = Batch.blank(self.number, arms - len(self.asked))
        names = ("asked", "alive", "pruned", "win_probability", "tally", "failed", "cost")
        return replace(self, **{name: np.append(getattr(self, name), getattr(more, name), axis=-1) for name in names})
