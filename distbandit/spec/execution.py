"""A job's `execution`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from distbandit import limits
from distbandit.errors import shorten
from distbandit.reading.blocks import Options, at
from distbandit.spec.options import Lower, Whole, either

SIZE = re.compile(r"(?P<number>\d+(\.\d+)?(e\+?\d\d?)?) *((?P<prefix>[kmgt])(?P<binary>i)?)?b?")
LEAST_MEMORY = 10**6  # Bytes. No process is smaller, so a smaller number has lost its unit.


def _bytes(size: Any) -> int:
    """Read 2GB or 2G in powers of 1,000, and 2GiB or 2Gi in powers of 1,024."""
    written = shorten(str(size).strip())
    if not (parts := SIZE.fullmatch(written.lower().replace("_", ""))):
        raise ValueError(f'expected a size such as 2GB, 512MiB or 4Gi, not "{written}"')
    power = "kmgt".index(parts["prefix"]) + 1 if parts["prefix"] else 0
    count: float = float(parts["number"]) * (1024 if parts["binary"] else 1000) ** power
    if 0 < count < LEAST_MEMORY:
        raise ValueError(f"{written} is {count:g} bytes, which is too little. Give a unit, as in 4GB or 512MB")
    return round(count)


Memory = Annotated[int, Field(le=10**14), BeforeValidator(_bytes, json_schema_input_type=int | str)]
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
    memory: Memory = 0
    resources: dict[str, Amount] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _ray_can_reserve_it(self) -> Self:
        if builtin := {"CPU", "GPU", "memory"} & set(self.resources):
            raise at(f'"{min(builtin)}" is not a custom resource. There are `cpus`, `gpus` and `memory`', "resources")
        if self.gpus > 1 and self.gpus % 1:
            raise at(f"gpus above 1 must be whole; got {self.gpus}", "gpus")
        return self

    @property
    def needs(self) -> dict[str, float]:
        """What one actor reserves, under Ray's names."""
        amounts = {"CPU": self.cpus, "GPU": self.gpus, "memory": self.memory, **self.resources}
        return {name: amount for name, amount in amounts.items() if amount}
