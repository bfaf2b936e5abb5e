import json
import os
import socket
from pathlib import Path

import pandas as pd
import pytest
from helpers import DS4, assert_same_tables, cli, here, oracle_job, summary, write

import distbandit
from distbandit import InputError
from distbandit.core.prepared import prepare
from distbandit.engine.on_ray import placement
from distbandit.engine.on_ray.nodes import spread

NOISY = "def reward(pull): return pull.rng.random() * (0.9 if pull.arm == 'a' else 1)"


def test_the_command_runs_on_ray_and_pandas_reads_the_results():
    write("workers.py", "raise SystemExit('a file of the user was imported')")
    printed = summary("run", write("job.yaml", DS4), "--out", "out", env=os.environ | {"PYTHONPATH": "."})
    batches, arms = pd.read_parquet("out/batches.parquet"), pd.read_parquet("out/arms.parquet")
    assert (printed["status"], printed["best_arm"], printed["pulls"]) == ("finished", "0", 100_000)
    assert printed["batches"] == batches["batch"].nunique()
    assert printed["regret"] == pytest.approx(0.1 * arms["pulls"][1:].sum())
    assert batches.groupby("batch")["win_probability"].sum().tolist() == pytest.approx([1] * printed["batches"])
    assert batches.groupby("arm")["pulls"].sum().tolist() == arms["pulls"].tolist()
    assert batches.groupby("arm")["batch"].max()[1:].tolist() == arms["pruned_in_batch"][1:].tolist()
    assert json.loads(Path("out/run.json").read_text())["job"]["policy"]["beta"] == 100
    assert summary("show", "out") == printed
    assert "win probability" in here("show", "out").stdout


@pytest.mark.slow
@pytest.mark.parametrize("simulated", [True, False])
def test_one_seed_gives_the_same_tables_on_any_engine(ray_address, simulated):
    job = DS4 if simulated else oracle_job(NOISY, horizon=30_000, batches=20, execution={"concurrency": 3})
    inline = distbandit.run(job, "inline", "inline")
    for actors in (1, 2, 7):
        assert_same_tables(inline, distbandit.run(job, f"on-{actors}", actors=actors))
    assert inline.pulls["reward"].is_unique
    assert not distbandit.run(job, "other", "inline", seed=2).arms.equals(inline.arms)


def test_a_drawn_seed_is_recorded():
    first = distbandit.run(DS4 | {"seed": None}, "first", "inline")
    assert_same_tables(first, distbandit.run(DS4, "again", "inline", seed=first.info["job"]["seed"]))


@pytest.mark.parametrize("policy", ["btsd", "btsi", "btsv", "top-two", "kms"])
@pytest.mark.parametrize("means", [[0.5], [0, 0, 0], [1, 1]])
def test_flat_arms_finish_with_no_nan(policy, means):
    result = distbandit.run(
        {"horizon": 500, "policy": policy, "worker": {"name": "bernoulli", "means": means}}, engine="inline"
    )
    assert (result.arms["pulls"].sum(), result.regret) == (500, 0)
    assert result.arms[["mean", "win_probability"]].notna().all(axis=None)
    assert result.batches[["reward_sum", "win_probability", "regret"]].notna().all(axis=None)


def test_a_horizon_of_a_trillion_and_many_arms(engine):
    worker = {"name": "bernoulli", "means": [arm / 3000 for arm in range(3000)]}
    policy = {"name": "btsd", "prune": False}  # Pruning may drop the best of so many close arms.
    result = distbandit.run(DS4 | {"horizon": 10**12, "worker": worker, "policy": policy}, engine=engine)
    assert (result.arms["pulls"].sum(), result.best_arm) == (10**12, "2999")


def test_nothing_is_overwritten():
    kept = write("out/notes.txt", "mine")
    for out in ("out", kept):
        with pytest.raises(InputError, match="never overwritten"):
            distbandit.run(DS4, out)
    assert os.listdir("out") == ["notes.txt"]


def test_the_callers_ray_is_used_and_left_running(ray_address):
    import ray

    def reward(pull):
        return (
            ray.get_runtime_context().gcs_address == ray_address
            and ray.get_runtime_context().get_actor_id() is not None
        )

    assert (
        distbandit.run({"horizon": 9, "policy": "btsd", "arms": [1, 2], "worker": reward}, "out").arms["mean"].min()
        == 1
    )
    assert ray.get(ray.put("still up")) == "still up"


def test_a_cluster_is_joined_by_address_and_prints_stay_off_standard_output(ray_address):
    code = f"""
    import os, ray
    def reward(pull):
        print('noise')
        os.write(1, b'noise\\n')
        return ray.get_runtime_context().gcs_address == {ray_address!r}
    """
    job = oracle_job(code)
    assert summary("run", job, "--out", "flag", "--address", ray_address)["regret"] is None
    summary("run", job, "--out", "variable", env=os.environ | {"RAY_ADDRESS": ray_address})
    assert distbandit.load("flag").arms["mean"].min() == distbandit.load("variable").arms["mean"].min() == 1


def test_a_wrong_address_or_token_is_named(ray_address):
    job = write("job.yaml", DS4)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        assert "cannot reach a Ray head" in cli("run", job, "--out", "out", "--address", address, code=2).stderr
    wrong = os.environ | {"RAY_AUTH_TOKEN": "wrong"}
    assert "token" in cli("run", job, "--out", "out", "--address", ray_address, env=wrong, code=2).stderr


def test_another_version_of_ray_is_named(ray_address):
    write("older/sitecustomize.py", "import ray; ray.__version__ = '2.0.0'")
    older = os.environ | {"PYTHONPATH": os.path.abspath("older")}
    assert "Version mismatch" in cli("run", write("job.yaml", DS4), "--address", ray_address, env=older, code=1).stderr


def test_results_in_rays_temporary_folder_get_a_warning(ray_address, caplog):
    from distbandit.engine.on_ray.connection import session_folder

    distbandit.run(DS4, session_folder() / "results", actors=1)
    assert "temporary folder" in caplog.text


@pytest.mark.parametrize("needs", [{"gpus": 64}, {"resources": {"licence": 1}}, {"cpus": 10_000}])
def test_resources_that_no_node_has_are_named(ray_address, needs):
    with pytest.raises(InputError, match=r"needs \d+ (GPU|licence|CPU), and no node has that"):
        distbandit.run(oracle_job(NOISY, execution=needs), "out")


def test_more_actors_than_fit_still_run(ray_address, caplog):
    import ray

    job = oracle_job(NOISY, execution={"cpus": ray.cluster_resources()["CPU"], "actors": 3})
    assert distbandit.run(job, "out").status == "finished"
    assert "Only 1 of the 3 actors fit" in caplog.text


def test_a_node_that_joins_takes_only_actors_that_share_a_cpu(monkeypatch):
    nodes = {"b": {"CPU": 2}}
    monkeypatch.setattr(placement, "survey", lambda: (dict(nodes), frozenset()))
    monkeypatch.setattr(placement, "autoscaler", lambda: (False, False))
    few, many = (placement.Placement(prepare(oracle_job(NOISY)), actors, False) for actors in (2, 5))
    assert [each.layout(9, 0).places for each in (few, many)] == [{"b": 2}, {"b": 5}]
    nodes["a"] = {"CPU": 4}
    assert [each.layout(9, 2).places for each in (few, many)] == [{"b": 2}, {"a": 3, "b": 2}]


def test_actors_spread_over_the_nodes_that_fit():
    nodes = {"head": {"CPU": 0}, "a": {"CPU": 2, "licence": 9}, "b": {"CPU": 3, "GPU": 1}}
    assert spread(nodes, {}, None) == ["a", "b", "a", "b", "b"]
    assert spread(nodes, {}, 3) == ["a", "b", "a"]
    assert spread(nodes, {"GPU": 0.25}, None) == ["b"] * 4
    assert spread(nodes, {"licence": 1}, None) == ["a"] * 2
    assert spread(nodes, {"CPU": 2}, 9) == ["a", "b"]
