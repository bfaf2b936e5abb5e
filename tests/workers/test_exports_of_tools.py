"""Replaying what other tools write: nested columns, several files, names of several columns, and words as rewards."""

import json
import re
import shutil
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from helpers import ROOT, real_data, write

import distbandit
from distbandit import InputError, limits, read_table
from distbandit.engine.shipping import mirrored, named_files, pack, unpack
from distbandit.reading.blocks import parse
from distbandit.spec.options import dump
from distbandit_workers.replay import MOST_OUTPUT, Replay

GUIDE = (ROOT / "docs/guides/other-tools.md").read_text()
PROMPTFOO, INSPECT, LM_EVAL = map(yaml.safe_load, re.findall(r"(?s)```yaml\n(.*?)```", GUIDE))
NESTED = [{"id": 1, "reply": {"texts": ["x", "y"], "v1.5": {"ok": True}}}, {"id": 2, "reply": None}]


def write_lines(name, rows):
    return write(name, "".join(json.dumps(row) + "\n" for row in rows))


def options(recipe, **changes):
    return {key: value for key, value in recipe["worker"].items() if key != "name"} | changes


def means(**given):
    instance = Replay.model_validate(given).load()
    return dict(zip(instance.arms, instance.means.tolist(), strict=True))


def run(recipe, **fields):
    return distbandit.run(write("job.yaml", recipe | {"seed": 1} | fields), engine="inline")


def test_the_promptfoo_recipe():
    def row(prompt, variables, score, **more):
        asked = {"provider": {"id": "echo", "label": ""}, "prompt": {"label": prompt}, "vars": variables}
        return asked | {"score": score, "success": score == 1, "failureReason": 0, "latencyMs": 7} | more

    rows = [
        row("terse", {"a": 1, "b": 2}, 0, failureReason=2, error="timed out"),
        row("terse", {"a": 3, "b": 4}, 0.5, cost=0.25, response={"output": {"sum": 7}}),
        row("kind", {"b": 2, "a": 1}, 1, cost=0.5, response={"output": " 3\n"}),
        row("kind", {"a": 3, "b": 4}, 1, cost=0.5, response={"output": "7"}),
    ]
    write("results.json", json.dumps({"results": {"prompts": [{"label": "terse"}], "results": rows}}))
    result = run(PROMPTFOO)
    assert result.best_arm == "echo, kind"
    assert set(result.pulls["case"]) == {'{"a": 1, "b": 2}', '{"a": 3, "b": 4}'}
    assert set(result.pulls["output"].dropna()) == {'{"sum": 7}', " 3\n", "7"}
    assert set(result.pulls["latencyMs"]) == {7}
    assert means(**options(PROMPTFOO, reward="success")) == {"echo, terse": 0, "echo, kind": 1}
    assert means(**options(PROMPTFOO, where={"failureReason": [0, 1]})) == {"echo, terse": 0.5, "echo, kind": 1}


def test_the_inspect_recipe():
    def sample(case, epoch, grade):
        choices = [{"message": {"content": grade}}] if grade else []
        scores = {"match": {"value": grade}} if grade else {}
        return {"id": case, "epoch": epoch, "output": {"choices": choices}, "scores": scores, "total_time": 2}

    for model, grades in {"v1.5": ["C", "P", "C", None], "v2": ["I", "N", None, None]}.items():
        samples = [sample(place // 2, place % 2 + 1, grade) for place, grade in enumerate(grades)]
        write(f"logs/{model}.json", json.dumps({"eval": {"model": model}, "samples": samples}))
    assert means(**options(INSPECT)) == {"v1.5": 0.875, "v2": 0}
    assert means(**options(INSPECT, where={"epoch": 1})) == {"v1.5": 1, "v2": 0}
    result = run(INSPECT, reward={"if_failed": 0})
    assert result.pulls.query("arm == 'v1.5'").sort_values("case")["output"].tolist() == ["P", "C"]
    with pytest.raises(InputError, match=r'v1.5.json:\d+: "scores.match.value" is "P".*set `values`'):
        means(**options(INSPECT, values={"C": 1}))
    with pytest.raises(InputError, match=r'unknown column "scores.exact.value". Did you mean "scores.match.value"'):
        means(**options(INSPECT, reward="scores.exact.value"))


def write_samples(model, scores):
    rows = [
        {"doc_id": case, "resps": [["z" * 20_000]], "filter": name, "exact_match": 1 if name == "loose" else score}
        for name in ("strict-match", "loose")
        for case, score in enumerate(scores)
    ]
    write_lines(f"out/{model}/samples_gsm8k_2030-01-02T03-04-05.678.jsonl", rows)


def test_the_lm_eval_recipe_and_a_model_that_is_added_later():
    write_samples("small", [0, 1, 0, 0])
    write_samples("large", [1, 1, 0, 1])
    result = distbandit.run(write("job.yaml", LM_EVAL), out="run", engine="inline")
    assert result.best_arm == "large"
    assert set(result.pulls["output"].str.len()) == {20_000}
    Path("job.yaml").rename("moved.yaml")
    assert distbandit.resume("run", engine="inline").best_arm == "large"
    write_samples("huge", [1, 1, 1, 1])
    distbandit.amend("run", "moved.yaml")
    assert distbandit.resume("run", job="moved.yaml", engine="inline").best_arm == "huge"


def test_outputs_are_as_long_as_an_oracles():
    assert MOST_OUTPUT == limits.OUTPUT


@pytest.mark.parametrize("name", ["t.jsonl", "t.yaml", "t.parquet"])
def test_nested_columns(name):
    write_lines("t.jsonl", NESTED)
    write("t.yaml", NESTED)
    pq.write_table(pa.Table.from_pylist(NESTED), "t.parquet")
    table = read_table(name, [["id", "reply.texts.0"]])
    for column in ("reply.texts.1", "Reply.texts[1]", "reply.texts.-1"):
        assert table.text(column, required=False) == ["y", ""]
    assert table.take([0]).numbers("reply.v1.5.ok").tolist() == [1]
    assert table.take([1]).cells("reply.texts.0") == [None]
    assert table.find("reply.texts.2") is None
    with pytest.raises(InputError, match=r'"reply.texts.0" is empty'):
        table.text("reply.texts.0")
    with pytest.raises(InputError, match=r'unknown column "replies.texts.0". Did you mean "reply.texts.0"'):
        read_table(name, [["id", "replies.texts.0"]])


def test_a_column_with_a_dot_in_its_name_comes_first():
    assert read_table(write_lines("t.jsonl", [{"a": {"b": 1}, "a.b": 2}]), [["a.b"]]).text("a.b") == ["2"]


def test_a_map_in_parquet():
    pq.write_table(pa.table({"m": pa.array([[("k", 3)], []], pa.map_(pa.string(), pa.int8()))}), "t.parquet")
    assert read_table("t.parquet", [["m.k"]]).cells("m.k") == [3, None]


@pytest.mark.parametrize(
    ("path", "names"),
    [
        ("a [1]/x.csv", ["x"]),
        ("a [1]/*.csv", ["x", "y"]),
        ("*/y.csv", ["a [1]/y"]),
        ("**/x.csv", ["a [1]/x", "b/x"]),
        (["b/x.csv", "a [1]/y.csv", "b/*.csv"], ["x", "y"]),
        (["b/x.csv", "a [1]/*.csv"], ["b/x.csv", "a [1]/x.csv", "y"]),
    ],
)
def test_files_keep_their_names_when_they_travel(path, names):
    for name in ("a [1]/x.csv", "a [1]/y.csv", "b/x.csv", "b/other.txt"):
        write(f"job/{name}", "reward\n1\n")
    replay = parse(Replay, {"path": path, "arm": "file"}, Path("job"))
    assert replay.load().arms == names
    assert len(set(named_files(replay))) == len(names)
    assert dump(replay, lambda path: "...")["path"] == ("..." if isinstance(path, str) else ["..."] * len(path))
    unpack(pack(named_files(replay)), Path("far/files"))
    sent = dump(replay, lambda path: f"files/{mirrored(path)}")
    shutil.rmtree("job")
    assert parse(Replay, sent, Path("far")).load().arms == names


def test_files_of_different_formats_and_columns():
    write("a.csv", "case;reward;cost\n1;0,5;2\n")
    write_lines("b.jsonl", [{"case": 1, "reward": True, "file": "own"}])
    given = {"path": ["a.csv", "b.jsonl"], "arm": "file", "case": "case", "cost": "cost"}
    assert means(**given) == {"a": 0.5, "own": 1}
    assert means(**given, where={"file": "a"}) == {"a": 0.5}
    with pytest.raises(InputError, match='unknown column "costs"'):
        means(**given | {"cost": "costs"})


def test_several_columns_name_the_arms_of_any_layout():
    path = write("log.csv", "model,style,grade,won,tried\na,x,pass,1,4\na,,0.5,2,4\n")
    given = {"path": path, "arm": ["model", "style"]}
    assert means(**given, reward="grade", values={"pass": 1}) == {"a, x": 1, "a": 0.5}
    assert means(**given, successes="won", trials="tried") == {"a, x": 0.25, "a": 0.5}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"path": "*.tsv"}, r"path: no file matches .*\*.tsv"),
        ({"path": ["log.csv", "gone.csv"]}, "path: .*gone.csv does not exist"),
        ({"path": []}, "path: the list has no files"),
        ({"arm": ["a", "b"]}, 'log.csv:3: an earlier row with different values is also named "x"'),
        ({"arm": ["a", "c"]}, "log.csv:3: a and c are empty"),
        ({"arm": "file", "reward": "a", "case": "folder"}, 'log.csv:2: "a" is "x".*set `values`'),
        ({"successes": "a", "trials": "b", "values": {"x": 1}}, "`values` is for words under `reward`"),
    ],
)
def test_mistakes(given, message):
    write("log.csv", "a,b,c,reward\nx,,,1\n,x,,0\n")
    with pytest.raises(InputError, match=message):
        parse(Replay, {"path": "log.csv"} | given).load()


def test_the_recipes_on_real_files():
    folder = real_data("exports")
    promptfoo = Replay.model_validate(options(PROMPTFOO, path=f"{folder}/promptfoo-output.json")).load()
    assert promptfoo.source.matrix.shape == (2, 4)
    assert promptfoo.source.outputs.all()
    assert means(**options(INSPECT, path=f"{folder}/inspect-*.json")) == {"inspect-log": 2 / 3}
    assert list(means(**options(LM_EVAL, path=f"{folder}/lm-eval-*.jsonl", arm="file")).values()) == [1 / 3, 2 / 3]
