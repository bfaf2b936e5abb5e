"""What every design does: it says which pull comes next for an arm, and how the results are fitted."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, Self

import numpy as np

from distbandit import limits
from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.ends import is_binary
from distbandit.beliefs.merge import merge
from distbandit.beliefs.pulls import Pulls
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally

Due = Callable[[Ints, Ints], tuple[Ints, Ints]]
"""Takes arms, each with the number of one of its pulls in a batch. Gives the arm and index of those not made yet."""


class Design(ABC):
    """Holds a run's results. It replaces its arrays and never writes to them, so a shallow copy is a snapshot."""

    is_finite: ClassVar[bool] = False
    """Whether an arm can run out of pulls. Such a design has to be given each pull, and not only their tally."""
    has_blocks: ClassVar[bool] = False
    """Whether arms are compared within blocks, such as batches or cases, that lift or lower them all alike."""

    def __init__(self, arms: int, most_pulls: int = limits.HORIZON) -> None:
        self.tally = tally.empty(arms)
        self.most_pulls = most_pulls  # Of one arm.
        self.reached = np.zeros(arms, np.int64)  # How far along the order of its pulls each arm has come.

    def add(self, part: Tally, asked: Ints) -> None:
        """Take in the tally of a batch that `asked` for these pulls."""
        self.tally = self.tally.copy()
        merge(self.tally, part)

    def add_pulls(self, pulls: Pulls) -> None:  # noqa: B027
        """Take in pulls whose tally is added too."""

    def expect(self, pending: Ints) -> None:
        """Take in a guess at each arm's pending pulls, to plan by: that they will be like those it has.

        An arm gets no more guesses than it has results, so one that is slow to answer does not seem to be known.
        """
        counts = np.minimum(pending, self.tally[PULLS])
        self._add_guesses(counts, self.tally[SUM] / np.maximum(self.tally[PULLS], 1))

    def _add_guesses(self, counts: Floats, means: Floats) -> None:
        """They have these means, and vary as each arm's results do."""
        total = self.tally
        variances = means * (1 - means) if is_binary(total) else total[SQUARES] / np.maximum(total[PULLS], 1)
        part = np.array([counts, counts * means, counts * variances, total[LOW], total[HIGH]])
        self.add(np.where(counts > 0, part, tally.empty(1)), np.zeros_like(self.reached))

    def scaled(self, sizes: Floats) -> Self:
        """Give a copy in which each arm's results are divided by its own positive number."""
        other = copy.copy(self)
        other.tally = tally.scaled(self.tally, sizes)
        return other

    @abstractmethod
    def belief(self, reading: Reading) -> Belief:
        """Fit the results so far."""

    @abstractmethod
    def lay_out(self, asked: Ints, made: Iterable[Pulls] = ()) -> Due:
        """Say which pulls the next batch consists of, if some are `made` already."""

    @abstractmethod
    def extent(self, made: Pulls) -> Ints:
        """Give the pulls that the next batch has to ask of each arm, to hold those that are made."""

    @property
    def room(self) -> Ints:
        """The pulls that each arm can still have."""
        return self.most_pulls - self.reached

    def catch_up(self, alive: Bools) -> Ints | None:
        """Give the pulls that have to come before arms can be compared fairly again, if there are any."""
        return None

    def least_share(self, arms: int) -> float:
        """Give the share of every batch that each of so many arms needs, to stay comparable."""
        return 0.0
