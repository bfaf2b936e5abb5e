"""Python's own values on their way to the oracle, and back in the result."""

import json
import math
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import here, write

import distbandit
from distbandit import InputError, RunError

MODELS = """
class Model:
    def __init__(self, quality, note=""):
        self.quality, self._note, self._fits = quality, note, 0
"""
ORACLE = """
import os
def reward(pull):
    if pull.index >= 5 and not os.path.exists("fixed"):
        raise RuntimeError("not yet")
    return pull.params["model"].quality
"""


@pytest.fixture
def models(monkeypatch):
    """A module that only this process's import path leads to."""
    monkeypatch.syspath_prepend(write("lib/own_models.py", MODELS).parent)
    yield __import__("own_models")
    del sys.modules["own_models"]


def job(**keys):
    return {"horizon": 40, "batches": 4, "seed": 1, "policy": "uniform", "execution": {"retries": 0}} | keys


@pytest.mark.parametrize("execution", [{}, {"timeout": 60}], ids=["in this process", "in another"])
def test_values_reach_the_oracle_unchanged_and_come_back(models, engine, execution):
    given = {"weights": {0: 1, 1: 5}, "layers": (8, 4), "limit": math.inf, "step": np.float32(0.5), "library": math}

    def reward(pull):
        params = dict(pull.params)
        model, shift = params.pop("model"), params.pop("shift")
        assert {name: (type(each), each) for name, each in params.items()} == {
            name: (type(each), each) for name, each in given.items()
        }
        model._fits += 1
        assert model._fits == 1, "each pull has a copy of its own"
        return shift(model.quality)

    good, grid = models.Model(0.75), {name: [value] for name, value in given.items()}
    grid |= {"model": [models.Model(0.25), good], "shift": lambda x: x + 1}
    result = distbandit.run(job(grid=grid, worker=reward, execution={"retries": 0} | execution), "out", engine)

    assert result.best_arm == "model=Model(quality=0.75)"
    assert result.best_params["model"] is good
    assert result.best_params["layers"] == (8, 4)
    assert result.params.loc[result.best_arm, "weights"] == {0: 1, 1: 5}
    assert result.arms.join(result.params, on="arm")["mean"].tolist() == [1.25, 1.75]
    assert distbandit.load("out").best_params["model"].startswith("<python Model(quality=0.75) #")
    assert {file.suffix for file in Path("out").glob("[!.]*")} == {".json", ".parquet"}
    here("report", "out")
    assert "Model(quality=0.75)" in Path("out/report.html").read_text()


def test_resume_asks_for_the_job_and_checks_its_objects(models, caplog):
    write("oracle.py", ORACLE)

    def with_models(*arguments):
        arms = {"a": {"model": models.Model(0.1)}, "b": {"model": models.Model(*arguments)}}
        return job(arms=arms, worker={"name": "python", "target": "oracle.py:reward"})

    with pytest.raises(RunError, match="not yet"):
        distbandit.run(with_models(0.9), "out", "inline")
    write("fixed", "")
    with pytest.raises(InputError, match=r"Pass the job again: distbandit.resume\(folder, job=job\)"):
        distbandit.resume("out", "inline")
    with pytest.raises(InputError, match=r"arms.b.model was .*quality=0.9.* and is now .*quality=0.8"):
        distbandit.resume("out", "inline", job=with_models(0.8))
    result = distbandit.resume("out", "inline", job=with_models(0.9, "another session"))
    assert "arms.b.model" in caplog.text
    assert len(result.pulls) == 40
    assert result.best_params["model"].quality == 0.9


def test_a_call_is_reused_only_for_an_object_in_the_same_state(models):
    def run(out, note):
        arms = {"a": {"model": models.Model(0.1)}, "b": {"model": models.Model(0.9, note)}}
        return distbandit.run(job(arms=arms, worker=lambda pull: 1, reuse="runs"), f"runs/{out}", "inline")

    Path("runs").mkdir()
    run("first", "")
    assert run("second", "changed").pulls.groupby("arm")["reused"].sum().to_dict() == {"a": 20, "b": 0}


def test_a_released_run_with_tuples_goes_on_under_its_names():
    """Formats 1 and 2 stored, and passed on, what a grid of lists does today."""
    write("oracle.py", ORACLE.replace('pull.params["model"].quality', 'pull.params["layers"] == [8, 4]'))
    worker = {"name": "python", "target": "oracle.py:reward"}
    with pytest.raises(RunError, match="not yet"):
        distbandit.run(job(grid={"layers": [[8], [8, 4]]}, worker=worker), "out", "inline")
    info = json.loads(Path("out/run.json").read_text())
    del info["objects"], info["job"]["exclude"]
    Path("out/run.json").write_text(json.dumps(info | {"format_version": 2}))
    write("fixed", "")
    result = distbandit.resume("out", "inline", job=job(grid={"layers": [(8,), (8, 4)]}, worker=worker))
    assert result.arms.set_index("arm")["mean"].to_dict() == {"layers=#1": 0, "layers=#2": 1}


def test_params_keep_their_types_and_make_arms_again():
    rows = [{"depth": None, "rate": 0.5}, {"depth": 5, "rate": 0.25}]
    first = distbandit.run(job(arms=rows, worker=lambda pull: pull.params["rate"]), "out", "inline")
    for params in (first.params, distbandit.load("out").params):
        assert json.dumps(params.to_dict("records")) == json.dumps(rows)
        assert params["rate"].dtype == float
    assert distbandit.Job(**job(arms=first.params)).arms == dict(zip(first.arms["arm"], rows, strict=True))
    simulated = distbandit.run(job(worker={"name": "bernoulli", "means": [0.1, 0.9]}), engine="inline")
    assert simulated.best_params == {}
    assert simulated.params.index.equals(pd.Index(simulated.arms["arm"]))
