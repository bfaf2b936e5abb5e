"""The coordinator as a Ray actor, and the driver's end of it."""

import pickle
import sys
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distbandit import limits
from distbandit.engine.actor.calling import allow_open_files
from distbandit.engine.coordinator import Coordinator, Status
from distbandit.engine.on_ray.pool import RayPool, translate_error
from distbandit.engine.protocol import ActorLost, Setup
from distbandit.runs.reuse.lookup import Lookup
from distbandit.store.folder import Folder


class CoordinatorActor:
    """Holds a `Coordinator`. Errors are returned rather than raised, so that they arrive as they are."""

    def __init__(self) -> None:
        self._coordinator: Coordinator | None = None
        self._grace: float | None = None

    def run(self, import_path: list[str], arguments: bytes, buffers: list[Any]) -> bool | Exception:
        sys.path += [entry for entry in import_path if entry not in sys.path]
        allow_open_files(limits.ACTORS)
        try:
            folder, prepared, reusable, *placement = pickle.loads(arguments, buffers=buffers)
            self._coordinator = Coordinator(folder, prepared, RayPool(prepared, *placement), reusable)
            if self._grace is not None:
                self._coordinator.stop(self._grace)
            return self._coordinator.run()
        except Exception as error:
            return error

    def status(self) -> Status:
        return self._coordinator.status() if self._coordinator else Status(0, 0, [])

    def stop(self, grace: float) -> None:
        self._grace = grace
        if self._coordinator:
            self._coordinator.stop(grace)


def _pickled(value: Any) -> tuple[bytes, list[Any]]:
    """Keep read-only arrays, such as packed cases, out of the pickle. The actor reads them in Ray's shared memory."""
    buffers = []

    def is_copied(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().readonly:
            buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return not buffer.raw().readonly

    return cloudpickle.dumps(value, buffer_callback=is_copied), buffers


class RemoteCoordinator:
    """Looks like a `Coordinator`. Its actor is on this node, where the results folder is."""

    def __init__(self, folder: Folder, found: Lookup, setup: Setup | None, actors: int | None, pip: list[str]) -> None:
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=False)
        self._actor: Any = (
            ray.remote(CoordinatorActor).options(num_cpus=0, max_concurrency=3, scheduling_strategy=here).remote()
        )
        self._arguments = _pickled((folder, found.prepared, found.parts, setup, actors, pip))
        self._last: Status = Status(0, 0, [])
        self._asked: Any = None

    def run(self) -> bool:
        try:
            outcome = ray.get(self._actor.run.remote(sys.path, *self._arguments))
        except RayError as error:
            raise ActorLost(str(translate_error(error)).splitlines()[0]) from None
        if isinstance(outcome, Exception):
            raise outcome
        return bool(outcome)

    def status(self) -> Status:
        self._asked = self._asked or self._actor.status.remote()
        with suppress(RayError):
            self._last, self._asked = Status(*ray.get(self._asked, timeout=0.5)), None
            return self._last
        return self._last._replace(notes=[])

    def stop(self, grace: float) -> None:
        self._actor.stop.remote(grace)

    def close(self) -> None:
        ray.kill(self._actor)
