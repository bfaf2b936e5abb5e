"""A job's `execution`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from distbandit import limits
from distbandit.reading.blocks import Options, at
from distbandit.spec.options import Lower, Whole, either

Amount = Annotated[float, Field(ge=0.0001, le=10**6)]
Actors = Annotated[Whole, Field(ge=1, le=limits.ACTORS)]
Rate = Annotated[float, Field(gt=0)]
GroupBy = Annotated[str | list[str], *either(str, list[str])]
RateLimit = Annotated[float | dict[str, float], *either(Rate, dict[str, Rate])]


class Execution(Options):
    """How pulls are run. None of this changes what a seeded oracle returns."""

    actors: Actors | None = None
    concurrency: Annotated[Whole, Field(ge=1, le=limits.CONCURRENCY)] = 1
    timeout: Annotated[float, Field(gt=0, le=10**7)] | None = None
    retries: Annotated[Whole, Field(ge=0, le=1000)] = 3
    overlap: bool = False
    group_by: GroupBy | None = None
    rate_limit: RateLimit | None = None
    patience: Annotated[float, Field(ge=0)] | None = 120.0
    on_error: Annotated[Literal["stop", "skip"], Lower] = "stop"
    cpus: Annotated[float, Field(ge=0)] = 0.0
    gpus: Annotated[float, Field(ge=0)] = 0.0
    resources: dict[str, Amount] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _ray_can_reserve_it(self) -> Self:
        if builtin := {"CPU", "GPU", "memory"} & set(self.resources):
            raise at(f'"{min(builtin)}" is not a custom resource. There are `cpus` and `gpus`', "resources")
        if self.gpus > 1 and self.gpus % 1:
            raise at(f"gpus above 1 must be whole; got {self.gpus}", "gpus")
        return self

    @property
    def needs(self) -> dict[str, float]:
        """What one actor reserves, under Ray's names."""
        return {
            name: amount for name, amount in {"CPU": self.cpus, "GPU": self.gpus, **self.resources}.items() if amount
        }
