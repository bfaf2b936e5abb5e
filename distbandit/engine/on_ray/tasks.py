"""Running one function on many inputs, as Ray tasks."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import cloudpickle
import ray

from distbandit.engine.on_ray.nodes import autoscaler
from distbandit.engine.on_ray.placement import GIVE_UP_AFTER
from distbandit.errors import InputError, RunError


class RayTasks:
    """`submit(place, argument)` calls `function(shared[place], argument)`, with `shared[place]` pickled."""

    def __init__(self, function: Callable[..., Any], shared: Sequence[Any], most: int | None, pip: list[str]) -> None:
        self._most = most
        self._cpus, self._counted_at, self._waiting_since = 0, -1.0, time.monotonic()
        self._function = ray.remote(function).options(max_retries=10, **({"runtime_env": {"pip": pip}} if pip else {}))
        self._shared = [ray.put(cloudpickle.dumps(item)) for item in shared]
        self._references: dict[Future[Any], Any] = {}

    def width(self) -> int:
        if time.monotonic() - self._counted_at > 1:
            self._cpus, self._counted_at = int(ray.cluster_resources().get("CPU", 0)), time.monotonic()
            may_add, is_adding = (True, True) if self._cpus else autoscaler()
            self._waiting_since = self._counted_at if is_adding else self._waiting_since
            if not may_add or self._counted_at - self._waiting_since > GIVE_UP_AFTER:
                raise InputError("a study's tasks need one CPU each, and the Ray cluster offers none.")
        # One more for each CPU, so that none waits for the driver. An autoscaler takes those as demand.
        return self._most or 2 * self._cpus or 1

    def submit(self, place: int, argument: Any) -> Future[Any]:
        reference = self._function.remote(self._shared[place], argument)
        future: Future[Any] = reference.future()
        self._references[future] = reference
        return future

    def result(self, future: Future[Any]) -> Any:
        del self._references[future]
        try:
            return future.result()
        except ray.exceptions.RayError as error:
            raise RunError(str(getattr(error, "cause", error))) from None

    def cancel(self) -> None:
        for reference in self._references.values():
            ray.cancel(reference)
