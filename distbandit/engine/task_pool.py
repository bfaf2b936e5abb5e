"""Running one function on many inputs: as Ray tasks, or here."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distbandit.engine.inline_or_ray import Engine

if TYPE_CHECKING:
    from distbandit.engine.on_ray.tasks import RayTasks


class InlineTasks:
    """`submit(place, argument)` calls `function(shared[place], argument)`."""

    def __init__(self, function: Callable[..., Any], shared: Sequence[Any]) -> None:
        self._function, self._shared = function, shared

    def width(self) -> int:
        """Say how many tasks to keep in flight."""
        return 1

    def submit(self, place: int, argument: Any) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(self._function(self._shared[place], argument))
        return future

    def result(self, future: Future[Any]) -> Any:
        return future.result()


@contextmanager
def task_pool(
    engine: Engine, function: Callable[..., Any], shared: Sequence[Any], pip: list[str], results: Path
) -> Iterator["InlineTasks | RayTasks"]:
    if engine.inline:
        yield InlineTasks(function, shared)
        return
    from distbandit.engine.on_ray.connection import connect, warn_if_temporary
    from distbandit.engine.on_ray.tasks import RayTasks

    with connect(engine.address) as embedded:
        warn_if_temporary(results)
        pool = RayTasks(function, shared, engine.actors, [] if embedded else pip)
        try:
            yield pool
        finally:
            pool.cancel()
