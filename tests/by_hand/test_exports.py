"""Results as other tools export them."""

import io
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import ROOT, here, write

import distbandit
from distbandit import InputError
from distbandit.by_hand import steps
from distbandit.by_hand.exports import Columns
from distbandit.spec.job import read_job

OUT, HEAD = Path("out"), "arm,pulls,reward_sum\n"


@pytest.fixture(autouse=True)
def started(in_scratch_folder):
    steps.start({"batch_size": 200, "seed": 1, "policy": "uniform", "arms": ["a", "b"]}, OUT)


def tell(content, number=None, folder=OUT, **keys):
    """Give the pulls and the sum of rewards of each arm so far."""
    flags = {flag: keys.pop(flag, False) for flag in ("again", "replace", "cumulative")}
    steps.tell(folder, write("told", content), Columns(**keys), number, **flags)
    return distbandit.load(folder).batches.groupby("arm")[["pulls", "reward_sum"]].sum().round(9).to_numpy().tolist()


def workbook(rows, percent=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cell in percent:
        book.active[cell].number_format = "0.0%"
    book.save(file)
    return file.getvalue()


def readers(first, last, note="x", day=lambda n: n // 100):
    """One row a pull, in which every seventh reader clicks."""
    rows = "".join(f"r{n}@example.org,{'ab'[n % 2]},{int(n % 7 == 0)},{note},{day(n)}\n" for n in range(first, last))
    return f"email,arm,reward,note,day\n{rows}"


def columns(text, *kept):
    return "".join(",".join(line.split(",")[place] for place in kept) + "\n" for line in text.splitlines())


def shuffled(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(np.random.default_rng(1).permutation(rows))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            "arm,pulls,reward_sum,opens\na,100,3,40\nb,100,5,41\n",
            "opens,arm,pulls,reward_sum\n77,b,100,5\n78,a,100,3\n",
        ),
        (readers(0, 4), readers(0, 4, note="y")),
        (readers(0, 400), shuffled(readers(0, 400).replace("@", "@new."))),
    ],
    ids=["totals", "pulls", "other ids"],
)
def test_the_same_results_with_an_unused_column_changed_count_once(first, second, caplog):
    assert tell(first) == tell(second)
    assert "already told (for batch 0)" in caplog.text


def test_other_people_who_did_the_same_count():
    tell(readers(1, 5))
    assert tell(readers(15, 19)) == [[4, 0], [4, 0]]


@pytest.mark.parametrize(
    "export",
    [
        lambda rows: shuffled(readers(0, rows, note=rows)),
        lambda rows: shuffled(columns(readers(0, rows), 1, 2, 4)),
        lambda rows: columns(readers(0, rows), 1, 2),
    ],
    ids=["by id", "by day", "by order"],
)
def test_only_the_new_rows_of_a_grown_export_count(export, caplog):
    for rows in (200, 400, 600):
        told = tell(export(rows))
    assert told == [[300, 43], [300, 43]]
    assert "400 rows were already told (for batch 0), so only the other 200 count" in caplog.text
    assert "running totals" not in caplog.text


def test_the_same_readers_may_get_every_mail():
    tell(readers(0, 200, day=lambda n: 1))
    assert tell(readers(0, 200, day=lambda n: 8).replace("r3@example.org,b,0", "r3@example.org,b,1"))[1] == [200, 29]


def test_a_table_by_day_grows_and_one_that_was_mended_asks():
    days = ["day,arm,pulls,reward_sum\n1,a,50,1\n1,b,50,2\n2,a,50,3\n2,b,50,1\n", "3,a,50,1\n3,b,50,9\n"]
    tell(days[0])
    assert tell(days[0] + days[1]) == [[150, 5], [150, 12]]
    corrected = days[0].replace("2,b,50,1", "2,b,50,4") + days[1] + "4,a,50,2\n4,b,50,2\n"
    with pytest.raises(InputError, match=r"told:2: this row and others were already told .* --cumulative"):
        tell(corrected)
    assert tell(corrected, cumulative=True) == [[200, 7], [200, 17]]


def test_late_clicks_in_old_rows_are_not_counted_as_a_new_batch(caplog):
    tell(readers(0, 200))
    late = readers(0, 200).replace("r3@example.org,b,0", "r3@example.org,b,1")
    for export in (late, readers(0, 199), late + readers(200, 300).partition("\n")[2]):
        with pytest.raises(InputError, match="--replace"):
            tell(export)
    assert tell(late, replace=True) == [[100, 15], [100, 15]]
    head = "Date,arm,pulls,reward_sum\n"
    tell(head + "2026-01-01,a,100,3\n2026-01-01,b,100,4\n")
    with pytest.raises(InputError, match="--cumulative"):
        tell(head + "2026-01-01,a,100,4\n2026-01-01,b,100,5\n2026-01-02,a,100,1\n")
    assert tell(head + "2026-01-08,a,100,3\n2026-01-08,b,100,1\n2026-01-09,b,100,4\n") == [[300, 21], [400, 24]]
    tell(HEAD + "a,100,4\nb,200,5\n")
    assert "late clicks" in caplog.text


@pytest.mark.parametrize("total", ["Total", ""])
def test_a_subtotal_may_carry_its_arms_name(total):
    rows = f"1,a,60,1\n2,a,40,2\n{total},a,100,3\n1,b,200,5\n"
    assert tell(f"day,arm,pulls,reward_sum\n{rows}") == [[100, 3], [200, 5]]


def test_running_rates_may_be_rounded():
    for rows in ("a,1000,3.0%\n", "a,1060,2.8%\n"):
        told = tell(f"arm,pulls,ctr\n{rows}", reward_mean="ctr", cumulative=True)
    assert told[0] == [1060, 30]


def test_running_totals(caplog):
    tell(HEAD + "a,1000,10\nb,1000,10\n", -1)
    tell(HEAD + "a,100,3\nb,100,5\n", cumulative=True)
    second = HEAD + "a,199,7\nb,200,11\n"
    tell(second)
    assert "--replace --cumulative" in caplog.text
    assert tell(second, replace=True, cumulative=True) == tell(second, cumulative=True) == [[1199, 17], [1200, 21]]
    rows = distbandit.load(OUT).batches.query("batch == 1")
    assert rows["squared_deviations"].tolist() == pytest.approx([4 * 95 / 99, 6 * 94 / 100])
    with pytest.raises(InputError, match='arm "a" has 150 pulls'):
        tell(HEAD + "a,150,7\nb,300,12\n", cumulative=True)
    caplog.clear()
    tell(HEAD + "a,100,8\nb,100,12\n")
    assert "running totals" not in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        "Total,300,8\na,100,3\nb,200,5\n",
        "a,100,3\nAll variants,300,8\nb,200,5\n",
        "a,100,3\nb,200,5\n,300,8\nExported on Monday,,\n",
        "a,100,3\nb,200,5\nb,300,8\n",
        "a,60,1\na,40,2\na,100,3\nb,150,5\nb,50,0\nb,200,5\nTotal,300,8\n",
        "a,60,1\na,40,2\na Total,100,3\nb,200,5\nb Total,200,5\n合計,300,8\n",
    ],
)
def test_a_row_of_totals_is_left_out_with_a_line(rows, caplog):
    assert tell(HEAD + rows) == [[100, 3], [200, 5]]
    assert "left out" in caplog.text


def test_a_total_of_rates_or_of_pulls_is_left_out_and_no_arm_is():
    assert tell("arm,n,ctr\n,300,2.7%\na,100,3%\nb,200,2.5%\n", pulls="n", reward_mean="ctr") == [[100, 3], [200, 5]]
    assert tell("arm,reward\na,1\nb,1\nb,0\n,2\n") == [[101, 4], [202, 6]]
    assert tell(HEAD + "a,20,2\nb,10,1\nb,10,1\n") == [[121, 6], [222, 8]]
    with pytest.raises(InputError, match='unknown arm "bb"'):
        tell(HEAD + "a,7,1\na,9,1\nbb,16,2\n")


@pytest.mark.parametrize(
    "content",
    [
        "arm,Sent,CTR (%)\na,100,7\nb,1000,0.5\n",
        "arm;Sent;CTR (%)\na;100;7%\nb;1000;0,5%\n",
        "arm,Sent,CTR\na,100,0.07\nb,1000,0.005\n",
        workbook([["arm", "Sent", "CTR"], ["a", 100, 0.07], ["b", 1000, 0.005]], ["C2", "C3"]),
        workbook([["arm", "Sent", "CTR (%)"], ["a", 100, 0.07], ["b", 1000, 0.005]], ["C2", "C3"]),
        workbook([["arm", "Sent", "CTR (%)"], ["a\xa0", 100, 7], ["b\ufeff", 1000, 0.5], ["b", 0, "#DIV/0!"]]),
    ],
    ids=range(6),
)
def test_rates_are_read_in_their_unit(content):
    text = content if isinstance(content, str) else str(next(openpyxl.load_workbook(io.BytesIO(content)).active.values))
    assert tell(content, pulls="sent", reward_mean="CTR (%)" if "(%)" in text else "CTR") == [[100, 7], [1000, 5]]


def test_a_rate_is_no_total():
    with pytest.raises(InputError, match="--reward-mean"):
        tell("arm,pulls,CTR %\na,100,7\n", reward_sum="CTR %")


@pytest.mark.parametrize("row", ["b,0,--", "b,--,--", "b,,", "b,0,N/A", "b,\u2014,0"])
def test_a_row_with_no_data_has_no_results(row, caplog):
    assert tell(f"{HEAD}a,100,3\n{row}\n") == [[100, 3], [0, 0]]
    assert "No results yet for: b" in caplog.text
    with pytest.raises(InputError, match='told:2: "reward_sum" is "--"'):
        tell(f"{HEAD}b,100,--\n")


def test_tell_remembers_the_columns_and_prints_what_it_recorded_and_assumed():
    flags = "--arm", "Subject", "--pulls", "Sent", "--reward-sum", "Revenue"
    done = here("tell", OUT, write("week.csv", "Subject,Sent,Revenue\na,1000,600\nb,1000,50\n"), *flags)
    assert 'assumed to add 0 or 1 to "Revenue"' in done.stderr
    assert ["a", "1,000", "600", "60.0%"] in [line.split() for line in done.stdout.splitlines()]
    assert tell("Subject,Sent,Revenue\na,10,1\n")[0] == [1010, 601]
    assert tell(HEAD + "a,10,2\n")[0] == [1020, 603]
    assert tell("Subject,Sent,Rate\na,10,30%\n", reward_mean="rate")[0] == [1030, 606]
    assert tell("Subject,Paid\na,1\n", reward="paid")[0] == [1031, 607]
    assert here("tell", OUT, write("week.csv", "Subject,Paid\nb,0\nb,0.5\n")).stdout.split()[-1] == "0.25"


def test_what_format_1_was_told_is_known_in_another_export():
    folder = Path(shutil.copytree(ROOT / "tests/formats/1/by-hand", "old"))
    rows = "arm,pulls,reward_sum,note\n007,5,3,x\n=1+1,5,1,x\né,4,2,x\n"
    before = distbandit.load(folder).arms["pulls"].sum()
    assert sum(pulls for pulls, _ in tell(rows, folder=folder)) == before


def test_an_arms_table_keeps_its_cells():
    def params(content):
        job = read_job({"horizon": 9, "policy": "btsv", "arms": str(write("arms", content))})
        return job.arms

    assert params("arm,python,heat,price\na\xa0,3.10,0.70,9.90\nb,3.9,1.00,12.50\n") == {
        "a": {"python": "3.10", "heat": 0.7, "price": 9.9},
        "b": {"python": "3.9", "heat": 1.0, "price": 12.5},
    }
    with pytest.raises(InputError, match='arms:3: "heat" holds the error #N/A'):
        params(workbook([["arm", "heat"], ["a", 1], ["b", "#N/A"]]))
