"""Params that are Python's own values, arms that are rows, and lists of grids."""

import dataclasses
import enum
import json
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from helpers import write
from hypothesis import given
from hypothesis import strategies as st

from distbandit import InputError, Job
from distbandit.spec.job import read_job
from distbandit.spec.options import dump
from distbandit.spec.params import description, own_params


class Thing:
    def __init__(self, depth, **more):
        self.depth, self._more = depth, more


@dataclasses.dataclass
class Client:
    api_key: str
    model: str


class Colour(enum.Enum):
    RED = 1


def job(**keys):
    return Job(horizon=10**6, policy="btsv", **keys)


def from_yaml(text):
    return read_job(write("job.yaml", f"policy: btsv\nhorizon: 99\n{text}"))


def recorded(job):
    return read_job(json.loads(json.dumps(dump(job), allow_nan=False)))


@pytest.mark.parametrize(
    ("values", "names"),
    [
        ([(64,), (64, 32)], ["(64,)", "(64, 32)"]),
        ([None, "balanced", {0: 1, 1: 5}], ["null", "balanced", "{0: 1, 1: 5}"]),
        ([Thing(1), Thing((2, Thing(3)))], ["Thing(depth=1)", "Thing(depth=(2, Thing(depth=3)))"]),
        ([Thing(1, a=1), Thing(1, a=2)], ["Thing(depth=1) #1", "Thing(depth=1) #2"]),
        ([Thing("long " * 20), 1.5], ["Thing", "1.5"]),
        ([lambda x: x, lambda x: -x, np.mean, Thing], ["lambda #1", "lambda #2", "mean", "Thing"]),
        ([float("inf"), Colour.RED, Path("a/b"), {"b", "a"}], ["inf", "Colour.RED", "a/b", "{'a', 'b'}"]),
        ([np.zeros((50, 3)), pd.DataFrame({"x": range(30)})], ["ndarray(50 x 3)", "DataFrame(30 x 1)"]),
        ([np.float64(0.5), np.int8(3)], ["0.5", "3"]),
        ([[1, 2], (3, 4)], ["#1", "(3, 4)"]),
    ],
)
def test_a_value_has_a_readable_name_and_stays_itself(values, names):
    arms = job(grid={"x": values}).arms
    assert list(arms) == [f"x={name}" for name in names]
    assert [type(own_params(params)["x"]) for params in arms.values()] == list(map(type, values))


@given(
    st.recursive(
        st.none() | st.floats() | st.integers() | st.text(max_size=3) | st.binary(max_size=3) | st.dates(),
        lambda inner: (
            st.lists(inner, max_size=3) | st.tuples(inner) | st.dictionaries(st.integers(), inner, max_size=2)
        ),
        max_leaves=5,
    )
)
def test_any_value_is_described_as_json_that_reads_back(value):
    made = job(arms={"a": {"x": value}})
    assert repr(own_params(made.arms["a"])["x"]) == repr(value)
    assert recorded(made).arms == made.arms
    assert repr(own_params(read_job(dict(made)).arms["a"])["x"]) == repr(value)


def test_a_description_is_the_same_in_every_process_and_follows_hidden_state():
    script = """
        from distbandit.spec.params import description
        class Model:
            def __init__(self): self._words, self.step = {"a", "b", "c", "d"}, lambda x: x + 1
        print(description([Model(), Model, frozenset("xyz"), print]))
    """
    command = [sys.executable, write("script.py", script)]
    assert len({subprocess.check_output(command, env={"PYTHONHASHSEED": seed}) for seed in "12"}) == 1
    assert description(Thing(1, a=1)) == description(Thing(1, a=1)) != description(Thing(1, a=2))


def test_no_name_or_description_holds_a_secret():
    key = "Zx81Lq02Mn77Pa"
    made = job(
        grid={"client": [Client(key, "a"), Client(key, "b")], "auth": [("me", key), None]},
        exclude={"auth": [("me", key)]},
    )
    assert list(made.arms) == ["client=#1, auth=#2", "client=#2, auth=#2"]
    assert key not in json.dumps(dump(made)) + repr(made)
    assert key not in json.dumps(dump(job(arms=[{"api_key": key}, {"api_key": key[::-1]}])))


def test_a_worker_that_sends_json_gets_json():
    worker = {"name": "command", "argv": ["true"]}
    arms = job(worker=worker, grid={"x": [(1, 2), {0: 1}]}).arms
    assert list(map(own_params, arms.values())) == [{"x": [1, 2]}, {"x": {"0": 1}}]
    with pytest.raises(InputError, match='"x" is a Thing, and the worker sends JSON'):
        job(worker=worker, arms={"a": {"x": Thing(1)}})


ROWS = [{"C": 1, "kernel": "rbf", "tol": 0.5}, {"C": 10, "kernel": "linear", "tol": 0.5}]
NAMES = ["C=1, kernel=rbf", "C=10, kernel=linear"]


@pytest.mark.parametrize(
    ("arms", "names"),
    [
        (ROWS, NAMES),
        (iter(ROWS), NAMES),
        (pd.DataFrame(ROWS), NAMES),
        (pd.DataFrame(ROWS, index=[7, 3]), NAMES),
        (pa.Table.from_pylist(ROWS), NAMES),
        (pd.DataFrame(ROWS, index=["a", "b"]), ["a", "b"]),
        (pd.DataFrame(ROWS).assign(Arm=["a", "b"]), ["a", "b"]),
        ([{"arm": number} | row for number, row in enumerate(ROWS)], ["0", "1"]),
    ],
)
def test_rows_are_arms(arms, names):
    made = job(arms=arms)
    assert json.dumps(made.arms) == json.dumps(dict(zip(names, ROWS, strict=True)))


def test_rows_may_differ_in_their_params_and_go_with_a_grid():
    made = from_yaml("arms: [{model: a}, {model: a, depth: 3}]\ngrid: {t: [0, 1]}")
    assert made.arms["depth=3, t=1"] == {"model": "a", "depth": 3, "t": 1}
    assert list(made.arms) == ["default, t=0", "default, t=1", "depth=3, t=0", "depth=3, t=1"]
    assert job(arms=[{"name": "a", "x": 1}, {"name": "b"}]).arms == {"a": {"name": "a", "x": 1}, "b": {"name": "b"}}


def test_a_list_of_grids_makes_each_combination_once():
    made = from_yaml(
        "grid:\n- {k: linear, C: [1, 10], n: 5}\n- {k: [rbf], C: 1, g: 0.1, n: 5}\n- {k: linear, C: 1, n: 5}"
    )
    assert list(made.arms) == ["k=linear, C=1", "k=linear, C=10", "k=rbf, C=1, g=0.1"]
    assert made.arms["k=rbf, C=1, g=0.1"] == {"k": "rbf", "C": 1, "g": 0.1, "n": 5}
    assert recorded(made).arms == made.arms
    long = job(grid=[{"p": ["{a}", "{b}"]}, {"p": ["{c}", "{a}"]}])
    assert long.arms == {"p=#1": {"p": "{a}"}, "p=#2": {"p": "{b}"}, "p=#3": {"p": "{c}"}}


@pytest.mark.parametrize(
    ("exclude", "left"),
    [
        ("[{t: 1.0, p: terse}]", "x0t x0c x1c y0t y0c y1c"),
        ("[{p: Be brief.}, {arm: y, t: 0}]", "x0c x1c y1c"),
        ("{price: 2, p: [terse, careful]}", "x0t x0c x1t x1c"),
        ("[]", "x0t x0c x1t x1c y0t y0c y1t y1c"),
    ],
)
def test_exclude_takes_values_names_and_arms(exclude, left):
    grid = "arms: {x: {price: 1}, y: {price: 2}}\ngrid: {t: [0, 1], p: {terse: Be brief., careful: Think.}}"
    made = from_yaml(f"{grid}\nexclude: {exclude}")
    assert [arm[0] + arm[5] + arm[10] for arm in made.arms] == left.split()
    assert recorded(made).arms == made.arms


def test_a_value_that_is_a_list_is_not_several_and_the_order_of_keys_makes_no_arm():
    for pair in ((1, 2), [1, 2]):
        arms = job(grid={"k": [1, 2, pair]}, exclude=[{"k": pair}]).arms
        assert list(arms.values()) == [{"k": 1}, {"k": 2}]
    assert len(job(grid=[{"a": [1, 2], "b": [1, 2]}, {"b": [1, 2], "a": [1]}]).arms) == 4


def test_exclude_knows_an_object_by_its_state():
    assert list(job(grid={"x": [Thing(1), Thing(2), (1, 2)]}, exclude=[{"x": Thing(2)}, {"x": (1, 2)}]).arms) == [
        "x=Thing(depth=1)"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("grid: {kernel: [a, b]}\nexclude:\n- {kernel: a}\n- {kernal: b}", 'job.yaml:6: .*Did you mean "kernel"'),
        ("grid: {t: [0, 1]}\nexclude: [{t: true}]", 'no combination has this "t"'),
        ("grid: {t: [0, 1]}\nexclude: [{t: [0, 1]}]", "leaves out every combination"),
        ("grid: {t: [0, 1]}\nexclude: [{t: [0, 7]}]", 'no combination has this "t"'),
        ("grid: {t: [0, 1]}\nexclude: [{}]", "a rule has no params"),
        ("arms: [a]\nexclude: [{t: 0}]", "job.yaml:4: .*the job has none"),
        ("grid: [{p: {a: 1, b: 2}}, {p: {a: 3}}]", 'two grids make an arm "p=a"'),
        ("grid: []", "expected params"),
        ("arms: [{x: 1}, {x: 2}, {x: 1}]", '"x=1" is a duplicate'),
        ("arms:\n- a: {x: 1}\n- b: {x: 2}", "with no dashes"),
        ("arms: [a, {x: 1}]", "arm number 2 needs a name, not its params. If its name has a colon"),
        ("arms: {a: 3}", "expected the arm's params"),
    ],
)
def test_a_slip_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        from_yaml(text)


def test_a_job_that_is_built_in_python_raises_the_documented_error():
    with pytest.raises(InputError, match=r'unknown key "horizen". Did you mean "horizon"'):
        job(arms=["a"], horizen=3)
    with pytest.raises(InputError, match='"x" is a lock, and it has to be picklable'):
        job(arms={"a": {"x": threading.Lock()}})
    with pytest.raises(InputError, match="there are no arms"):
        job(arms=pd.DataFrame())
