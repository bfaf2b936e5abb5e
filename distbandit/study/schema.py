"""The study file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from distbandit import limits
from distbandit.errors import InputError, unknown
from distbandit.policies.sequential import Sequential
from distbandit.reading.blocks import Options, at, parse
from distbandit.reading.document import Document
from distbandit.spec.job import WorkerChoice
from distbandit.spec.options import Lower, Whole
from distbandit.spec.policy import PolicyChoice
from distbandit.spec.rules import Batching, Horizon
from distbandit.spec.worker import Simulator

OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


class Panels(Options):
    """One panel for each instance, with a curve for each policy. By default, all of both."""

    show: Annotated[Literal["regret", "batches"], Lower] = "regret"
    instances: list[str] | None = None
    policies: list[str] | None = None


class Study(Batching):
    """A checked study. Its fields are the keys of a study file."""

    horizons: Annotated[list[Horizon], Field(min_length=1), OneOrMore]
    replications: Annotated[Whole, Field(ge=1)] = 100
    policies: Annotated[list[PolicyChoice], Field(min_length=1), OneOrMore]
    instances: Annotated[dict[str, WorkerChoice], Field(min_length=1)]
    figures: dict[
        Annotated[str, Field(pattern=r"^\w[\w-]{0,80}$")], Annotated[list[Panels], Field(min_length=1), OneOrMore]
    ] = Field(default_factory=lambda: {"regret": [Panels()], "batches": [Panels(show="batches")]})
    pip: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        labels = [policy.label for policy in self.policies]
        for place, policy in enumerate(self.policies):
            if policy.label in labels[:place]:
                raise at(f'two policies are called "{policy.label}". Give one a `label`', "policies", place)
            self.check_policy(policy)
            if self.stop_at and isinstance(policy.rule, Sequential):
                raise at(f"{policy.label} is sequential, and takes no stop_at", "policies", place)
        if len(set(self.horizons)) < len(self.horizons):
            raise at("a horizon is repeated", "horizons")
        for name, worker in self.instances.items():
            if not isinstance(worker.options, Simulator):
                raise at(
                    f"a study needs simulated arms, and the {worker.name} worker makes real calls", "instances", name
                )
        if self.size > limits.STUDY_ROWS:
            raise at(f"that makes {self.size:,} runs in all; the limit is {limits.STUDY_ROWS:,}", "replications")
        for figure, groups in self.figures.items():
            for group in groups:
                for kind, names, known in (
                    ("instance", group.instances, self.instances),
                    ("policy", group.policies, labels),
                ):
                    if unmatched := [name for name in names or [] if name not in known]:
                        raise at(unknown(kind, unmatched[0], known), "figures", figure)
        return self

    @property
    def size(self) -> int:
        """The number of rows that `runs.parquet` will have."""
        return len(self.horizons) * len(self.policies) * len(self.instances) * self.replications


StudySource = str | os.PathLike[str] | Mapping[str, Any] | Study


def read_study(source: StudySource, paths: Mapping[str, str | os.PathLike[str]] | None = None) -> Study:
    """Check a study. `paths` gives instances another data file than the study names."""
    if isinstance(source, Study):
        return source
    document = None if isinstance(source, Mapping) else Document(Path(source))
    data = document.data if document else dict(source)  # type: ignore[arg-type]
    keys = {str(key).lower(): key for key in data}
    if "horizon" in keys and "policy" in keys:
        raise InputError(f"{document.path if document else 'study'}: this is a job, not a study. Use `distbandit run`.")
    for name, path in (paths or {}).items():
        instances = data.get(keys.get("instances", ""))
        if not isinstance(instances, Mapping) or not isinstance(instances.get(name), Mapping):
            raise InputError(
                f"--path: {unknown('instance', name, instances if isinstance(instances, Mapping) else [])}"
            )
        options = {key: value for key, value in instances[name].items() if str(key).lower() not in ("path", "release")}
        data[keys["instances"]] = {**instances, name: options | {"path": os.path.abspath(os.path.expanduser(path))}}
    return parse(Study, document or data)
