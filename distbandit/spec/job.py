"""The job file."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from distbandit import limits
from distbandit.errors import InputError, KeyedError, unknown
from distbandit.reading.blocks import Options, at, parse, worded
from distbandit.reading.document import Document
from distbandit.reading.user_code import installed, plugin
from distbandit.spec.axes import Grid
from distbandit.spec.cases import CasesChoice
from distbandit.spec.execution import Execution
from distbandit.spec.given_arms import GivenArms
from distbandit.spec.grid import Exclude, expanded, named_by_params
from distbandit.spec.options import dump
from distbandit.spec.params import Describer
from distbandit.spec.policy import split_name
from distbandit.spec.reuse import Reuse
from distbandit.spec.rules import Rules
from distbandit.spec.worker import Oracle, Simulator

UnitName = Annotated[str, Field(max_length=20, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]
NO_HORIZON = '"horizon" is required and cannot be empty, unless the job has `cases`, a `budget` or a `batch_size`.'


class Units(Options):
    """What `show` and the report write beside rewards and costs, such as ms, % or $. No result depends on them."""

    reward: UnitName | None = None
    cost: UnitName | None = None


class NamedWorker(NamedTuple):
    """A worker, and the name of its entry point."""

    name: str
    options: Simulator | Oracle


def _worker(value: Any, info: ValidationInfo) -> NamedWorker:
    if isinstance(value, NamedWorker):
        return value
    if isinstance(value, Simulator | Oracle):
        path = f"{type(value).__module__}:{type(value).__qualname__}"
        return NamedWorker(
            next((name for name, point in installed("workers").items() if point.value == path), path), value
        )
    if callable(value) or hasattr(value, "reward") or hasattr(value, "rewards"):
        value = {"name": "python", "target": value}
    name, options = split_name(value, "worker")
    kind = plugin("workers", "worker", name)
    if not (isinstance(kind, type) and issubclass(kind, Simulator | Oracle)):
        raise ValueError(f'"{name}" is not a subclass of distbandit.Simulator or distbandit.Oracle')
    return NamedWorker(name.lower(), kind.model_validate(options, context=info.context))


def _write_worker(worker: NamedWorker, info: SerializationInfo) -> dict[str, Any]:
    if isinstance(worker.options, Oracle):
        (info.context or {}).get("known", []).extend(worker.options.secrets())
    return {"name": worker.name, **worker.options.model_dump(mode="json", context=info.context)}


WorkerChoice = Annotated[NamedWorker, PlainValidator(_worker), PlainSerializer(_write_worker)]


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Have a fault belong to a key of the job, unless it has a place already."""
    try:
        yield
    except PydanticCustomError:
        raise
    except ValueError as error:
        raise at(f"{key}: {error}", key) from None


class Job(Rules):
    """A checked job. Its fields are the keys of a job file."""

    worker: WorkerChoice | None = None
    arms: GivenArms | None = None
    grid: Grid | None = None
    exclude: Exclude | None = None
    cases: CasesChoice | None = None
    reuse: Reuse | None = None
    control: str | None = None
    units: Units = Units()
    execution: Execution = Execution()
    env: list[Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")]] = Field(default_factory=list)
    pip: list[str] = Field(default_factory=list)

    def __init__(self, /, **keys: Any) -> None:
        with worded(lambda place: "job"):
            super().__init__(**keys)

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # Else it is called in place of a check.

    @model_validator(mode="after")
    def _make_arms(self) -> Self:
        """Name and describe the arms, and combine them with the grid. The job is frozen to all but its own checks."""
        worker = self.worker.options if self.worker else None
        describe = Describer(sends_json=isinstance(worker, Oracle) and worker.sends_json)
        if self.exclude and not self.grid:
            raise at("`exclude` leaves combinations out of a `grid`, and the job has none", "exclude")
        with _under("exclude"):
            if not all(self.exclude or ()):
                raise ValueError("a rule has no params")
            self.__dict__["exclude"] = [describe.params(rule) for rule in self.exclude or ()] or None
        with _under("arms"):
            if isinstance(rows := self.__dict__["arms"], list):
                self.__dict__["arms"] = named_by_params(rows, describe, self._worker_as_data())
            if self.arms:
                self.__dict__["arms"] = {arm: describe.params(params) for arm, params in self.arms.items()}
        with _under("grid"):
            if self.grid:
                arms, grid = expanded(self.grid, self.arms, self.exclude or [], describe, self._worker_as_data())
                self.__dict__.update(arms=arms, grid=grid)
        return self

    def _worker_as_data(self) -> dict[str, Any] | None:
        return {"name": self.worker.name, **self.worker.options.model_dump(mode="json")} if self.worker else None

    @model_validator(mode="after")
    def _defaults_for_timing(self) -> Self:
        """Less time is better. Where a crash is scored, a second try would hide it, and the quickest crasher win."""
        oracle = self.worker.options if self.worker else None
        if not (isinstance(oracle, Oracle) and oracle.is_timed()):
            return self
        if "goal" not in self.reward.model_fields_set:
            self.__dict__["reward"] = self.reward.model_copy(update={"goal": "min"})
        if self.reward.if_failed is not None and "retries" not in self.execution.model_fields_set:
            self.__dict__["execution"] = self.execution.model_copy(update={"retries": 0})
        return self

    @model_validator(mode="after")
    def _has_arms(self) -> Self:
        simulated = self.worker is not None and isinstance(self.worker.options, Simulator)
        for key in ("grid", "arms", "cases"):
            if self.worker and simulated and getattr(self, key) is not None:
                own = "rewards, and no oracle would read the cases" if key == "cases" else "arms"
                raise at(f"the {self.worker.name} worker brings its own {own}. Remove `{key}`", key)
        if not simulated and self.arms is None:
            raise at("`arms` is required, or a `grid`, unless the worker simulates its own", "worker")
        if self.worker and not simulated and (self.horizon or 0) > limits.ORACLE_HORIZON:
            raise at(f"the horizon of a real oracle is limited to {limits.ORACLE_HORIZON:,}", "horizon")
        if not (simulated or self.horizon or self.budget or self.cases or self.batch_size):
            raise at(NO_HORIZON, "horizon")
        if self.arms is not None:
            try:
                self.check_size(len(self.arms), self.cases.pulls if self.cases else None)
                self.check_names(list(self.arms))
            except InputError as error:
                raise at(str(error), error.key if isinstance(error, KeyedError) else "horizon") from None
        return self

    def __repr_args__(self) -> Iterable[tuple[str, Any]]:
        return dump(self).items()

    @property
    def is_by_hand(self) -> bool:
        return self.worker is None

    def check_names(self, arms: list[str]) -> None:
        """Check the keys that name arms."""
        if self.control is not None and self.control not in arms:
            raise KeyedError(f"control: {unknown('arm', self.control, arms)}", "control")
        if self.min_share:
            self.shares(arms)
        self.question(arms)


JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job


def read_job(source: JobSource) -> Job:
    """Check a job that is given as a path or a dict."""
    if isinstance(source, Job):
        return source
    if isinstance(source, Mapping):
        return parse(Job, source)
    document = Document(Path(source))
    if "horizons" in map(str.lower, document.data):
        raise InputError(f"{source}: it has `horizons`, so it is a study. Use `distbandit study`, or `horizon`.")
    return parse(Job, document)
