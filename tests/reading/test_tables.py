import csv
import gzip
import io
import json

import openpyxl
import pandas as pd
import pytest
from helpers import write
from hypothesis import given
from hypothesis import strategies as st

from distbandit import Dialect, InputError, read_table
from distbandit.reading.tables.writing import to_csv
from distbandit.spec.arms import ArmFinder

FRAME = pd.DataFrame({"arm": ["007", "café, bar", "NA"], "pulls": [1200, 35, 7], "reward_sum": [1034.5, 0.25, 0]})
CLEAN = 'arm,pulls,reward_sum\n007,1200,1034.5\n"café, bar",35,0.25\nNA,7,0\n'


def read(content, **dialect):
    table = read_table(
        write("table", content if isinstance(content, bytes) else content.encode()), [list(FRAME)], Dialect(**dialect)
    )
    numbers = table.numbers("pulls", whole=True).tolist(), table.numbers("reward_sum").tolist()
    return dict(zip(FRAME, (table.text("arm"), *numbers), strict=True))


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"week {number}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
FORMS = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": FRAME.to_csv(sep="\t", index=False),
    "pipes and an index": FRAME.to_csv(sep="|"),
    "all quoted": FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL),
    "German": "arm;pulls;reward_sum\n007;1.200;1.034,50\ncafé, bar;35;0,25\nNA;7;0\n",
    "French": "sep=;\narm;pulls;reward_sum\n007;1\u202f200;1\u00a0034,5 €\ncafé, bar;35;0,25 €\nNA;7;0\n",
    "American": 'arm,pulls,reward_sum\n007,"1,200","$1,034.50"\n"café, bar",35,25%\nNA,7,FALSE\n',
    "title and gaps": "Results, week 3\n\n,,\n" + CLEAN.replace("\nNA", "\n,,\n\nNA") + ",,\n",
    "header typed": CLEAN.replace("arm,pulls,reward_sum", " Arm , PULLS , Reward Sum"),
    "two files joined": CLEAN.replace("NA,", "\ufeffarm,pulls,reward_sum\nNA,"),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "a total row": CLEAN + "Total:,1242,1034.75\n",
    "full-width digits": CLEAN.replace("0.25", "０．２５"),
    "gzip": gzip.compress(CLEAN.encode()),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json": json.dumps(FRAME.to_dict("records"), indent=1),
    "parquet": FRAME.to_parquet(),
    "excel": workbook([["Notes"]], [["A title"], [], *ROWS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_like_the_clean_file(form):
    assert read(FORMS[form]) == FRAME.to_dict("list")


def test_an_arm_called_total_that_sums_nothing_is_kept():
    assert read(CLEAN + "Total,90,3\n")["arm"][-1] == "Total"


HEADER = "arm,pulls,reward_sum\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "table: the file is empty"),
        (HEADER, "no rows below the header"),
        ("variant,sent,clicks\na,1,1\n", "The likeliest header is: variant, sent, clicks"),
        (HEADER + "a,1,1\nb,2,lots\n", 'table:3: "reward_sum" is "lots"'),
        (HEADER + "a,1,inf\n", 'table:2: "reward_sum" is "inf"'),
        (HEADER + "a,1.5,1\n", "table:2: .*whole number"),
        (HEADER + "a,1\n", 'table:2: "reward_sum" is empty'),
        (HEADER + ",1,1\n", 'table:2: "arm" is empty'),
        (HEADER + "a,1,0,5\n", "table:2: 4 cells under 3 columns"),
        (HEADER + 'a,1,1\n"b,1,1\nc,1,1\n', "table:3: a quote opens here"),
        (HEADER + 'a,1,0.5\nb,1,"0,5"\n', "table:3: .*decimal mark"),
        ("arm,pulls,Pulls ,reward_sum,pulls\na,1,2,1,1\n", 'columns are named "pulls"'),
        ('{"arm": "a", "pulls": 1, "reward_sum": 1}\n{"arm": \n', "table:3: not valid JSON"),
        (FRAME.to_parquet()[:-9], "damaged"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "encoding cannot be detected"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "bytes",
)
def test_a_fault_is_named_with_its_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "dialect", "expected"),
    [
        ("arm;pulls;reward_sum\na;9;1,234\n", "decimals or thousands", {"decimal": ","}, ("a", 1.234)),
        ("arm;pulls;reward_sum\na;9;1.234\n", "decimals or thousands", {"decimal": ","}, ("a", 1234)),
        ((HEADER + "Привет,1,1\n").encode("cp1251"), "encoding", {"encoding": "cp1251"}, ("Привет", 1)),
        ((HEADER + "Małgosia,1,1\n").encode("cp1250"), "encoding", {"encoding": "cp1250"}, ("Małgosia", 1)),
        ((HEADER + "课插冻揭,1,1\n").encode("gbk"), "encoding", {"encoding": "gbk"}, ("课插冻揭", 1)),
        (workbook(ROWS, [ROWS[0], ROWS[2]]), "Set `sheet`", {"sheet": "Week 1"}, ("café, bar", 0.25)),
    ],
    ids=range(6),
)
def test_doubt_is_named_and_an_option_settles_it(content, message, dialect, expected):
    with pytest.raises(InputError, match=message):
        read(content)
    table = read(content, **dialect)
    assert (table["arm"][0], table["reward_sum"][0]) == expected


@given(st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=5), st.sampled_from([",.", ".,", " ,", "'."]))
def test_cents_come_back_in_any_locale(cents, marks):
    cells = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    table = read_table("money", [["x"]], data=("x;y\n" + "".join(f"{cell};a\n" for cell in cells)).encode())
    assert table.numbers("x").tolist() == [cent / 100 for cent in cents]


NAMES = st.text("=+-@'\",;\t\n a1é0.", min_size=1, max_size=6).filter(lambda name: name == name.strip())


@given(st.lists(NAMES, min_size=1, max_size=6, unique=True))
def test_a_written_name_is_no_formula_and_matches_when_read_back(names):
    text = to_csv(["arm", "pulls"], [[name, 1] for name in names])
    for cell, _ in list(csv.reader(io.StringIO(text)))[1:]:
        assert cell[0] not in "=+-@" or float(cell) <= 0
    told = read_table("ask", [["arm", "pulls"]], data=text.encode()).text("arm")
    assert list(map(ArmFinder(names), told)) == list(range(len(names)))


def test_a_name_that_a_spreadsheet_changed_matches_unless_that_is_in_doubt():
    find = ArmFinder(["007", "Free  Delivery", "01", "1.0", "=1+1"])
    assert [find(name) for name in ("7", "FREE DELIVERY", "01", "=1+1", "'=1+1")] == [0, 1, 2, 4, 4]
    with pytest.raises(InputError, match='unknown arm "1"'):
        find("1")
