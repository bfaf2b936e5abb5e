import csv
import gzip
import io
import json
import pickle
import re
from itertools import zip_longest

import openpyxl
import pandas as pd
import pytest
import yaml
from helpers import write
from hypothesis import given, settings
from hypothesis import strategies as st

from distbandit import Dialect, InputError, limits, read_table
from distbandit.reading import text
from distbandit.reading.tables import records
from distbandit.spec.job import read_job

SAVED = {
    "plain": str.encode,
    "Windows": lambda content: content.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16, gzipped": lambda content: gzip.compress(content.replace("\n", "\r\n").encode("utf-16")),
}
QA = [{"q": "France", "a": "Paris"}, {"q": "Peru", "a": "Lima é😀"}]
KEYED = [{"id": "fr"} | QA[0], {"id": "pe"} | QA[1]]
BLOCK = "- q: France\n  a: Paris\n- q: Peru\n  a: Lima é😀\n"
MMLU = 'What is the capital of France?,Paris,time,Berlin,Rome,A\n"Find x, if 2x = 8.",3,4,5,6,B\n'
PROMPTFOO = """# Tests
---
- vars: &first {town: 007, version: 3.10, open: no, count: 3}  # As typed.
  assert:
    - {type: contains, value: "1"}
- vars:
    <<: *first
    count: ~
    town: |
      two
      lines
"""
VARS = {"town": "007", "version": "3.10", "open": "no", "count": 3}


def cases(name, content, **options):
    table = write(name, content.encode() if isinstance(content, str) else content)
    return read_job({"policy": "btsv", "arms": ["a"], "cases": {"table": table, **options}}).cases


def values(*items, column="value"):
    return [{column: item} for item in items]


def pairs(*rows):
    return [{"q": q, "a": a} for q, a in rows]


READ = [
    ("c.yaml", BLOCK, {}, QA),
    ("c", f"# Capitals\n{BLOCK}", {}, QA),
    ("c.yml", f"note: from an atlas\ntests:\n{BLOCK}", {}, QA),
    ("c", f"note: from an atlas\ntests:\n{BLOCK}", {}, QA),
    ("c.yaml", "---\nq: France\na: Paris\n---\nq: Peru\na: Lima é😀\n---\n", {}, QA),
    ("c.yaml", "- {q: France, a: Paris}\n---\n- {q: Peru, a: Lima é😀}\n", {}, QA),
    ("c.yaml", "[{q: France, a: Paris}, {q: Peru, a: Lima é😀}]", {}, QA),
    ("c.yaml", "fr: {q: France, a: Paris}\npe:\n  q: Peru\n  a: Lima é😀\n", {}, KEYED),
    ("c.yaml", "- no\n- 3.10\n- 'a: b'\n- 4\n", {}, values("no", "3.10", "a: b", 4)),
    ("c.yaml", f"prompts: [a, b]\ntests:\n{BLOCK}", {"rows_at": "tests"}, QA),
    (
        "tests.yaml",
        PROMPTFOO,
        {},
        [
            {"vars": VARS, "assert": [{"type": "contains", "value": "1"}]},
            {"vars": VARS | {"count": None, "town": "two\nlines\n"}, "assert": None},
        ],
    ),
    ("c.json", json.dumps({"canary": "Do not train.", "examples": QA}), {}, QA),
    ("c", json.dumps({"about": {"by": "us"}, "data": {"rows": QA}}, indent=1, ensure_ascii=False), {}, QA),
    ("c.json", json.dumps({"a": [1], "results": {"b": [{}], "results": QA}}), {"rows_at": "results.results"}, QA),
    ("c.json", json.dumps({"v1.0": QA, "v1": [1]}), {"rows_at": "v1.0"}, QA),
    ("c.json", json.dumps({"parts": [{"qas": QA[:1]}, {"qas": QA[1:]}]}), {"rows_at": "parts.qas"}, QA),
    ("c.jsonl", "".join(json.dumps({"doc": row}) + "\n" for row in QA), {"rows_at": "doc"}, QA),
    ("c.json", json.dumps({"fr": QA[0], "pe": QA[1]}), {}, KEYED),
    ("c.json", json.dumps({"note": "x", "cases": {"fr": QA[0], "pe": QA[1]}}), {}, KEYED),
    ("c", '["a, b", "007"]', {}, values("a, b", "007")),
    ("c", "[\n 1,\n 2.5\n]\n", {"columns": ["seed"]}, values(1, 2.5, column="seed")),
    ("c.json", '{"questions": ["a", "b"]}', {}, values("a", "b")),
    ("c.json", json.dumps([list(row.values()) for row in QA]), {"columns": "q, a"}, QA),
    ("c.jsonl", json.dumps({"q": "x", "messages": QA}) + "\n", {}, [{"q": "x", "messages": QA}]),
    ("c.jsonl", f"{json.dumps(QA)}\n{json.dumps(QA[:1])}\n", {}, values(QA, QA[:1])),
    ("c.jsonl", '"a, b"\n"c"\n', {}, values("a, b", "c")),
    ("c.jsonl", "# Capitals\n" + "".join(json.dumps(row) + "\n" for row in QA), {}, QA),
    ("c.json", '{"q": "x", "options": ["a"]}', {"rows_at": "."}, [{"q": "x", "options": ["a"]}]),
    ("c.csv", "France,Paris\nPeru,Lima é😀\n", {"columns": ["q", "a"]}, QA),
    ("c.csv", "# Capitals, in order\nFrance;Paris\nPeru;Lima é😀\n", {"columns": ["q", "a"]}, QA),
    ("c.csv", "q,a\nFrance,Paris\nPeru,Lima é😀\n", {"columns": ["q", "a"]}, QA),
    ("c.csv", "1,2\n3,4\n", {"columns": ["1", "2"]}, [{"1": "3", "2": "4"}]),
    ("c.txt", "# Easy, small\nuf20.cnf\n\n#a.cnf\nhard/b.cnf  # Slow\n", {}, values("uf20.cnf", "hard/b.cnf")),
    ("c.csv", "# Towns\nburma\nberlin52\n# Larger, and slow\natt48\n", {}, values("burma", "berlin52", "att48")),
    ("c.txt", "alpha\n# More\nbeta\n", {}, values("alpha", "beta")),
    ("c", "data/test\ndata/train\n", {}, values("data/test", "data/train")),
    ("c.txt", "instance_1\ninstance_2\n", {}, values("instance_1", "instance_2")),
    ("c.csv", "1\n007\n3.10\n", {}, values("1", "007", "3.10")),
    (
        "c.txt",
        'Well, who?\n"Hi" means what?\nWhy not?\nAnd so?\n',
        {},
        values("Well, who?", '"Hi" means what?', "Why not?", "And so?"),
    ),
    ("c.txt", "#python\n#rust\n", {}, values("#python", "#rust")),
    ("c.txt", "a, b\nc, d\n", {"columns": ["q"]}, values("a, b", "c, d", column="q")),
    ("c.csv", "animal\ncat\ndog\n", {}, values("cat", "dog", column="animal")),
    ("c.txt", "seed\n1\n2\n", {}, values("1", "2", column="seed")),
    ("c.csv", "# Seeds\nseed\n1\n# More\n2\n", {}, values("1", "2", column="seed")),
    ("c.csv", "Our test set\n\nquestion\nWho is it?\n", {}, values("Who is it?", column="question")),
    ("c.csv", "Farbe\n#ff0000\n# Red\n", {}, values("#ff0000", "# Red", column="Farbe")),
    ("c.csv", "#,q\n#1,x\n", {}, [{"#": "#1", "q": "x"}]),
    ("c.csv", "# id, q\n1, x\n", {}, [{"# id": "1", "q": "x"}]),
    ("c.csv", "Land,2019,2020\nPeru,5,6\n", {}, [{"Land": "Peru", "2019": "5", "2020": "6"}]),
    ("c.csv", "# By me, today\nq,a\nFrance,Paris\n# The south\nPeru,Lima é😀\n", {}, QA),
    (
        "c.tsv",
        'q\ta\n"Open\tx\nsix\t6"\n"Hi" means\t"y"\n',
        {},
        pairs(('"Open', "x"), ("six", '6"'), ('"Hi" means', '"y"')),
    ),
    ("c.tsv", 'q\ta\n"two\nlines"\t"a ""b"""\n', {}, pairs(("two\nlines", 'a "b"'))),
    ("c.csv", 'q,a\n"Hi" means,"a, b"\n', {}, pairs(('"Hi" means', "a, b"))),
    ("c.csv", "Details,,Values\nid,q,a\nfr,France,Paris\npe,Peru,Lima é😀\n", {}, KEYED),
    ("c.csv", "Title\nInput,Input,Answer\nid,q,a\nfr,France,Paris\npe,Peru,Lima é😀\n", {}, KEYED),
    ("c.csv", "Author:,Us,\nDate:,today,\nid,q,a\nfr,France,Paris\npe,Peru,Lima é😀\n", {}, KEYED),
    ("c.csv", "In,,Out\nsrc,n,tgt\nWer ist das?,1,Kant\n", {}, [{"src": "Wer ist das?", "n": "1", "tgt": "Kant"}]),
    ("c.txt", "# Graphs\nkarate\n#a\n#b\n#c\neil51.tsp  #slow\n", {}, values("karate", "eil51.tsp")),
    ("c.txt", "Who is it?\nIf so, why?\nWell, who?\n", {}, values("Who is it?", "If so, why?", "Well, who?")),
    (
        "c.csv",
        'a\n"# Task\nSort"\n#include x\n',
        {"columns": ["q"]},
        values("a", "# Task\nSort", "#include x", column="q"),
    ),
    ("c.json", '{"note": "x", "questions": ["a", "b"]}', {}, values("a", "b")),
    ("c.tsv", "q (x, y, z)\ta\nFrance\tParis\n", {}, [{"q (x, y, z)": "France", "a": "Paris"}]),
    ("c.csv", ",q,a\nfr,France,Paris\npe,Peru,Lima é😀\n", {}, QA),
]


@pytest.mark.parametrize(("name", "content", "options", "rows"), READ, ids=range(len(READ)))
def test_a_file_is_read_rightly_however_it_was_saved(name, content, options, rows):
    for save in SAVED.values():
        assert cases(name, save(content), **options).rows == rows


REFUSED = [
    ("c.json", json.dumps({"train": QA[:1], "test": QA}), {}, 'could be at "test", "train". Set `rows_at`'),
    ("c.json", json.dumps({"a": {"rows": QA}, "b": {"rows": QA}}), {}, '"a.rows", "b.rows". Set `rows_at`'),
    ("c.json", '{"by": "x", "options": ["a"]}', {}, 'at "options". Set `rows_at` .* or to "."'),
    ("c.json", json.dumps({"examples": QA}), {"rows_at": "tests"}, 'no rows. It has rows at "examples"'),
    ("c.json", pd.DataFrame(QA).to_json(), {}, "column by column"),
    ("c.json", pd.DataFrame(QA, index=[7, 3]).to_json(), {}, "column by column"),
    ("c.csv", "Which is a keyword?,class,file name,A\nWhich is a bone?,femur,hair,B\n", {}, "`columns`"),
    ("c.json", '{"rows": [\n{"q": 1}\n{"q": 2}]}', {}, "c.json:3: not valid JSON"),
    ("c.json", '{"a":' * 2000, {}, "nested too deeply"),
    ("c.json", "[]", {}, "empty"),
    ("c.json", json.dumps(QA), {"columns": ["a"]}, "Leave out `columns`"),
    ("c.yaml", "# Two\n- id: a\n\n- id: a\n", {}, 'c.yaml:4: "id" repeats "a"'),
    ("c.yaml", f"{BLOCK}- file://more.yaml\n", {}, "c.yaml:5: expected a mapping"),
    ("c.yaml", "- q: a\n  q: b\n", {}, 'c.yaml:2: the key "q" is repeated'),
    ("c.yaml", "- q: a\n- q: b: c\n", {}, "c.yaml:2: not valid YAML"),
    ("c.yaml", "- !!python/name:os.getcwd\n", {}, "tags"),
    ("c.yaml", "# Nothing yet\n", {}, "empty"),
    ("c.csv", "q\nx\n", {"rows_at": "rows"}, "`rows_at` is for rows inside JSON or YAML"),
    ("c.csv", MMLU, {}, "c.csv:1: .* name its 6 columns with `columns`"),
    ("c.txt", MMLU, {}, "`columns`"),
    ("c.csv", MMLU, {"columns": ["q", "a"]}, "c.csv:1: it has 6 cells, and `columns` names 2"),
    ("c.csv", MMLU, {"columns": ["q"]}, "6 cells"),
    ("c.csv", "1,2.5\n3,4.5\n", {}, "`columns`"),
    ("c.csv", "Who wrote Emma?\nWho wrote Ulysses?\n", {}, "`columns`"),
    ("c.txt", "alpha\nbeta\n", {}, "`columns`"),
    ("c.csv", 'q,a\n"Open,x\nnext,"y, z"\n', {}, "c.csv:2: a quote opens here"),
    ("c.csv", "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", {}, "git lfs pull"),
    ("c.csv", "/annex/objects/SHA256E-s12--4d7a.csv\n", {}, "git annex get"),
    ("c.json", "\n<!DOCTYPE html>\n<html>\n<p>a, b</p>\n", {}, "a web page"),
]


@pytest.mark.parametrize(("name", "content", "options", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_file_in_doubt_is_refused_with_the_way_out(name, content, options, message):
    for save in SAVED.values():
        with pytest.raises(InputError, match=message):
            cases(name, save(content), **options)


HEADED = [
    ",utterance,intent\n0,send a message,sms\n1,book a flight,travel\n",
    "question,,answer\nName a colour,old,red\nName a pet,,dog\n",
    "utterance,intent,\nchange my name,profile,check\ncancel it,ship,\n",
    "s3_uri\ns3://b/a.png\ns3://b/c.png\n",
    "ICD10\nA00.1\nB20\n",
    "#id\n1\n2\n",
    "player1,player2\nbob12,al3\nzed9,kim77\n",
    ",0,1\n0,5,6\n1,7,8\n",
    "Timestamp,What would you ask us?\n2024-01-01,Where is my order?\n2024-01-02,Is it late?\n",
    "What is your feedback?\nThe app is great.\nIt crashes a lot.\n",
    "Frage an das Modell\nWas ist zwei plus zwei?\nWo liegt Paris?\n",
    "Name;Preis, EUR;Ort\nA;1,5;Bonn\nB;2,5\n",
    "phrase\r\r\nshow my account number\r\r\nbook it\r\r\n",
    'name\tcode\na\t"def f():\n\treturn 1"\nb\t"Say ""hi"""\n',
    '["a"],b\n1,a\n2,b\n',
]


@pytest.mark.parametrize("content", HEADED, ids=range(len(HEADED)))
def test_an_unusual_header_is_still_the_header(content):
    separator = next((mark for mark in "\t;" if mark in content), ",")
    header, *rows = filter(None, csv.reader(io.StringIO(content, newline=""), delimiter=separator))
    expected = [{name: cell for name, cell in zip_longest(header, row, fillvalue="") if name} for row in rows]
    assert cases("c.csv", content).rows == expected


@pytest.mark.parametrize(
    ("name", "content", "warning"),
    [
        ("c.csv", "book a flight to Paris,travel\nplay some jazz for me,music\n", "c.csv:1: .* with `columns`"),
        ("c.csv", "Details,,Values\nLand,Ort,Fluss\nPeru,Lima,Rimac\n", "c.csv:1: a column has no name"),
        ("c.tsv", 'q\n"Hello means\nSize is 5"\n', "c.tsv:2: a quote here makes one cell of several lines"),
        ("c.json", '{"question": "x", "messages": [{"role": "user"}]}', "read as one row.* `rows_at`"),
    ],
    ids=range(4),
)
def test_a_reading_that_may_well_be_right_gets_a_warning(name, content, warning, caplog):
    assert len(cases(name, content).rows) in (1, 2)
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize("title", ["--- run 3 ---", "- Export -", "[2024, week 3]", "Report:\n  Date: today"])
def test_a_title_is_not_taken_for_a_document(title):
    assert read_table("t.txt", [["arm"]], data=f"{title}\narm,reward\na,1\n".encode()).text("arm") == ["a"]


def test_a_workbook_may_have_group_headings_or_no_header():
    def sheet(*rows):
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(file)
        return file.getvalue()

    assert (
        cases("c.xlsx", sheet(["Details", None, "Values"], list(KEYED[0]), *(list(row.values()) for row in KEYED))).rows
        == KEYED
    )
    with pytest.raises(InputError, match="`columns`"):
        cases("c.xlsx", sheet([1, 2], [3, 4]))
    assert cases("c.xlsx", sheet([1, 2], [3, 4]), columns=["q", "a"]).rows == pairs("12", "34")
    with pytest.raises(InputError, match=r'c.xlsx:3: "a" holds the error #N/A'):
        cases("c.xlsx", sheet(["q", "a"], ["x", 1], ["y", "#N/A"]))


def test_any_table_takes_columns_and_rows_at():
    told = [{"arm": "a", "reward": 1, "tags": ["x"]}, {"arm": "b", "reward": 0}]
    for content, dialect in [
        ("a;1\nb;0\n", Dialect(columns=["arm", "reward"])),
        (json.dumps({"rows": told, "others": [1]}), Dialect(rows_at="rows")),
        ("- {arm: a, reward: 1}\n- {arm: b, reward: 0}\n", None),
    ]:
        table = read_table("t", [["arm", "reward"]], dialect, content.encode())
        assert table.text("arm") == ["a", "b"]
        assert table.numbers("reward").tolist() == [1, 0]
    assert read_table("t", [["arm", "reward"]], data=json.dumps(told[0]).encode()).text("arm") == ["a"]


TEXT = st.text(st.sampled_from('ab0 ,:#-"\\\n\t{]é😀'), max_size=8)
NESTED = st.recursive(
    TEXT | st.integers() | st.booleans(), lambda inner: st.lists(inner) | st.dictionaries(TEXT, inner), max_leaves=5
)
ROWS = st.lists(
    st.fixed_dictionaries({"q": TEXT.map(lambda text: "x" + 40 * text), "a": NESTED}), min_size=1, max_size=4
)
seeded = settings(derandomize=True, max_examples=40)


@seeded
@given(ROWS, st.sampled_from([None, 1]), st.booleans())
def test_any_rows_come_back_from_a_document(tmp_path_factory, rows, indent, is_ascii):
    folder, document = tmp_path_factory.getbasetemp(), {"note": "é", "data": {"rows": rows}}
    assert cases(folder / "any.json", json.dumps(document, indent=indent, ensure_ascii=is_ascii)).rows == rows
    assert cases(folder / "any.yaml", yaml.safe_dump(document, allow_unicode=not is_ascii)).rows == rows


@seeded
@given(st.lists(st.tuples(TEXT.map("x{}".format), TEXT), min_size=1, max_size=4), st.sampled_from(",;|"))
def test_any_cells_come_back_under_columns(tmp_path_factory, rows, separator):
    csv.writer(file := io.StringIO(), delimiter=separator).writerows([("first", "row"), *rows])
    found = cases(tmp_path_factory.getbasetemp() / "any.csv", file.getvalue(), columns=["q", "a"])
    assert found.rows == pairs(("first", "row"), *rows)


@seeded
@given(st.lists(st.text('a "', max_size=5).map("{}x".format), min_size=1, max_size=4))
def test_a_tsv_that_quotes_nothing_comes_back_as_typed(tmp_path_factory, texts):
    content = "q\ta\n" + "".join(f"{text}\t{text}\n" for text in texts)
    assert cases(tmp_path_factory.getbasetemp() / "any.tsv", content).rows == pairs(*zip(texts, texts, strict=True))


def test_text_is_decoded_across_its_pieces(monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 3)
    for encoding in ("utf-8", "utf-16", "utf-32"):
        assert text.decode("a😀é\nb".encode(encoding), "t") == "a😀é\nb"
    with pytest.raises(InputError, match="t:3: this is not UTF-8"):
        text.decode("é\n😀\n".encode() + b"\xe0\xe1\xe2\n\n", "t")


def test_packed_cases_read_like_a_list(monkeypatch):
    plain = cases("c.json", json.dumps(KEYED))
    monkeypatch.setattr(records, "SMALL", 0)
    packed = pickle.loads(pickle.dumps(cases("c.json", json.dumps(KEYED))))
    assert isinstance(plain.rows, list)
    assert not isinstance(packed.rows, list)
    assert packed.rows == KEYED
    assert packed.rows[-1] == packed.rows[list(packed.ids).index("pe")] == KEYED[1]
    assert packed.rows[1:] + packed.rows == KEYED[1:] + KEYED
    assert packed.arranged(["pe", "fr"], [1]).rows == KEYED[::-1]
    assert packed.digest == plain.digest == "c39e57467df2cdc2"  # As stored runs have it.
    assert cases("c.json", json.dumps(QA)).ids == ["1", "2"]


@pytest.mark.parametrize(
    "content",
    ["- a\n" * 3, '{"q": 1}\n' * 3, '{"rows": [1, 2, 3]}', "1\n" * 3, pd.DataFrame({"q": [1, 2, 3]}).to_parquet()],
    ids=range(5),
)
def test_too_many_cases_are_refused(content, monkeypatch):
    monkeypatch.setattr(limits, "CASES", 2)
    with pytest.raises(InputError, match="more than 2 rows, the limit"):
        cases("c", content)


def test_yaml_has_a_limit_of_its_own_which_counts_aliases(monkeypatch):
    monkeypatch.setattr(limits, "YAML_TABLE_BYTES", 1000)
    with pytest.raises(InputError, match=r"for YAML. Save it as JSON Lines"):
        cases("c.yaml", BLOCK * 100)
    with pytest.raises(InputError, match="with aliases expanded"):
        cases("c.yaml", "- &a0 [x]\n" + "".join(f"- &a{n + 1} [*a{n}, *a{n}]\n" for n in range(30)))


def test_a_lack_of_memory_is_a_clear_error(monkeypatch):
    def fail(self, value):
        raise MemoryError

    monkeypatch.setattr(records.Packer, "add", fail)
    with pytest.raises(InputError, match=r"c.csv: there is not enough memory"):
        cases("c.csv", "q\nx\n")


def test_the_summary_counts_the_cases_and_names_the_columns():
    assert cases("c.json", json.dumps(KEYED)).summary == "Read 2 cases from c.json, with the columns id, q and a."
    assert cases("c.json", '[{"a\\n\\u001b": 1}]').summary == r'Read 1 case from c.json, with the column "a\n\x1b".'
    wide = cases("c.json", json.dumps([{f"{n}{'x' * 999}": 1 for n in range(500)}])).summary
    assert wide.endswith(" and 488 more.")
    assert len(wide) < 600
    inline = read_job({"policy": "btsv", "arms": ["a"], "cases": [{"q": 1}, {"a": 2}]}).cases
    assert inline.summary == "Read 2 cases from the job, with the columns q and a."
