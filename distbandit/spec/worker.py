"""The worker contract. A worker is a block of options that is either a `Simulator` or an `Oracle`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from distbandit.policies import streams
from distbandit.reading.blocks import Options
from distbandit.spec.instance import Instance
from distbandit.spec.quota import Quota, quotas
from distbandit.spec.secrets import is_secret_name


class Simulator(Options, ABC):
    """A worker that brings its own arms and knows their rewards, so regret is reported."""

    @abstractmethod
    def load(self) -> Instance:
        """Read the data, once, before Ray starts. Raise `InputError` if it is wrong."""


class Oracle(Options, ABC):
    """A worker that makes a real call for each pull of the job's arms."""

    cancellable: ClassVar[bool] = False
    """Whether cancelling its async call really ends the call. If not, a time-out replaces the actor."""
    calls_a_service: ClassVar[bool] = False
    """If so, calls start gently and have a time-out by default, and an outage ends a run that skips errors."""
    reply_faults: ClassVar[Mapping[str, str]] = {}
    """Metrics of 0 or 1 that mark a faulty reply, each with the words that follow "3 were". Results count them."""

    @abstractmethod
    def open(self) -> Any:
        """Make what takes the pulls, once in each actor.

        That is `reward(pull)`, or an object with that method or with `rewards(pulls)`. An answer is a number,
        or a mapping with a `reward`. Each may be async. An object's `close()` is called at the end, if it has one.
        """

    def open_scorer(self) -> Any:
        """Make `score(output, pull)`, once in each actor, if scoring is a step apart from the call.

        What `open` makes then takes one pull at a time, and answers with an `output` and no reward. That answer is
        stored before it is scored, and is in `pull.so_far`. However the scoring fails, the call is not made again.
        """

    def with_arms(self, arms: dict[str, dict[str, Any]]) -> Self:
        """Give the oracle for a job's arms, where they bear on what it needs. It is the one that the run uses."""
        return self

    def check(self, arms: dict[str, dict[str, Any]]) -> None:
        """Raise `InputError` for what can be seen to be wrong on this machine, before Ray starts."""

    def check_pulls(self, arms: dict[str, dict[str, Any]], cases: Sequence[dict[str, Any]]) -> None:
        """Raise it for arms and cases that would make no valid call on any machine. There may be no cases."""

    def group_of(self, arm: str, params: dict[str, Any]) -> tuple[str, ...]:
        """Name what an arm shares with others, such as a host. It is its group, unless the job has `group_by`."""
        return ()

    def is_timed(self) -> bool:
        """Whether rewards are times. Unless the job says otherwise, less is then better, and a node has one actor."""
        return False

    @classmethod
    def reward_unit(cls, options: Mapping[str, Any]) -> str | None:
        """Name the unit that rewards have under these options, which are as a results folder keeps them."""
        return None

    def variables(self) -> list[str]:
        """Name the environment variables that the actors need. Their values are kept secret."""
        return []

    def secrets(self) -> list[str]:
        """List any text that must reach no results file or message, beside the secrets that are found in any job."""
        return []

    @staticmethod
    def is_secret(name: str) -> bool:
        """Whether an option, a header or a param of this name is taken to hold a secret."""
        return is_secret_name(name)

    def home(self) -> Path | None:
        """Name the folder that calls run in, if any. It must be one of the options, as a `File`."""
        return None


@dataclass(slots=True)
class Pull:
    """One trial of one arm. Every field is the same on each retry and after a resume."""

    arm: str
    params: dict[str, Any]
    index: int
    case: dict[str, Any] | None = None
    _number: int = 0  # The arm's place in the job.
    _seed: int = 0
    _run: str = "trial"
    _rng: np.random.Generator | None = None
    _kept: dict[str, Any] | None = None  # From earlier attempts. It is in no answer unless the oracle asks for it.
    _so_far: dict[str, Any] | None = None
    _quotas: list[Quota] | None = None

    @property
    def id(self) -> str:
        """An idempotency key: unique to the run and the pull."""
        return f"{self._run}-{self._number}-{self.index}"

    @property
    def seed(self) -> int:
        """A seed of 31 bits, which any library takes. No two pulls of an arm share one."""
        mixed = streams.key(self._seed, "seeds", self.arm) + self.index
        for multiplier in (0x45D9F3B, 0x2C1B3C6D):  # Each step maps 31 bits one to one.
            mixed = mixed * multiplier % 2**31
            mixed ^= mixed >> 15
        return mixed

    @property
    def rng(self) -> np.random.Generator:
        """The pull's own random stream."""
        if self._rng is None:
            self._rng = streams.stream(self._seed, "pull", self.arm, self.index)
        return self._rng

    @property
    def so_far(self) -> dict[str, Any]:
        """Where a call may put a `cost`, an `output` and metrics as it goes, so that they outlive its failure.

        They are part of its answer. If it fails, the cost is counted, and the next attempt finds the rest here,
        after a resume too.
        """
        if self._so_far is None:
            self._so_far = self._kept or {}
        return self._so_far

    def pace_by(self, headers: Mapping[str, str], tokens: float | None = None) -> None:
        """Pass on a reply's `x-ratelimit-*` headers, and the tokens that it took, to pace this pull's group."""
        self._quotas = quotas(headers, tokens)

    def as_dict(self) -> dict[str, Any]:
        """Give the pull as the JSON object that the http and command workers send."""
        pull = {"id": self.id, "arm": self.arm, "params": self.params, "index": self.index, "seed": self.seed}
        return pull if self.case is None else pull | {"case": self.case}

    def __repr__(self) -> str:
        case = "" if self.case is None else f", case={self.case!r}"
        return f"Pull(arm={self.arm!r}, params={self.params!r}, index={self.index}{case})"
