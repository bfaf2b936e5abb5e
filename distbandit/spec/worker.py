"""The worker contract. A worker is a block of options that is either a `Simulator` or an `Oracle`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from distbandit.reading.blocks import Options
from distbandit.reading.user_code import plugin
from distbandit.spec.calls import Calls
from distbandit.spec.instance import Instance
from distbandit.spec.options import dump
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
    sends_json: ClassVar[bool] = False
    """If so, params reach it as JSON would carry them, and a job whose params JSON cannot carry is refused."""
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

    def describe_calls(self) -> Calls:
        """Say what makes two calls the same. By default that is the options, the class's code and the whole pull."""
        options = dump(self, lambda path: path.name if path.is_file() else "", secrets=True)
        public = {name: value for name, value in options.items() if value not in self.secrets()}
        return Calls([Calls.without_secrets(public), Calls.digest(type(self))])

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


def recorded_oracle(job: Mapping[str, Any]) -> type[Oracle]:
    """Give the class of a stored job's oracle if it is installed, and otherwise the base class, with its defaults."""
    if worker := job.get("worker"):
        with suppress(ValueError):
            kind: type = plugin("workers", "worker", worker["name"])
            if issubclass(kind, Oracle):
                return kind
    return Oracle
