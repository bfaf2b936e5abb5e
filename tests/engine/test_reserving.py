"""What actors reserve, and how many of them fit. The nodes are made up, so no Ray runs."""

import os

import pytest
from helpers import DS4, here, oracle_job, write

from distbandit import InputError, RunError
from distbandit.core.prepared import prepare
from distbandit.engine.on_ray import nodes, placement
from distbandit.engine.on_ray.nodes import in_words, spread
from distbandit.spec.job import read_job

GB = 10**9


def memory(written):
    job = write("job.yaml", DS4)
    return read_job(write(job, f"{job.read_text()}execution: {{memory: {written}}}")).execution.needs


@pytest.mark.parametrize(
    ("written", "count", "worded"),
    [
        ("2GB", 2 * GB, "2 GB"),
        ("1.5 gb", 1.5 * GB, "1.5 GB"),
        ("512 MiB", 2**29, "512 MiB"),
        ("4Gi", 2**32, "4 GiB"),
        ("500M", GB / 2, "500 MB"),
        ("2_000_000_000", 2 * GB, "2 GB"),
        ("3e9", 3 * GB, "3 GB"),
    ],
)
def test_memory_is_read_and_worded_in_its_unit(written, count, worded):
    assert memory(written) == {"memory": count}
    assert in_words(memory(written)) == f"{worded} of memory"


@pytest.mark.parametrize(
    ("written", "message"),
    [("4", "4 bytes, which is too little"), ("0.5", "too little"), ("2048", "Give a unit"), ("-1GB", "such as 2GB")],
)
def test_memory_that_cannot_be_meant_is_refused(written, message):
    with pytest.raises(InputError, match=rf"job.yaml:\d+.*{message}"):
        memory(written)


def test_memory_bounds_the_actors_and_adds_none():
    found = {"head": {"memory": 90 * GB}, "a": {"CPU": 2, "memory": 64 * GB}, "b": {"CPU": 8, "memory": 5 * GB}}
    assert spread(found, {"memory": 2 * GB}, None) == ["a", "b", "a", "b"]
    assert spread(found, {"memory": 30 * GB}, 9) == ["a", "a"]
    assert spread(found, {"memory": 80 * GB}, None) == ["head"]


@pytest.mark.parametrize(
    ("needs", "fit"), [({"GPU": 0.6}, 2), ({"GPU": 0.4}, 4), ({"TPU": 0.6}, 2), ({"seat": 0.6}, 3)]
)
def test_a_fraction_must_fit_on_one_device(needs, fit):
    assert len(spread({"a": {"CPU": 1, "GPU": 2, "TPU": 2, "seat": 2}}, needs, 9)) == fit


def place(monkeypatch, total, free, may_add=False, **execution):
    monkeypatch.setattr(placement, "survey", lambda: ({"a": total}, frozenset()))
    monkeypatch.setattr(placement, "autoscaler", lambda: (may_add, False))
    monkeypatch.setattr(nodes, "available_resources_per_node", lambda: {"a": free})
    return placement.Placement(prepare(oracle_job("def reward(pull): return 1", execution=execution)), None, False)


@pytest.mark.parametrize(("execution", "worded"), [({"gpus": 0.6}, "0.6 GPU"), ({"memory": "2GB"}, "2 GB of memory")])
def test_a_run_does_not_wait_for_ever_for_what_other_jobs_hold(monkeypatch, execution, worded):
    placed = place(monkeypatch, {"CPU": 2, "GPU": 2, "memory": 8 * GB}, {"GPU": 0.8, "memory": GB}, **execution)
    with pytest.raises(RunError, match=f"each needs {worded}, which no node has free"):
        for _ in range(1000):
            placed.layout(9, 0)


def test_a_job_that_reserves_memory_asks_an_autoscaler_for_nodes_and_does_not_crowd_those_it_has(monkeypatch):
    asked, node = [], {"CPU": 2, "memory": 64 * GB}
    monkeypatch.setattr(placement.Placement, "_ask_for", lambda _, count: asked.append(count))
    assert place(monkeypatch, node, node, may_add=True, memory="1GB").layout(100, 2).places == {"a": 2}
    assert asked == [1]


def test_a_jobs_address_in_the_environment_is_named_with_the_ways_out(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "https://me:hidden@ray.example:8265")
    said = here("run", write("job.yaml", DS4), code=2).stderr
    assert "RAY_ADDRESS is https://ray.example:8265," in said
    assert "`distbandit submit JOB --address" in said
    assert "`--address local`" in said
    assert os.listdir() == ["job.yaml"]
