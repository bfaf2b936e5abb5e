"""What a policy is given, and what it gives back."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.design import Design
from distbandit.policies import streams
from distbandit.policies.rounding import apportion
from distbandit.questions.base import Verdict


class Allocation(NamedTuple):
    """One batch: each arm's pulls, and which arms stay alive (None drops no arm)."""

    pulls: Ints
    alive: Bools | None = None


@dataclass
class State:
    """All that is known before a batch.

    Larger means are better, whatever the job's goal, and lie in [0, 1] for a policy that needs a
    range. An arm that has no reward yet counts as pulled once, with the best mean so far. Under drift,
    `pulls` is what an arm's pulls are worth in comparing it with the leader.
    """

    horizon: int  # T
    batches: int  # M
    batch: int  # r, from 0
    spent: int
    pulls: Floats  # T_i
    means: Floats  # mu_i
    squares: Floats  # Each arm's sum of squared deviations from its mean.
    spread: float  # The largest reward seen less the smallest.
    alive: Bools  # I
    may_stop: bool  # The job has a `stop_at`.
    batch_size: int | None  # The pulls that this batch is to have, if the user has set them.
    verdict: Verdict  # The answer as it stands.
    _seed: int
    _belief: Belief
    _design: Design
    _rng: np.random.Generator | None = None

    @property
    def left(self) -> int:
        """The pulls that remain."""
        return self.horizon - self.spent

    @property
    def win_probability(self) -> Floats:
        """Each living arm's chance of being the best, under the policy's posterior (q_i)."""
        return self._belief.win_probability

    @property
    def heard(self) -> Bools:
        """The arms that have had a reward."""
        return self._belief.heard

    @property
    def belief(self) -> tuple[Floats, Floats]:
        """The mean and standard deviation of each arm's true mean. On a test set, that is its mean over all cases."""
        return self._belief.normals

    @property
    def ceiling(self) -> float:
        """The best that a reward can be, or where that is not known, the best so far."""
        return self._belief.ends.ceiling

    def evidence_per_pull(self, value: float, arm: int) -> Floats:
        """Give each arm's evidence a pull, in nats, against its mean reaching a value that `arm` may have."""
        return self._belief.evidence_per_pull(value, arm)

    @property
    def cases(self) -> tuple[Ints, Ints] | None:
        """On a test set, how far through the cases each arm has come, and how many it has left."""
        return (self._design.reached, self._design.room) if self._design.is_finite else None

    @property
    def rng(self) -> np.random.Generator:
        """This batch's own random stream."""
        if self._rng is None:
            self._rng = streams.stream(self._seed, "policy", self.batch)
        return self._rng

    def split(self, size: int, weights: ArrayLike) -> Ints:
        """Share `size` pulls, or all that remain if they are fewer, in proportion to `weights`."""
        chance = streams.chance(self._seed, "rounding", self.batch)
        return apportion(min(int(size), self.left), np.asarray(weights, dtype=float), chance)


class Policy(ABC):
    """A batched policy. It keeps no state; as a dataclass, its fields are its options in a job file."""

    needs_range: ClassVar[bool] = True
    takes_batch_size: ClassVar[bool] = False
    """Whether `allocate` keeps to `state.batch_size`."""
    takes_find: ClassVar[bool] = False
    """Whether it serves other questions than the best arm, through `state.verdict`."""
    takes_require: ClassVar[bool] = False
    """Whether it allows for limits, likewise."""

    @abstractmethod
    def allocate(self, state: State) -> Allocation:
        """Choose the next batch. A batch of no pulls ends the run."""

    def posterior(self, state: State) -> tuple[Floats, Floats]:
        """Give the mean and standard deviation of a normal belief about each arm."""
        return state._belief.learned

    def check(self, arms: int, horizon: int) -> None:  # noqa: B027
        """Raise ValueError if the policy cannot take a run of this size."""


def check_pull_by_pull(arms: int, horizon: int) -> None:
    """Bound the work of a policy that looks at every arm for every pull."""
    if arms * horizon > 10**10:
        raise ValueError(f"it chooses pull by pull, so arms x horizon ({arms * horizon:,}) is limited to 1e10")
