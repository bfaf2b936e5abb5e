"""What a Ray cluster has, and whether it can get more. Ray has no public way to ask the second."""

import json
import re
from typing import NamedTuple

import ray
from ray._private.accelerators import get_all_accelerator_resource_names
from ray._private.ray_constants import DEBUG_AUTOSCALING_STATUS
from ray._private.state import available_resources_per_node, state
from ray.experimental.internal_kv import _internal_kv_get

from distbandit import limits
from distbandit.errors import InputError

Resources = dict[str, float]


class Autoscaler(NamedTuple):
    """Whether the cluster has one that may add nodes, and whether it is adding some now."""

    may_add: bool
    is_adding: bool = False


def autoscaler() -> Autoscaler:
    """Ray has two autoscalers. Both run on a fixed cluster too, where they only watch."""
    if _internal_kv_get("__autoscaler_v2_enabled", namespace="__autoscaler") == b"1":
        from ray.autoscaler.v2.sdk import get_cluster_status

        status = get_cluster_status(str(ray.get_runtime_context().gcs_address))
        launched = any(node.instance_id for node in status.active_nodes + status.idle_nodes)
        return Autoscaler(launched, bool(status.pending_launches or status.pending_nodes))
    report = json.loads(_internal_kv_get(DEBUG_AUTOSCALING_STATUS) or "{}").get("autoscaler_report")
    if not report or not report["active_nodes"]:  # There is none, or it has only just started.
        return Autoscaler(_internal_kv_get("AutoscalerMetricsAddress") is not None)
    launched = not any(re.fullmatch("node_[0-9a-f]{56}", kind) for kind in report["active_nodes"])
    return Autoscaler(launched, bool(report["pending_nodes"] or any(report["pending_launches"].values())))


def survey() -> tuple[dict[str, Resources], frozenset[str]]:
    """Give the resources of each node that takes new work, and the ids of the nodes that are being drained."""
    draining = frozenset(state.get_draining_nodes())
    nodes = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
    return {node: resources for node, resources in nodes.items() if node not in draining}, draining


def is_free(needs: Resources, nodes: dict[str, Resources]) -> bool:
    """Ray reports only the sum of what a node's devices have free, so a fraction is sure to fit if their mean does."""
    fractions = {name: amount for name, amount in needs.items() if _is_part_of_a_device(name, amount)}
    return any(
        room_in(free, needs) and all(free[name] >= amount * nodes[node][name] for name, amount in fractions.items())
        for node, free in available_resources_per_node().items()
        if node in nodes
    )


def _is_part_of_a_device(name: str, amount: float) -> bool:
    """Ray counts GPUs and other accelerators one by one, and takes a fraction from a single one."""
    return amount < 1 and name in get_all_accelerator_resource_names()


def room_in(resources: Resources, needs: Resources) -> int:
    """Count the actors that fit in a node's resources."""

    def fit(name: str, amount: float) -> int:
        total = resources.get(name, 0)
        if _is_part_of_a_device(name, amount):
            return int(total) * int(1 / amount + 1e-9) + int(total % 1 / amount + 1e-9)
        return int(total / amount + 1e-9)

    return min((fit(name, amount) for name, amount in needs.items()), default=limits.ACTORS)


def in_words(resources: Resources) -> str:
    return ", ".join(
        f"{_size(amount)} of memory" if name == "memory" else f"{amount:g} {name}" for name, amount in resources.items()
    )


def _size(count: float) -> str:
    """Word bytes in the unit that they were most likely given in."""
    if count % 2**20 == 0 and count % 10**6:
        return f"{count / 2**30:g} GiB" if count >= 2**30 and count % 2**28 == 0 else f"{count / 2**20:g} MiB"
    return f"{round(count / 10**9, 2):g} GB" if count >= 10**9 else f"{round(count / 10**6, 2):g} MB"


def runs_anywhere(needs: Resources) -> bool:
    """Whether actors go wherever Ray finds what they reserve. Memory alone only bounds how many a node takes."""
    return bool(needs.keys() - {"memory"})


def spread(nodes: dict[str, Resources], needs: Resources, actors: int | None) -> list[str]:
    """Deal actors to nodes in turn. By default there is one a CPU, or as many as fit what they reserve."""
    room = {node: room_in(resources, needs) for node, resources in nodes.items()}
    cpus = {node: int(resources.get("CPU", 0)) for node, resources in nodes.items()}
    # A node that offers no CPU is not meant for work.
    if not runs_anywhere(needs) and any(cpus[node] and room[node] for node in nodes):
        room = {node: count for node, count in room.items() if cpus[node]}
    if actors is None and not needs.keys() & {"CPU", "GPU"}:
        room = {node: min(count, max(cpus[node], 1)) for node, count in room.items()}
    turns = sorted((turn, node) for node, count in room.items() for turn in range(min(count, actors or count)))
    return [node for _, node in turns[: actors or limits.ACTORS]]


def no_room(needs: Resources, nodes: dict[str, Resources], more: str = "") -> InputError:
    most = {name: max((resources.get(name, 0) for resources in nodes.values()), default=0) for name in needs}
    return InputError(
        f"each actor needs {in_words(needs)}, and no node has that: the most on any is {in_words(most)}."
        f" {more}Ask for less under `execution`, or add such a node."
    )


def check_room(needs: Resources, actors: int | None) -> str | None:
    """On a fixed cluster, refuse needs that no node can meet, and word a warning if fewer actors fit than asked for."""
    nodes = survey()[0]
    fit = len(spread(nodes, needs, actors))
    if fit >= (actors or 1) or autoscaler().may_add:
        return None
    if not fit:
        raise no_room(needs, nodes)
    return f"Only {fit} of the {actors} actors fit, at {in_words(needs)} each."
