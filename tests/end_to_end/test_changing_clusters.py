"""Nodes that are drained, full, short of memory or not there yet, made with Ray's own test clusters."""

import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import ray
from helpers import DS4, ISOLATED, launch, lines, oracle_job, summary, wait_for, write
from ray.autoscaler._private.fake_multi_node import node_provider as fake
from ray.autoscaler.v2.sdk import get_cluster_resource_state
from ray.cluster_utils import AutoscalingCluster, Cluster

import distbandit

pytestmark = [pytest.mark.changing, pytest.mark.skipif(not ISOLATED, reason="runs inside tools/isolated alone")]
ORACLE = """
import os, time, ray
def reward(pull, notes):
    time.sleep(0 if os.path.exists(f"{notes}/hurry") else 0.3)
    with open(f"{notes}/calls", "a") as calls:
        print(pull.id, ray.get_runtime_context().get_node_id(), file=calls)
    return pull.rng.random()
"""
SMALL = {"object_store_memory": 10**8}


def start(code=ORACLE, **execution):
    fields = {"horizon": 2000, "batches": 2, "policy": "uniform", "worker": {"options": {"notes": str(Path.cwd())}}}
    job = oracle_job(code, **fields, execution=execution)
    return launch("run", job, "--out", "out", "--address", ray.get_runtime_context().gcs_address)


def log():
    return Path("log").read_text()


def while_running(driver, condition):
    wait_for(lambda: condition() or driver.poll() is not None)
    assert driver.poll() is None, log()


def nodes_used(since=0):
    return {line.split()[1] for line in lines("calls")[since:]}


def finish(driver):
    """Let the run end, and check that it made each call once."""
    write("hurry", "")
    assert driver.wait(120) == 0, log()
    assert Counter(Counter(line.split()[0] for line in lines("calls")).values()) == {1: 2000}


def gcs():
    return ray._private.worker.global_worker.gcs_client


@contextmanager
def fixed_cluster(*workers, **head):
    cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False, **SMALL, **head})
    try:
        nodes = [cluster.add_node(**SMALL, **worker).node_id for worker in workers]
        ray.init(cluster.address)
        yield nodes
    finally:
        ray.shutdown()
        cluster.shutdown()


@pytest.mark.parametrize("needs", [{}, {"gpus": 1}])
def test_work_leaves_a_drained_node_and_no_call_is_lost(needs):
    with fixed_cluster(*[{"num_cpus": 1, "num_gpus": 1}] * 2) as (drained, other):
        driver = start(actors=2, **needs)
        while_running(driver, lambda: len(nodes_used()) == 2)
        deadline = int((time.time() + 600) * 1000)
        assert gcs().drain_node(drained, 2, b"a spot machine is taken back", deadline)[0]
        # Ray ends a drained node as soon as nothing runs on it.
        wait_for(lambda: not any(node["Alive"] for node in ray.nodes() if node["NodeID"] == drained), 30)
        since = len(lines("calls"))
        finish(driver)
        assert nodes_used(since) == {other}
        assert "was lost" not in log()


def test_an_actor_goes_where_a_gpu_is_free_or_says_what_it_waits_for():
    with fixed_cluster(*[{"num_cpus": 1, "num_gpus": 1}] * 2) as nodes:
        holders = [ray.util.placement_group([{"GPU": 1}]) for _ in nodes]
        ray.get([holder.ready() for holder in holders])
        holders.sort(key=lambda holder: ray.util.placement_group_table(holder)["bundles_to_node_id"][0])
        driver = start(actors=1, gpus=1)
        wait_for(lambda: "All actors wait for a node with 1 GPU free." in log(), 28)
        ray.util.remove_placement_group(holders[1])
        finish(driver)
        assert nodes_used() == {max(nodes)}


def test_an_actor_that_the_memory_monitor_kills_is_replaced():
    greedy = ORACLE.replace(
        "    time.sleep",
        "    if not os.path.exists(f'{notes}/ate'):\n"
        "        open(f'{notes}/ate', 'w').close()\n"
        "        food = [time.sleep(0.1) or b'x' * 2**27 for _ in range(48)]\n"
        "    time.sleep",
    )
    used, total = ray._private.utils.get_used_memory(), ray._common.utils.get_system_memory()
    if min(total - used, psutil.virtual_memory().available) < 8 * 2**30:
        pytest.skip("needs 8 GB of free memory")
    monitor = {"memory_usage_threshold": (used + 4 * 2**30) / total, "memory_monitor_refresh_ms": 100}
    with fixed_cluster(num_cpus=1, _system_config=monitor):
        finish(start(greedy))
        assert "its node ran low on memory" in log()


class FakeCloud(AutoscalingCluster):
    """A head with no CPU and no workers. It may add four nodes with a CPU, and one with a licence."""

    def _generate_config(self, head, kinds, autoscaler_v2):
        """Ray's wheel lacks the fake provider's defaults, so all is given here, and the provider is named by module."""
        kinds = {"plain": ({"CPU": 1}, 4), "licensed": ({"CPU": 0, "licence": 1}, 1), "ray.head.default": (head, 0)}
        provider = {"type": "external", "module": f"{fake.__name__}.FakeMultiNodeProvider"}
        provider |= {"use_node_id_as_ip": True, "disable_node_updaters": True}
        provider |= {"disable_launch_config_check": True, "launch_multiple": autoscaler_v2}
        return {
            "cluster_name": "fake",
            "provider": provider | {"head_node_id": fake.FAKE_HEAD_NODE_ID},
            "available_node_types": {
                kind: {"resources": resources | SMALL, "node_config": {}, "min_workers": 0, "max_workers": most}
                for kind, (resources, most) in kinds.items()
            },
            "head_node_type": "ray.head.default",
            "max_workers": 5,
            "idle_timeout_minutes": 0.1,
            "auth": {},
            "file_mounts": {},
            "cluster_synced_files": [],
            **{f"{step}_commands": [] for step in ("initialization", "setup", "head_setup", "worker_setup")},
            **{f"{node}_start_ray_commands": [] for node in ("head", "worker")},
        }


@pytest.fixture(scope="module", params=["v1", "v2"])
def autoscaler(request):
    is_v2 = request.param == "v2"
    cluster = FakeCloud({"CPU": 0, **SMALL}, {}, is_v2)
    try:
        cluster.start(override_env={"RAY_enable_autoscaler_v2": str(int(is_v2))})
        ray.init("auto")
        yield
    finally:
        ray.shutdown()
        cluster.shutdown()


def workers():
    return {
        node["NodeID"] for node in ray.nodes() if node["Alive"] and "node:__internal_head__" not in node["Resources"]
    }


def demand():
    return list(get_cluster_resource_state(gcs()).pending_resource_requests)


def test_a_cluster_grows_from_nothing_to_the_jobs_cap_and_shrinks(autoscaler):
    driver = start(actors=2)
    while_running(driver, lambda: len(nodes_used()) == 2)
    wait_for(lambda: not demand(), 10)
    assert workers() == nodes_used()
    finish(driver)
    wait_for(lambda: not workers())


def test_a_job_that_is_killed_gives_its_demand_back(autoscaler):
    for needs in ({"resources": {"licence": 1}}, {}):
        driver, before = start(actors=3 if needs else 50, **needs), len(lines("calls"))
        while_running(driver, lambda: len(lines("calls")) > before and demand())  # noqa: B023
        driver.kill()
        wait_for(lambda: not demand(), 30)
        Path("out").rename(f"out-{len(needs)}")
    wait_for(lambda: not workers())


def test_a_study_and_a_simulation_run_with_no_workers_at_first(autoscaler):
    study = {"horizons": [100], "replications": 4, "policies": ["btsd"], "instances": {"ds4": DS4["worker"]}}
    assert summary("study", write("study.yaml", study), "--address", "auto", "--actors", 1)["replications"] == 4
    assert distbandit.run(DS4).status == "finished"
