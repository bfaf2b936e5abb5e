"""The coordinator's end of the worker actors on Ray."""

import pickle
from concurrent.futures import Future
from functools import cached_property
from typing import Any

import ray
from ray.exceptions import ActorUnschedulableError, OutOfMemoryError, RayActorError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.tally import Tally
from distbandit.core.prepared import PreparedJob
from distbandit.engine import simulation
from distbandit.engine.on_ray.actors import OracleActor, SimulatorActor
from distbandit.engine.on_ray.nodes import spread, survey
from distbandit.engine.on_ray.placement import Placement
from distbandit.engine.protocol import Actor, ActorLost, Node, NodeLost, Setup, Tell, Work
from distbandit.engine.shipping import named_files, pack
from distbandit.errors import RunError


def translate_error(error: BaseException) -> Exception:
    """Say what the failure of a call to an actor means for the run."""
    if isinstance(error, RayTaskError) and not isinstance(error, RayActorError):
        return error.cause if isinstance(error.cause, Exception) else error
    if isinstance(error, RayTaskError) or getattr(error, "actor_init_failed", False):
        return RunError(f"an actor could not start: {error}")
    if isinstance(error, OutOfMemoryError) or "low on memory" in str(error):
        return ActorLost("its node ran low on memory, so Ray killed it")
    if "node has died" in str(error) or getattr(error, "preempted", False):
        return NodeLost("its node ended")
    if isinstance(error, RayActorError | ActorUnschedulableError):
        return ActorLost("its process or its node ended")
    return RunError(f"Ray could not run an actor: {error}")


class RayActor:
    """An `Actor` on Ray. One call to it always waits for its next report, and work travels with that call if it can."""

    def __init__(self, handle: Any, pool: "RayPool", tell: Tell) -> None:
        self._handle, self._pool, self._tell = handle, pool, tell
        self._node, self._listening, self._ask = Node("", ""), False, handle.take_and_report.remote
        self._follow(handle.placed.remote())

    def _follow(self, call: Any) -> None:
        call.future().add_done_callback(self._hear)

    def _hear(self, reply: Future[Any]) -> None:
        """This runs on a thread of Ray's, which must not call Ray."""
        news = translate_error(error) if (error := reply.exception()) else reply.result()
        if isinstance(news, bytes):
            self._listening, news = False, pickle.loads(news)
        elif isinstance(news, Node):
            news = self._node = news._replace(is_remote=news.id != self._pool.own_node)
        if news is not None:
            self._tell(news)

    def open(self) -> None:
        self._follow(self._handle.open_here.remote(self._pool.files if self._node.is_remote else None))

    def give(self, work: list[Work]) -> None:
        if not self._listening:
            self._listening = True
            self._follow(self._ask(pickle.dumps(work)))
        elif work:
            self._handle.take.remote(pickle.dumps(work))

    def close(self) -> None:
        self._follow(self._handle.close.remote())

    def kill(self) -> None:
        ray.kill(self._handle)


class RayPool:
    """A `Pool` that follows the cluster."""

    def __init__(self, prepared: PreparedJob, setup: Setup | None, actors: int | None, pip: list[str]) -> None:
        self._prepared, self._setup, self._pip = prepared, ray.put(setup), pip
        self._placement = Placement(prepared, actors, bool(pip))
        self.own_node = ray.get_runtime_context().get_node_id()
        self.layout = self._placement.layout
        self._oracle_actor = ray.remote(OracleActor)
        self._simulators: list[Any] = []
        self._handles: list[Any] = []  # Ray ends an actor whose handle is dropped, in a race with its kill.
        if prepared.instance and not prepared.cases:
            self._instance, simulator = ray.put(prepared.instance), ray.remote(SimulatorActor)
            for node in spread(survey()[0], {}, actors)[: min(len(prepared.arms), simulation.MOST_PARTS)]:
                # Draws depend on nothing that an actor remembers, so Ray may repeat them anywhere.
                there = NodeAffinitySchedulingStrategy(node, soft=True, _spill_on_unavailable=True)
                options = {"num_cpus": 0, "max_restarts": -1, "max_task_retries": -1, "scheduling_strategy": there}
                self._simulators.append(simulator.options(**options).remote())

    @cached_property
    def files(self) -> Any:
        """The files that the oracle names, for nodes other than this one."""
        assert self._prepared.oracle
        return ray.put(pack(named_files(self._prepared.oracle)))

    def spawn(self, place: str, tell: Tell) -> Actor:
        options = self._placement.options(place) | ({"runtime_env": {"pip": self._pip}} if self._pip else {})
        options |= {"max_concurrency": 3, "enable_task_events": False}
        self._handles.append(self._oracle_actor.options(**options).remote(self._setup))
        return RayActor(self._handles[-1], self, tell)

    def simulate(self, batch: int, pulls: Ints) -> Tally:
        parts, count = simulation.parts(pulls), len(self._simulators)
        draws = [
            actor.draw.remote(self._instance, self._prepared.seed, batch, parts[turn::count])
            for turn, actor in enumerate(self._simulators[: len(parts)])
        ]
        return simulation.assemble(len(pulls), [part for drawn in ray.get(draws) for part in drawn])

    def close(self) -> None:
        self._placement.close()
        for actor in self._simulators:
            ray.kill(actor)
