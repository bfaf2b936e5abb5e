"""How many actors a run should have and where, and how it shows an autoscaler that it wants more.

An actor that reserves resources goes wherever Ray finds them, and is itself demand while it waits. One that reserves
nothing, or only memory, is pinned, so that each CPU has one, and the demand is then a task that only a new node can
run. Either kind of demand ends with the coordinator's process, which `request_resources` would outlive.
"""

from collections import Counter
from itertools import islice
from typing import Any
from uuid import uuid4

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distbandit import limits
from distbandit.core.prepared import PreparedJob
from distbandit.engine.on_ray.nodes import (
    Resources,
    autoscaler,
    in_words,
    is_free,
    no_room,
    room_in,
    runs_anywhere,
    spread,
    survey,
)
from distbandit.engine.protocol import REVIEW_EVERY, Layout
from distbandit.errors import RunError

ANYWHERE = ""
IMPLICIT = "node:__internal_implicit_resource_"  # Every node, and every kind of node, has 1 of any resource named so.
TELL_AFTER, GIVE_UP_AFTER = 8.0, 30.0  # Seconds in which no actor started and no node was on its way.
INSTALLING = 600.0  # Seconds that Ray allows for `pip`, in which an actor holds its resources and has no process.


class Placement:
    """`actors` is both the number of actors and the most that the cluster is grown for."""

    def __init__(self, prepared: PreparedJob, actors: int | None, installs: bool) -> None:
        self._execution, self._actors = prepared.job.execution, actors
        self._needs, self._one_a_node = self._execution.needs, prepared.is_timed and not actors
        self._runs_anywhere = runs_anywhere(self._needs)
        self._only_waits = prepared.calls_a_service or bool(self._execution.rate_limit)
        self._patience = GIVE_UP_AFTER + INSTALLING if installs and self._needs else GIVE_UP_AFTER
        self._whole_node = IMPLICIT + uuid4().hex
        self._nodes: dict[str, Resources] = {}
        self._places: Counter[str] = Counter()
        self._demand: list[Any] = []
        self._placed, self._waited = 0, 0.0
        self._has_run = self._uses_the_head = False

    def options(self, place: str) -> dict[str, Any]:
        """Give Ray's options for an actor in this place."""
        execution, pinned = self._execution, place != ANYWHERE
        share = {self._whole_node: 0.0001 if pinned else 1} if pinned or self._one_a_node else {}
        may_move = bool(execution.memory)  # Other jobs may hold the memory of its node.
        there = NodeAffinitySchedulingStrategy(place, may_move, _spill_on_unavailable=may_move) if pinned else "SPREAD"
        return {
            "num_cpus": execution.cpus,
            "num_gpus": execution.gpus,
            "memory": execution.memory,
            "resources": execution.resources | share,
            "scheduling_strategy": there,
        }

    def layout(self, useful: int, placed: int) -> Layout:
        nodes, draining = survey()
        if nodes != self._nodes:
            self._nodes, self._places = nodes, self._dealt_to(nodes)
        fit = self._places.total() if self._runs_anywhere else sum(map(self._usable_cpus, nodes.values()))
        wanted = self._wanted(useful, fit)
        may_add, is_adding = autoscaler() if fit < wanted or not placed else (False, False)
        is_full = bool(self._needs) and placed < max(self._places.total(), 1) and not is_free(self._needs, nodes)
        if self._runs_anywhere:
            places = Counter({ANYWHERE: max(fit, wanted if may_add else 1)})
        else:
            self._ask_for(self._nodes_for(wanted - fit) if may_add else 0)
            places = Counter() if may_add and not fit and not self._uses_the_head else self._places
        return Layout(places, draining, self._waiting(is_full, not places, placed, is_adding))

    def _usable_cpus(self, node: Resources) -> int:
        return min(int(node.get("CPU", 0)), room_in(node, self._needs))

    def _dealt_to(self, nodes: dict[str, Resources]) -> Counter[str]:
        """An actor that has a CPU to itself stays where it is."""
        dealt = spread(nodes, self._needs, self._actors)
        if self._one_a_node:
            return Counter(set(dealt))
        kept = self._places & Counter({node: int(resources.get("CPU", 0)) for node, resources in nodes.items()})
        return kept + Counter(islice((Counter(dealt) - kept).elements(), max(len(dealt) - kept.total(), 0)))

    def _wanted(self, useful: int, fit: int) -> int:
        """Count the actors to grow the cluster for. Unless the job gives a number, it at most doubles at a time."""
        if self._one_a_node or (self._only_waits and not (self._runs_anywhere and self._actors)):
            return 1
        return self._actors or min(useful, 2 * fit or 1, limits.ACTORS)

    def _nodes_for(self, cpus: int) -> int:
        """A new node is taken to be like the largest worker. With no worker, one is asked for, to see."""
        sizes = [self._usable_cpus(node) for node in self._nodes.values() if "node:__internal_head__" not in node]
        if cpus <= 0:
            return 0
        return -(-cpus // max(sizes)) if any(sizes) else 1

    def _ask_for(self, nodes: int) -> None:
        waiting = ray.wait(self._demand, num_returns=len(self._demand), timeout=0)[1] if self._demand else []
        for task in waiting[nodes:]:
            ray.cancel(task)
        self._demand = waiting[:nodes]
        while len(self._demand) < nodes:
            task = _new_node.options(memory=self._execution.memory, resources={self._whole_node: 1})
            self._demand.append(task.remote())

    def _waiting(self, is_full: bool, has_no_place: bool, placed: int, is_adding: bool) -> str | None:
        needs, blocked = in_words(self._needs or {"CPU": 1}), is_full or has_no_place
        is_stalled = blocked and not is_adding and placed == self._placed
        self._placed, self._waited = placed, self._waited + REVIEW_EVERY if is_stalled else 0.0
        if blocked and is_adding:
            return f"Waiting for the cluster to add a node with {needs}."
        self._has_run = self._has_run or bool(placed)
        if self._waited > self._patience and not placed:
            if not (self._places or self._has_run):
                raise no_room(self._needs or {"CPU": 1}, self._nodes, "The cluster was asked for one, and added none. ")
            if is_full or not self._places:
                raise RunError(
                    f"no actor could start for {self._patience:g} s: each needs {needs}, which no node has free."
                )
            self._uses_the_head = True
            return "The cluster has added no node with a CPU, so the actors run on nodes that offer no CPU."
        if self._waited > TELL_AFTER:
            return f"{'Some' if placed else 'All'} actors wait for a node with {needs} free."
        return None

    def close(self) -> None:
        self._ask_for(0)


@ray.remote(num_cpus=1, max_retries=0)
def _new_node() -> None:
    """Its work is done by waiting."""
