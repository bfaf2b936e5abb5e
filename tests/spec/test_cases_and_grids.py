import json

import openpyxl
import pandas as pd
import pytest
from helpers import write
from hypothesis import given
from hypothesis import strategies as st

from distbandit import InputError, limits
from distbandit.spec.job import read_job
from distbandit.spec.options import dump

ROWS = [{"id": "007", "text": "  3.10 ", "answer": "NA"}, {"id": "b", "text": 'two\n"lines", é', "answer": ""}]
CSV = 'id,text,answer\n007,  3.10 ,NA\nb,"two\n""lines"", é",\n'


def cases(source, **fields):
    return read_job({"policy": "btsv", "arms": ["a"], "cases": source} | fields).cases


def from_yaml(text):
    return read_job(write("job.yaml", f"policy: btsv\n{text}"))


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        CSV.replace("\n", "\r\n").encode("utf-16"),
        f"My test set\n\n{CSV}\n\n",
        f"Questions,,\n{CSV}",
        f"# Exported: today\n# Source: the team\n{CSV}",
        'sep=;\nid;text;answer\n007;  3.10 ;NA\nb;"two\n""lines"", é"\n',
        'id, text, answer\n007, "  3.10 ", NA\nb, "two\n""lines"", é",\n',
        "".join(json.dumps(row) + "\n" for row in ROWS),
        pd.DataFrame(ROWS).to_parquet(),
    ],
    ids=lambda content: repr(content[:16]),
)
def test_cells_stay_as_typed_however_the_file_was_saved(content):
    found = cases(str(write("cases", content if isinstance(content, bytes) else content.encode())))
    assert (found.rows, found.ids, found.digest) == (ROWS, ["007", "b"], cases(ROWS).digest)


def test_a_workbook_reads_like_its_csv():
    book = openpyxl.Workbook()
    for row in (["Title"], [], ["n", "answer"], [1, True], [2.5, "007"]):
        book.active.append(row)
    book.save("cases.xlsx")
    assert cases("cases.xlsx").rows == [{"n": "1", "answer": "true"}, {"n": "2.5", "answer": "007"}]


@given(st.lists(st.text(st.sampled_from('ab0 ,;"\n\t{$|é'), max_size=6).map("x{}".format), min_size=1, max_size=4))
def test_any_text_comes_back(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    pd.DataFrame({"n": "1", "text": texts}).to_csv(path, index=False)
    assert [row["text"] for row in cases(path).rows] == texts


def test_json_keeps_its_types_and_rows_are_numbered():
    found = cases(str(write("c.jsonl", '{"q": 1.5, "options": ["a", 2]}\n{"q": NaN, "options": 0}\n')))
    assert (found.ids, found.rows) == (["1", "2"], [{"q": 1.5, "options": ["a", 2]}, {"q": None, "options": 0}])


def test_a_list_keeps_what_a_number_would_lose():
    job = from_yaml("arms: [a]\ncases: [{v: 3.10, n: 3, z: 007, t: true, w: no}, plain]")
    assert job.cases.rows == [{"v": "3.10", "n": 3, "z": "007", "t": True, "w": "no"}, {"value": "plain"}]
    assert read_job(json.loads(json.dumps(dump(job)))).cases.rows == job.cases.rows
    assert cases(pd.DataFrame(ROWS)).rows == ROWS


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("id,q\n1,a\n1,b\n", {}, r'c.csv:3: "id" repeats "1"'),
        ("id,q\n1,a\n,b\n", {}, r'c.csv:3: "id" is empty'),
        ("name,q\n1,a\n", {"id": "nmae"}, 'Did you mean "name"'),
        ("q,q\n1,a\n", {}, '2 columns are named "q"'),
        ("q\n", {}, "no rows"),
        ("", {}, "empty"),
        ('q,a\n1,"open\n2,b\n', {}, "c.csv:2: a quote opens"),
        ("q\nWhat, me?\nno\n", {}, "c.csv:2: 2 cells under 1 columns"),
        ("q\n1\n", {"repeats": 0}, "repeats"),
        ("q\n" + "1\n" * 6, {}, "more than 5 rows, the limit"),
    ],
)
def test_a_bad_table_is_refused(table, options, message, monkeypatch):
    monkeypatch.setattr(limits, "CASES", 5)
    with pytest.raises(InputError, match=message):
        cases({"table": write("c.csv", table), **options})


def test_a_grid_makes_every_combination_with_readable_names():
    job = from_yaml("horizon: 9\ngrid: {model: [small, large], t: [0, 0.70], top_p: 1}")
    assert list(job.arms) == ["model=small, t=0", "model=small, t=0.70", "model=large, t=0", "model=large, t=0.70"]
    assert job.arms["model=large, t=0.70"] == {"model": "large", "t": 0.7, "top_p": 1}
    assert read_job(json.loads(json.dumps(dump(job)))).arms == job.arms


def test_arms_are_combined_with_a_grid():
    job = from_yaml("horizon: 9\narms: {a: {price: 1}, b: {top_p: 0.5}}\ngrid: {t: [0, 1], top_p: 1}")
    assert job.arms == {
        "a, t=0": {"price": 1, "t": 0, "top_p": 1},
        "a, t=1": {"price": 1, "t": 1, "top_p": 1},
        "b, t=0": {"t": 0, "top_p": 0.5},
        "b, t=1": {"t": 1, "top_p": 0.5},
    }
    assert read_job(json.loads(json.dumps(dump(job)))).arms == job.arms


def test_long_values_are_numbered_or_named():
    job = from_yaml('horizon: 9\ngrid: {prompt: ["Say {case.q}", Why], system: {terse: "Be brief.", none: null}}')
    assert job.arms["prompt=#1, system=none"] == {"prompt": "Say {case.q}", "system": None}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizon: 9\ngrid: {a: []}", 'job.yaml:3: grid: "a" has no values'),
        ("horizon: 9\ngrid: {a: [1, 1]}", "the value 1 twice"),
        ("horizon: 9\ngrid: [a]", "expected params"),
        ("horizon: 9\ngrid: {a: [1, 2]}\narms: {b: {a: 3}}", 'a param of arm "b" and of the grid'),
        (f"horizon: 9\ngrid: { ({f'p{n}': list(range(10)) for n in range(30)}) }", "and the limit is 100,000"),
        ("cases: []\narms: [a]", "no cases"),
        ("arms: [a]", '"horizon" is required'),
        ("cases: [1]\nworker: {name: bernoulli, instance: ds1}", "Remove `cases`"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_job_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        from_yaml(text)
