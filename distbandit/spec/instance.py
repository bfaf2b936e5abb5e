"""Simulated arms. A batch costs one binomial or multinomial draw an arm, however many pulls it has."""

import copy
import hashlib
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.cells import FAILED
from distbandit.beliefs.tally import Tally
from distbandit.errors import InputError
from distbandit.policies import streams
from distbandit.spec.arms import arm_names
from distbandit.spec.cases import Cases
from distbandit.spec.reward import Range, as_reward


class Instance:
    """Named arms whose rewards are 1 with the probabilities `means`, and otherwise 0."""

    def __init__(self, arms: Iterable[object], means: ArrayLike, labels: Sequence[str] | None = None) -> None:
        self.arms = arm_names(arms)
        self.labels = list(labels) if labels is not None else self.arms
        self.means: Floats = np.array(means, dtype=float)
        self._outcomes: list[tuple[Floats, Floats]] | None = None
        self.cases: Cases | None = None
        self._matrix = np.empty((len(self.arms), 0))
        self._drift: tuple[list[float], float] | None = None
        if self.means.shape != (len(self.arms),) or len(self.labels) != len(self.arms):
            raise InputError(f"{len(self.arms)} arms need as many means and labels.")
        for arm in np.flatnonzero(~((self.means >= 0) & (self.means <= 1)))[:1]:
            raise InputError(f'arm "{self.arms[arm]}": its mean, {self.means[arm]}, is not between 0 and 1.')

    @classmethod
    def drifting(cls, arms: Iterable[object], means: ArrayLike, factors: Sequence[float], jitter: float = 0.0) -> Self:
        """Make arms whose means are all multiplied, batch by batch, by `factors` in turn and by 1 +- `jitter`."""
        instance = cls(arms, means)
        if not (len(factors) and min(factors) >= 0 and 0 <= jitter <= 1):
            raise InputError("the factors must be 0 or more, and the jitter from 0 to 1.")
        if (highest := instance.means.max() * max(factors) * (1 + jitter)) > 1:
            raise InputError(f"in some batches a mean would be {highest:.4g}, which is over 1.")
        instance._drift = list(map(float, factors)), jitter
        return instance

    @classmethod
    def resampling(
        cls,
        arms: Iterable[object],
        outcomes: Sequence[tuple[ArrayLike, ArrayLike]],
        labels: Sequence[str] | None = None,
    ) -> Self:
        """Make arms that each draw from their own `(rewards, weights)`."""
        instance = cls(arms, np.zeros(len(outcomes)), labels)
        instance._outcomes = []
        for arm, (rewards, weights) in zip(instance.arms, outcomes, strict=True):
            values, shares = np.array(rewards, dtype=float), np.array(weights, dtype=float)
            if values.shape != shares.shape or (shares < 0).any() or not 0 < shares.sum() < np.inf:
                raise InputError(f'arm "{arm}": each reward needs a weight of 0 or more, and one above 0.')
            instance._outcomes.append((values[shares > 0], shares[shares > 0] / shares.sum()))
            instance.means[len(instance._outcomes) - 1] = np.average(values, weights=shares)
        return instance

    @classmethod
    def recorded(
        cls, arms: Iterable[object], cases: Iterable[object], rewards: ArrayLike, labels: Sequence[str] | None = None
    ) -> Self:
        """Make arms that play a test set from a matrix, with a row for each arm. A pull of a NaN fails."""
        names, ids, matrix = arm_names(arms), list(map(str, cases)), np.asarray(rewards, dtype=float)
        if matrix.shape != (len(names), len(set(ids))) or len(ids) != len(set(ids)):
            raise InputError("the rewards need a row for each arm and a column for each case, and no case may repeat.")
        known = [row[~np.isnan(row)] for row in matrix]
        for name in (name for name, row in zip(names, known, strict=True) if not len(row)):
            raise InputError(f'arm "{name}" has no reward on any case.')
        instance = cls.resampling(names, [np.unique(row, return_counts=True) for row in known], labels)
        instance.means = np.array([math.fsum(row) / len(row) for row in known])  # Exact sums keep ties.
        instance.cases, instance._matrix = Cases(ids), np.where(np.isnan(matrix), FAILED, matrix)
        return instance

    def arranged(self, arms: list[str], gone: Mapping[str, float], cases: Cases | None) -> "Instance":
        """Put arms and cases in the order in which a run came by them. Arms that are `gone` keep their mean alone."""
        places, other = {arm: place for place, arm in enumerate(self.arms)}, copy.copy(self)
        rows = [places.get(arm, 0) for arm in arms]
        other.arms, other.cases = arms, cases
        other.labels = [arm if arm in gone else self.labels[places[arm]] for arm in arms]
        other.means = np.array([gone[arm] if arm in gone else self.means[places[arm]] for arm in arms])
        other._outcomes = self._outcomes and [self._outcomes[row] for row in rows]
        if cases and self.cases:
            columns = {case: place for place, case in enumerate(self.cases.ids)}
            other._matrix = self._matrix[np.ix_(rows, [columns[case] for case in cases.ids])]
        return other

    @property
    def drifts(self) -> bool:
        return self._drift is not None

    def factor(self, seed: int, batch: int) -> float:
        """Give what all means are multiplied by in a batch."""
        if self._drift is None:
            return 1.0
        factors, jitter = self._drift
        return factors[batch % len(factors)] * (1 + jitter * (2 * streams.chance(seed, "level", batch) - 1))

    def look_up(self, arms: Ints, rows: Ints) -> Floats:
        """Give the recorded rewards of these arms on these cases."""
        return self._matrix[arms, rows]

    def distributions(self) -> list[tuple[Floats, Floats]]:
        """List each arm's possible rewards and their probabilities."""
        return self._outcomes or [(np.array([0.0, 1.0]), np.array([1 - mean, mean])) for mean in self.means]

    def check_range(self, bounds: Range | None) -> None:
        rewards = [values for values, _ in self._outcomes] if self._outcomes else [np.array([0.0, 1.0])]
        for arm, values in zip(self.arms, rewards, strict=False):
            try:
                as_reward(values.min(), bounds)
                as_reward(values.max(), bounds)
            except ValueError as error:
                raise InputError(f'arm "{arm}" can give {error}') from None

    def digest(self) -> str:
        arrays = [self.means] if self._outcomes is None else [part for pair in self._outcomes for part in pair]
        # Twelve digits, so that the last bit of a mean may differ between machines.
        numbers = " ".join(f"{number:.12g}" for number in np.concatenate(arrays).tolist())
        text = "\0".join([*self.arms, numbers, *(self.cases.ids if self.cases else ()), *map(str, self._drift or ())])
        return hashlib.sha256(text.encode() + self._matrix.astype("<f4").tobytes()).hexdigest()

    def gaps(self, goal: str) -> Floats:
        """Give the regret of one pull of each arm."""
        return np.abs(self.means - float(self.means.max() if goal == "max" else self.means.min()))

    def draw(self, pulls: Ints, rng: np.random.Generator, first: int = 0, factor: float = 1.0) -> Tally:
        """Pull the arms from `first` on."""
        if self._outcomes is None:
            ones = rng.binomial(pulls, self.means[first : first + len(pulls)] * factor)
            zeros = pulls - ones
            return np.array([pulls, ones, ones / np.maximum(pulls, 1) * zeros, zeros == 0, ones > 0], dtype=float)
        drawn = tally.empty(len(pulls))
        for arm in np.flatnonzero(pulls):
            values, shares = self._outcomes[first + arm]
            counts = rng.multinomial(pulls[arm], shares)
            total, seen = (counts * values).sum(), values[counts > 0]
            squares = (counts * np.square(values - total / pulls[arm])).sum()
            drawn[:, arm] = pulls[arm], total, squares, seen.min(), seen.max()
        return drawn
