"""Simulated arms: their names, and the source of their rewards."""

import copy
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.measured import COST, SECONDS
from distbandit.errors import InputError
from distbandit.spec.arms import arm_names
from distbandit.spec.cases import Cases
from distbandit.spec.reward import Range, as_reward
from distbandit.spec.simulated.coins import Coins, DriftingCoins
from distbandit.spec.simulated.recorded import Playback, Recorded, from_matrix
from distbandit.spec.simulated.resampled import weighted
from distbandit.spec.simulated.source import Source

TAKEN = ("batch", "arm", "index", "reward", "attempts", "seconds", "error", "node", "case", "cost", "output", "reason")


class Instance:
    """Named arms whose rewards are 1 with the probabilities `means`, and otherwise 0."""

    def __init__(self, arms: Iterable[object], means: ArrayLike, labels: Sequence[str] | None = None) -> None:
        self.arms = arm_names(arms)
        self.labels = list(labels) if labels is not None else self.arms
        self.means: Floats = np.array(means, dtype=float)
        if self.means.shape != (len(self.arms),) or len(self.labels) != len(self.arms):
            raise InputError(f"{len(self.arms)} arms need as many means and labels.")
        if not (is_a_rate := (self.means >= 0) & (self.means <= 1)).all():
            arm = is_a_rate.argmin()
            raise InputError(f'arm "{self.arms[arm]}": its mean, {self.means[arm]}, is not between 0 and 1.')
        self._use(Coins(self.means))

    @classmethod
    def drifting(cls, arms: Iterable[object], means: ArrayLike, factors: Sequence[float], jitter: float = 0.0) -> Self:
        """Make arms whose means are all multiplied, batch by batch, by `factors` in turn and by 1 +- `jitter`."""
        instance = cls(arms, means)
        return instance._use(DriftingCoins(instance.means, factors, jitter))

    @classmethod
    def resampling(
        cls,
        arms: Iterable[object],
        outcomes: Sequence[tuple[ArrayLike, ArrayLike]],
        labels: Sequence[str] | None = None,
    ) -> Self:
        """Make arms that each draw from their own `(rewards, weights)`."""
        instance = cls(arms, np.zeros(len(outcomes)), labels)
        return instance._use(weighted(instance.arms, outcomes))

    @classmethod
    def recorded(
        cls,
        arms: Iterable[object],
        cases: Iterable[object],
        rewards: ArrayLike,
        labels: Sequence[str] | None = None,
        *,
        measures: Mapping[str, ArrayLike] | None = None,
        outputs: ArrayLike | None = None,
    ) -> Self:
        """Make arms that play a test set from a matrix, with a row for each arm. A pull of a NaN fails.

        `measures` has a like matrix for each of `cost`, `seconds` and any metric, and `outputs` is one of text or None.
        """
        names, matrices = arm_names(arms), {name: np.asarray(each, float) for name, each in (measures or {}).items()}
        if taken := {name for name in matrices if name.lower() in TAKEN and name not in (COST, SECONDS)}:
            raise InputError(f'a metric cannot be called "{min(taken)}", since every pull has a column of that name.')
        texts = None if outputs is None else np.asarray(outputs, object)
        source = from_matrix(names, list(map(str, cases)), np.asarray(rewards, dtype=float), matrices, texts)
        return cls(names, np.zeros(len(names)), labels)._use(source)

    def _use(self, source: Source) -> Self:
        self.source, self.means, self.cases = source, source.means, source.cases
        return self

    def arranged(self, arms: list[str], gone: Mapping[str, float], cases: Cases | None) -> "Instance":
        """Put arms and cases in the order in which a run came by them. Arms that are `gone` keep their mean alone."""
        places, other = {arm: place for place, arm in enumerate(self.arms)}, copy.copy(self)
        other.arms, other.labels = arms, [arm if arm in gone else self.labels[places[arm]] for arm in arms]
        means = np.array([gone[arm] if arm in gone else self.means[places[arm]] for arm in arms])
        return other._use(self.source.arranged([places.get(arm, 0) for arm in arms], means, cases))

    def _scoring(self, if_failed: float | None) -> "Instance":
        """Give the arms whose true means count each failed pull with this reward."""
        if if_failed is None or not isinstance(self.source, Recorded):
            return self
        return copy.copy(self)._use(self.source.scoring(if_failed))

    def playback(self, seed: int) -> Playback | None:
        """Give what makes the pulls one by one, if they are those of a recorded test set."""
        return Playback(self.source, seed) if isinstance(self.source, Recorded) else None

    def check_range(self, bounds: Range | None) -> None:
        for arm, (low, high) in zip(self.arms, self.source.extremes(), strict=False):
            try:
                as_reward(low, bounds)
                as_reward(high, bounds)
            except ValueError as error:
                raise InputError(f'arm "{arm}" can give {error}') from None

    def digest(self) -> str:
        return hashlib.sha256("\0".join([*self.arms, ""]).encode() + self.source.signature()).hexdigest()

    def gaps(self, goal: str) -> Floats:
        """Give the regret of one pull of each arm."""
        return np.abs(self.means - float(self.means.max() if goal == "max" else self.means.min()))
