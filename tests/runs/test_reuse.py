"""Answering pulls from earlier runs, with a Python oracle or a program that notes its calls."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DS4, ROOT, here, lines, write
from hypothesis import given
from hypothesis import strategies as st

import distbandit
from distbandit import InputError, RunError
from distbandit.core.prepared import prepare
from distbandit.engine.shipping import named_files
from distbandit.present.decision import answer
from distbandit.spec.content import paired
from distbandit.spec.job import read_job
from distbandit.spec.order import Order

ORACLE = """
import random
from pathlib import Path

def reward(pull):
    what = pull.case["q"] if pull.case else pull.index
    if Path("broken").exists() and f"{pull.arm}:{what}" in Path("broken").read_text().split():
        raise ValueError("broken")
    with open("calls", "a") as calls:
        print(pull.arm, what, file=calls)
    luck = random.Random(str(what)).random() + random.Random(f"{pull.params['skill']} {what}").gauss(0, 0.2)
    return {"reward": luck < pull.params["skill"], "cost": 0.25, "output": f"about {what}", "luck": luck}
"""
ARMS = {"a": {"skill": 0.3}, "b": {"skill": 0.5}, "c": {"skill": 0.7}}


def questions(count):
    return [{"id": f"case{n}", "q": f"q{n}"} for n in range(count)]


def job(worker=None, **keys):
    if not Path("oracle.py").exists():
        write("oracle.py", ORACLE)
    worker = {"name": "python", "target": "oracle.py:reward"} | (worker or {})
    keys = {"policy": "top-two", "arms": ARMS, "cases": questions(40), "worker": worker} | keys
    return {"execution": {"retries": 0}} | keys


def run(out, engine="inline", **keys):
    """Give the result, and the calls that it made."""
    Path("calls").unlink(missing_ok=True)
    return distbandit.run(job(**keys), out, engine), lines("calls")


def cells(result):
    return result.pulls.set_index(["arm", "case"]).sort_index()[["reward", "cost", "seconds", "output", "luck"]]


def test_an_unchanged_job_makes_no_call_and_its_folder_is_whole(engine):
    first, calls = run("first", engine, stop_at=0.95, cases=questions(200))
    before = {file: file.read_bytes() for file in Path("first").iterdir()}
    second, again = run("second", engine, stop_at=0.95, cases=questions(200), reuse="first")
    assert (again, second.info["job"]["seed"]) == ([], first.info["job"]["seed"])
    assert {file: file.read_bytes() for file in Path("first").iterdir()} == before
    pd.testing.assert_frame_equal(cells(second), cells(first))
    summary = second.summary()
    assert (summary["reused"], summary["cost"], summary["saved_cost"]) == (len(calls), 0, 0.25 * len(calls))
    assert (second.best_arm, second.confidence) == (first.best_arm, pytest.approx(first.confidence))
    assert second.pulls["reused"].all()
    assert not first.pulls["reused"].any()
    assert f"It reused {len(calls)} pulls, which saved" in answer(second)
    shutil.rmtree("first")
    assert run("third", stop_at=0.95, cases=questions(200), reuse="second")[1] == []


@pytest.mark.parametrize(
    "keys",
    [
        {"budget": 10},
        {"budget": 10, "cases": None},
        {"budget": 10, "policy": "btsd", "horizon": 100},
        {"horizon": 50},
        {"horizon": 50, "stop_at": 0.9999},
        {"horizon": 60, "cases": None, "policy": "btsv"},
        {"horizon": 600, "cases": None, "stop_at": {"error": 0.1}},
        {"horizon": 90, "policy": "btsi"},
        {"batch_size": 12, "batches": 3},
        {"horizon": 60, "execution": {"overlap": True, "concurrency": 4}},
        {"cases": {"rows": questions(10), "repeats": 3}},
        {"stop_at": 0.9, "find": {"at_least": 0.4}},
        {"cases": [{"q": "the same"}] * 12, "arms": {"a": ARMS["a"], "twin": ARMS["a"]}, "horizon": 15},
    ],
    ids=str,
)
def test_whatever_ends_a_job_it_makes_no_call_the_second_time(keys):
    first, calls = run("first", **keys)
    second, again = run("second", reuse="first", **keys)
    assert (again, len(second.pulls), second.ended_by) == ([], len(calls), first.ended_by)
    assert second.pulls.groupby("arm")["reward"].sum().equals(first.pulls.groupby("arm")["reward"].sum())


def test_names_ids_rows_and_secrets_are_no_part_of_a_call():
    def arms(key, prefix=""):
        return {prefix + arm: params | {"api_key": key, "label": prefix} for arm, params in reversed(ARMS.items())}

    first, calls = run("first", stop_at=0.95, cases=questions(150), arms=arms("sk-one-1111"))
    moved = [case | {"id": f"other{n}"} for n, case in enumerate(reversed(questions(150)))]
    second, again = run("second", stop_at=0.95, cases=moved, arms=arms("sk-two-2222", "new "), reuse="first")
    assert (again, second.best_arm, len(second.pulls)) == ([], f"new {first.best_arm}", len(calls))
    assert second.pulls["case"].str.startswith("other").all()


def test_a_name_counts_where_nothing_else_tells_arms_or_cases_apart():
    write("oracle.py", "def reward(pull):\n    return len(pull.arm + pull.case['id'])")
    run("first", arms=["a", "bb"], cases=[{"id": "x"}, {"id": "yy"}])
    pulls = run("second", arms=["ccc", "a"], cases=[{"id": "yy"}, {"id": "zzzz"}], reuse="first")[0].pulls
    assert pulls["reward"].equals((pulls["arm"] + pulls["case"]).str.len().astype(float))
    assert pulls.query("reused")[["arm", "case"]].to_numpy().tolist() == [["a", "yy"]]


def test_twenty_edited_cases_of_300_on_twelve_arms():
    arms = {f"arm{n}": {"skill": 0.4 + n / 40} for n in range(12)}
    edited = [case | {"q": f"new {case['q']}"} if n % 15 == 0 else case for n, case in enumerate(questions(300))]
    run("all", arms=arms, cases=questions(300), policy="uniform", seed=1)
    assert len(run("all again", arms=arms, cases=edited, policy="uniform", reuse="all")[1]) == 240
    result, calls = run("enough", arms=arms, cases=edited, stop_at=0.95, reuse="all")
    assert 0 < len(calls) < 240
    assert (result.ended_by, all(" new q" in call for call in calls)) == ("stop_at", True)


def test_a_new_arm_is_judged_on_few_of_its_cases_and_a_budget_is_for_calls_alone():
    run("first", cases=questions(400), policy="uniform", seed=1)
    arms = ARMS | {"new": {"skill": 0.35}}
    result, calls = run("second", cases=questions(400), arms=arms, stop_at=0.95, budget=20, reuse="first")
    assert (result.ended_by, result.best_arm, result.summary()["reused"]) == ("stop_at", "c", 1200)
    assert len(calls) == 4 * result.summary()["cost"] <= 40
    result, calls = run("third", cases=questions(400), arms=arms, budget=20, reuse="first")
    assert (result.ended_by, result.summary()["cost"], len(calls)) == ("budget", 20, 80)


def test_a_job_that_sets_its_pulls_gets_those_that_it_would_have_had():
    keys = {"cases": None, "seed": 1, "policy": "btsd", "batches": 3}
    run("short", horizon=60, **keys)
    (fresh, all_calls), (result, calls) = (
        run("fresh", horizon=200, **keys),
        run("long", horizon=200, reuse="short", **keys),
    )
    columns = ["batch", "arm", "index", "reward"]
    pd.testing.assert_frame_equal(result.pulls[columns], fresh.pulls[columns])
    assert len(calls) == len(all_calls) - result.summary()["reused"] < len(all_calls)


def test_cases_keep_their_order_and_their_seeds_with_no_reuse():
    def order(cases):
        prepared = prepare(job(cases=cases, seed=5))
        rows = prepared.rows_of(range(len(cases)))
        return [
            (cases[row]["q"], stream) for row, stream in zip(rows, prepared.streams(range(len(cases))), strict=True)
        ]

    before = order(questions(60))
    after = order([{"q": "added"}, *({"q": case["q"]} for case in reversed(questions(60)[5:])), {"q": "more"}])
    assert [each for each in after if each[0].startswith("q")] == [each for each in before if int(each[0][1:]) >= 5]


def test_a_folder_of_runs_gives_the_order_of_the_same_job():
    keys = {"stop_at": 0.95, "cases": questions(150), "reuse": "results"}
    run("results/1", **keys)
    run("results/other", **keys | {"arms": {"x": {"skill": 0.1}, "y": {"skill": 0.9}}, "reuse": None})
    distbandit.run(DS4, "results/simulated", "inline")
    assert run("results/2", **keys)[1] == []


def test_a_failed_call_is_never_reused():
    write("broken", "a:q1 b:q2")
    run("skipped", execution={"retries": 0, "on_error": "skip"})
    run("scored", reward={"if_failed": 0})
    Path("broken").unlink()
    assert sorted(run("second", reuse=["skipped", "scored"])[1]) == ["a q1", "b q2"]
    assert sorted(run("as a table", reuse="scored/pulls.parquet")[1]) == ["a q1", "b q2"]


@pytest.mark.parametrize("old_is_gone", [False, True])
def test_an_interrupted_run_goes_on_reusing(old_is_gone):
    run("first", arms={"a": ARMS["a"], "b": ARMS["b"]}, seed=1)
    write("broken", "c:q7")
    write("job.yaml", job(horizon=110, batches=5))
    here("run", "job.yaml", "--out", "out", "--reuse", "first", "--engine", "inline", code=1)
    Path("broken").unlink()
    if old_is_gone:
        shutil.rmtree("first")
    summary = json.loads(here("resume", "out", "--engine", "inline", "--json").stdout)
    made = lines("calls")[80:]
    assert len(made) == len(set(made)) == 110 - summary["reused"] == 4 * summary["cost"]
    assert ({call[0] for call in made} == {"c"}) != old_is_gone


def test_code_is_part_of_a_call_unless_there_is_a_version(caplog):
    write("lib/helper.py", "X = 1\n")
    write("oracle.py", "from lib import helper\n" + ORACLE)
    run("first")
    run("versioned", worker={"version": 1})
    write("oracle.py", Path("oracle.py").read_bytes().replace(b"\n", b"\r\n"))
    assert run("saved otherwise", reuse="first")[1] == []
    write("lib/helper.py", "X = 2\n")
    assert len(run("edited", reuse="first")[1]) == 120
    assert "the oracle's code has changed" in caplog.text
    assert run("same version", worker={"version": 1}, reuse="versioned")[1] == []
    assert len(run("next version", worker={"version": 2}, reuse="versioned")[1]) == 120


def test_a_function_in_memory_is_known_by_its_source_and_the_settings_that_it_reads():
    calls, rates = [], {"a": 0.2, "b": 0.4}

    def reward(pull):
        calls.append(pull.arm)
        return rates[pull.arm]

    keys = {"arms": ["a", "b"], "horizon": 10, "policy": "uniform", "worker": reward}
    distbandit.run(keys, "first", "inline")
    assert distbandit.run(keys, "second", "inline", reuse="first").summary()["reused"] == 10
    rates["b"] = 0.9
    assert distbandit.run(keys, "third", "inline", reuse=Path("first")).summary()["reused"] == 0


@pytest.mark.parametrize("target", ["pack/main.py:reward", "pack.main:reward"])
def test_an_edited_helper_is_both_noticed_and_run(target, monkeypatch):
    write("pack/__init__.py", "")
    write("pack/main.py", "from pack.settings import VALUE\ndef reward(pull): return VALUE")
    monkeypatch.syspath_prepend(Path.cwd())
    for value in (0.5, 0.125):
        write("pack/settings.py", f"VALUE = {value}")
        assert set(run(str(value), worker={"target": target}, reuse=".")[0].pulls["reward"]) == {value}
    for name in [name for name in sys.modules if name.split(".")[0] == "pack"]:
        del sys.modules[name]


@pytest.mark.parametrize(
    "code",
    [
        "class Oracle:\n _T = VALUE\n def reward(self, pull): return self._T\nit = Oracle()",
        "import functools\nclass Oracle:\n @functools.cached_property\n def t(self): return VALUE\nit = Oracle()",
        "class Oracle:\n __slots__ = ['t']\nit = Oracle()\nit.t = VALUE",
        "class Oracle:\n def set(self, t):\n  self.t = t\nit = Oracle()\nit.set(VALUE)",
        "import pydantic\nclass it(pydantic.BaseModel):\n t: int = VALUE",
        "import string\nPROMPT = string.Template('VALUE')\ndef it(pull): return PROMPT",
        "CFG = {'t': VALUE}\ndef it(pull):\n CFG['k'] = 1",
        "import pandas\nT = pandas.DataFrame({'t': [0] * 500 + [VALUE] + [0] * 500})\ndef it(pull): return T",
        "import numpy\nT = numpy.full(5000, 0)\nT[2500] = VALUE\ndef it(pull): return T",
    ],
)
def test_an_objects_digest_follows_its_settings(code):
    def digest(value):
        write(f"{value}/it.py", code.replace("VALUE", value))
        exec(
            compile(Path(f"{value}/it.py").read_text(), f"{Path(value).absolute()}/it.py", "exec"),
            names := {"__name__": "it"},
        )
        return distbandit.Calls.digest(names["it"])

    assert digest("1") == digest("1") != digest("2")


def test_an_object_that_cannot_be_gone_through_runs_and_is_not_reused():
    class Odd:
        def __getattr__(self, name):
            raise RuntimeError(name)

    odd = Odd()
    keys = {"arms": ["a"], "horizon": 2, "policy": "uniform", "worker": lambda pull: odd is not None, "reuse": "."}
    assert [distbandit.run(keys, out, "inline").summary()["reused"] for out in "xy"] == [0, 0]


def test_a_damaged_folder_among_others_is_left_out(caplog):
    run("results/1")
    write(shutil.copytree("results/1", "results/2") + "/pulls.parquet", "damaged")
    assert run("out", reuse="results")[1] == []
    assert "is damaged" in caplog.text


def test_a_program_is_known_by_its_scripts_and_its_arguments():
    def command(out, word="x", key="sk-first-1234", **keys):
        worker = {"name": "command", "argv": ["sh", "score.sh", word, "{params.n}", "--api-key", key]}
        keys = {"arms": {"a": {"n": 1}, "b": {"n": 2}}, "horizon": 4, "policy": "uniform", "worker": worker} | keys
        return distbandit.run(keys, out, "inline").summary()["reused"]

    write("score.sh", "echo $2")
    command("first")
    assert command("key", key="sk-second-5678", reuse="first") == 4
    assert command("word", word="y", reuse="first") == 0
    write("score.sh", "echo 0.$2")
    assert command("script", reuse="first") == 0


def test_a_table_of_known_cells():
    rows = [(arm, f"case{n}", int(arm == "b"), 2.0) for arm in ("a", "b", "gone") for n in range(45)]
    table = pd.DataFrame(rows, columns=["arm", "case", "reward", "cost"])
    table.to_csv("known.csv", index=False)
    result, calls = run("plain", reuse="known.csv")
    assert ({call[0] for call in calls}, result.summary()["saved_cost"], result.best_arm) == ({"c"}, 160, "b")
    nested = [{"model": {"id": arm}, "n": case, "passed": reward} for arm, case, reward, _ in rows]
    write("export.json", json.dumps({"results": nested}))
    export = {"path": "export.json", "rows_at": "results", "arm": "model.id", "case": "n", "reward": "passed"}
    result, calls = run("nested", reuse=export, budget=5)
    assert (result.summary()["reused"], len(calls)) == (80, 20)
    assert run("next", reuse="plain")[1] == []


def test_a_recorded_test_set_reuses_too():
    matrix = [(arm, case, (case * (arm + 3)) % 7 < 2 + arm) for arm in range(3) for case in range(50)]
    pd.DataFrame(matrix, columns=["arm", "case", "reward"]).to_csv("matrix.csv")
    keys = {"policy": "top-two", "stop_at": 0.9, "worker": {"name": "replay", "path": "matrix.csv", "case": "case"}}
    pulls = distbandit.run(keys, "first", "inline").summary()["pulls"]
    summary = distbandit.run(keys, "second", "inline", reuse="first").summary()
    assert summary["pulls"] == summary["reused"] == pulls


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"arms": ARMS | {"d": {"skill": 1}}}, "120 of the 160 pulls (75%) can be reused from"),
        ({"arms": {"a": {"skill": 0.9}}}, "arms.a.skill was 0.3 and is now 0.9"),
        ({"worker": {"options": {"x": 1}}}, "worker.options.x was null and is now 1"),
        ({"cases": [{"q": "other"}]}, "since the cases"),
        ({"cases": None, "drift": True, "horizon": 30}, "under `drift`"),
        ({"reuse": str(ROOT / "tests/formats/2/cases")}, "did not record the oracle's code"),
        ({"reuse": str(ROOT / "tests/formats/2/by-hand")}, "a run by hand"),
        ({"reuse": str(ROOT / "tests/formats/2/study")}, "a study"),
        ({"reuse": str(ROOT / "tests/formats/2/finished")}, "its worker was bernoulli"),
        ({"reuse": "known.csv"}, 'its arms are "x", and the job\'s are "a"'),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_plan_says_how_much_can_be_reused_or_why_nothing_can(keys, said):
    run("first")
    write("known.csv", "arm,case,reward\nx,case1,1\n")
    assert said in here("plan", write("job.yaml", job(**{"reuse": "first"} | keys))).stdout
    assert len(lines("calls")) == 120


@pytest.mark.parametrize(
    ("reuse", "message"),
    [
        ("typo", "typo does not exist"),
        ("empty", "holds no results folder"),
        ("https://example.invalid/x", "not supported"),
        ("oracle.py", "oracle.py"),
        (3, "expected a results folder"),
        ({"arm": "x"}, "needs its `path`"),
    ],
)
def test_a_reuse_that_names_nothing_is_refused_before_any_call(reuse, message):
    Path("empty").mkdir()
    with pytest.raises(InputError, match=message):
        run("out", reuse=reuse)
    assert not Path("calls").exists()
    assert not Path("out/run.json").exists()


def test_the_folders_to_reuse_travel_with_a_job():
    run("results/1")
    write("known.csv", "arm,case,reward\n")
    files = named_files(read_job(job(reuse=["results", "known.csv", "s3://bucket/runs"])))
    assert files[-2:] == [Path("results/1").absolute(), Path("known.csv").absolute()]


def test_a_killed_run_is_reused_from_its_journal():
    write("broken", "c:q7")
    with pytest.raises(RunError):
        run("stopped", seed=2)
    made, table = lines("calls"), pd.read_parquet("stopped/pulls.parquet")
    Path("stopped/pulls.parquet").unlink()
    block = json.loads(table.drop(columns="luck").to_json(orient="split"))
    write("stopped/pulls-0.journal", json.dumps(dict(zip(block["columns"], zip(*block["data"])))) + "\n")  # noqa: B905
    Path("broken").unlink()
    assert sorted(run("out", reuse="stopped")[1] + made) == sorted(f"{arm} q{n}" for arm in ARMS for n in range(40))


@given(st.lists(st.integers(0, 4), max_size=12), st.lists(st.integers(0, 4), max_size=12))
def test_pairing_is_one_to_one_and_leaves_no_pair_out(keys, others):
    keys, others = np.array(keys, np.int64), np.array(others, np.int64)
    partners = paired([(keys, others)])
    found = partners[partners >= 0]
    assert len(set(found)) == len(found)
    assert (others[found] == keys[partners >= 0]).all()
    assert len(found) == np.minimum(np.bincount(keys, minlength=5), np.bincount(others, minlength=5)).sum()


@given(st.lists(st.integers(0, 2**63 - 1) | st.just(2**63 - 1), min_size=3, max_size=20), st.integers(1, 4), st.data())
def test_an_order_meets_each_repeat_once_with_a_seed_of_its_own(lots, repeats, data):
    added_at = sorted(data.draw(st.sets(st.integers(1, len(lots) - 1), max_size=2)))
    order, indexes = Order(np.array(lots), tuple(added_at), repeats), np.arange(len(lots) * repeats)
    rows, nths = order.at(indexes)
    assert (order.indexes(rows, nths) == indexes).all()
    streams = order.streams()[rows] + nths
    assert len(set(streams)) == len(indexes)
    assert streams.max() < 2**31


def test_the_same_pulls_are_no_surer_for_being_reused():
    first, _ = run("first", cases=questions(200), stop_at=0.95, seed=1)
    again, _ = run("again", cases=questions(200), stop_at=0.95, seed=1, reuse="first")
    assert again.summary()["batches"] < first.summary()["batches"]
    assert again.arms["pulls"].tolist() == first.arms["pulls"].tolist()
    assert (again.arms["mean_low"] <= first.arms["mean_low"]).all()
    assert again.summary()["lead"]["low"] <= first.summary()["lead"]["low"]
