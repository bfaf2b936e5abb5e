import csv
import io
import shutil
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from helpers import cli, here, summary, write

import distbandit
from distbandit import InputError
from distbandit.by_hand import steps as by_hand
from distbandit.by_hand.exports import Columns
from distbandit.core.batch import HISTORY

OUT = Path("out")
JOB = {"horizon": 3000, "batches": 3, "seed": 1, "policy": "btsv", "arms": ["=1+1", "007", "NA"]}


@pytest.fixture
def started():
    by_hand.start(JOB, OUT)


def tell(text, number=None, again=False, replace=False, **columns):
    by_hand.tell(OUT, write("told.csv", text), Columns(**columns), number, again, replace)
    return distbandit.load(OUT).arms["pulls"].tolist()


@pytest.mark.slow
def test_a_whole_run_from_the_command_line():
    cli("start", write("job.yaml", JOB), "--out", OUT)
    Path("job.yaml").unlink()
    assert cli("ask", OUT).stdout == here("ask", OUT).stdout == "arm,pulls\n'=1+1,10\n007,10\nNA,10\n"
    for _ in range(3):
        rows = list(csv.reader(io.StringIO(here("ask", OUT).stdout)))[1:]
        told = "".join(f"{arm};{pulls};{int(pulls) // (2 if '=' in arm else 9)}\n" for arm, pulls in rows)
        here(
            "tell",
            OUT,
            write("week.csv", f"Variant;Sent;Clicks\n{told}"),
            "--arm",
            "variant",
            "--pulls",
            "sent",
            "--reward-sum",
            "clicks",
        )
    shown = summary("show", OUT)
    assert [shown[key] for key in ("status", "best_arm", "pulls", "batches")] == ["finished", "=1+1", 3000, 3]
    assert (
        "already told"
        in cli("tell", OUT, "week.csv", "--arm", "variant", "--pulls", "sent", "--reward-sum", "clicks").stderr
    )
    assert here("ask", OUT).stdout == "arm,pulls\n"
    here("report", OUT)
    assert "=1+1" in Path("out/report.html").read_text()


def test_the_same_results_count_once_however_they_are_saved(started, caplog):
    assert tell("arm,reward\n007,1\nNA,0.5\n") == [0, 1, 1]
    assert tell("Week 1\r\nREWARD;ARM\r\n0,5;NA\r\n1;7\r\n") == [0, 1, 1]
    assert "already told (for batch 0)" in caplog.text
    assert tell("arm,reward\n007,1\nNA,0.5\n", again=True) == [0, 2, 2]
    assert tell("arm,reward,day\n007,1,Monday\nNA,0.5,Monday\n") == [0, 2, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,reward\n007,1\n0077,1\n", 'told.csv:3: unknown arm "0077". Did you mean "007"'),
        ("arm,reward\n007,1\nNA,\n", 'told.csv:3: "reward" is empty'),
        ("arm,pulls,reward_sum\n007,5,1\nNA,-5,1\n", "told.csv:3"),
        ("arm,pulls,reward_sum\n007,5,1\nNA,5,\n", 'told.csv:3: "reward_sum" is empty'),
        ("arm,pulls,reward_sum\n007,5,1\nNA,5,17.5\n", "told.csv:3: .*reward_std"),
        ("arm,pulls,reward_sum\n007,900,$450\n", "told.csv:2: .*reward_std"),
        ("arm,pulls,reward_sum\n007,900,3%\n", "told.csv:2: .*--reward-mean"),
        ("arm,pulls,reward_sum\n007,0,3\n", "told.csv:2: .*--replace"),
        ("arm,pulls,reward\n007,5,1\n", "--reward-sum reward"),
    ],
)
def test_a_file_is_recorded_whole_or_not_at_all(started, text, message):
    before = Path("out/batches.parquet").read_bytes()
    with pytest.raises(InputError, match=message):
        tell(text)
    assert Path("out/batches.parquet").read_bytes() == before


def test_the_world_does_not_obey(started, caplog):
    totals = "arm,pulls,reward_sum\n"
    assert tell(totals + "007,5000,50\n", HISTORY) == [0, 5000, 0]
    assert tell(totals + "007,3,1\nNA,40,2\n") == [0, 5003, 40]
    assert "No results yet for: =1+1" in caplog.text
    asked = by_hand.ask(OUT)
    assert "=1+1" in dict(asked[1])
    assert tell(totals + "=1+1,10,0\nNA,2,2\n", 0) == [10, 5003, 42]
    assert by_hand.ask(OUT) == asked
    result = distbandit.load(OUT)
    assert (result.summary()["pulls"], result.summary()["batches"]) == (55, 1)
    assert result.batches.query("batch == 0")[["asked", "pulls", "reward_sum"]].to_numpy().tolist() == [
        [10, 10, 0],
        [10, 3, 1],
        [10, 42, 4],
    ]
    with pytest.raises(InputError, match="no batch 2 yet"):
        tell(totals + "NA,1,1\n", 2)
    tell(totals + "NA,9000,7\n")
    assert distbandit.load(OUT).status == "finished"
    assert tell(totals + "NA,1,1\n", 1)[2] == 9043


def test_a_wrong_file_is_pointed_out_and_can_be_replaced(started, caplog):
    wrong, right = "arm,pulls,reward_sum\n007,99000,5\n", "arm,pulls,reward_sum\n=1+1,10,9\n007,10,1\nNA,10,1\n"
    tell(wrong)
    assert "has 99,000 pulls, and 30 were asked" in caplog.text
    assert distbandit.load(OUT).status == "finished"
    assert tell(right, replace=True) == tell(right, replace=True) == [10, 10, 10]
    assert distbandit.load(OUT).status == "running"
    before = dict(by_hand.ask(OUT)[1])
    tell(right.replace("NA,10,1", "NA,10,10"), 0, replace=True)  # Late clicks.
    assert distbandit.load(OUT).arms["mean"].tolist() == [0.9, 0.1, 1]
    assert dict(by_hand.ask(OUT)[1])["NA"] > before.get("NA", 0)
    assert tell(wrong) == [10, 99010, 10]  # It is no longer on record as told.


def test_rates_are_told_as_means(started):
    sheet = "arm;Sent;Rate\n007;917;3,0%\nNA;200;50%\n"
    with pytest.raises(InputError, match="--reward-mean"):
        tell(sheet, pulls="sent", reward="rate")
    assert tell(sheet, pulls="sent", reward_mean="rate") == [0, 917, 200]
    assert distbandit.load(OUT).arms["mean"][1:].tolist() == pytest.approx([0.03, 0.5])


def test_the_range_can_be_set_after_the_start(caplog):
    by_hand.start(write("job.yaml", JOB), OUT)
    revenue = "arm,pulls,reward_sum\n007,10,$450\n"
    for other, why in [({"arms": ["another", "job"]}, "arms were added"), ({"policy": "btsd"}, "policy.name was")]:
        write("job.yaml", JOB | other | {"reward": {"range": [0, 500]}})
        with pytest.raises(InputError, match=r"set reward\.range"):
            tell(revenue)
        assert f"The job has changed ({why}" in caplog.text
    write("job.yaml", JOB | {"reward": {"range": [0, 500]}})
    assert tell(revenue) == [0, 10, 0]
    assert distbandit.load(OUT).info["job"]["reward"]["range"] == [0, 500]


def test_the_commands_name_their_own_flags(started):
    assert "End the name in .csv" in here("ask", OUT, "--out", "send.xlsx", code=2).stderr
    assert "Name yours with --arm" in here("tell", OUT, write("told.csv", "Subject,Clicks\nNA,1\n"), code=2).stderr
    assert "Set --decimal" in here("tell", OUT, write("told.csv", "arm;reward\nNA;1,234\n"), code=2).stderr


def test_results_for_a_pruned_arm_count_but_do_not_revive_it():
    by_hand.start(JOB | {"policy": "btsd", "batches": 20}, OUT)
    tell("arm,pulls,reward_sum\n=1+1,300,200\n007,300,200\nNA,300,0\n")
    tell("arm,reward\n007,1\n")
    assert tell("arm,reward\nNA,1\n") == [300, 301, 301]
    assert distbandit.load(OUT).arms["pruned_in_batch"].fillna(-1).tolist() == [-1, -1, 1]
    assert "NA" not in dict(by_hand.ask(OUT)[1])


@pytest.mark.parametrize(
    ("header", "listed", "each"), [("Email\n", 100, 10), ("", 100, 10), ("Our list\n\nemail\n", 15, 5)]
)
def test_recipients_are_assigned_at_random_and_alike_each_time(started, header, listed, each):
    everyone = [f"reader{number}@example.org" for number in range(listed)]
    path = write("list.csv", header + "\n".join(everyone))
    _, rows = by_hand.ask(OUT, path)
    assert Counter(arm for _, arm in rows) == dict.fromkeys(JOB["arms"], each)
    assert len({name for name, _ in rows} & set(everyone)) == 3 * each
    assert [arm for _, arm in rows] != sorted((arm for _, arm in rows), key=JOB["arms"].index)
    assert by_hand.ask(OUT, path)[1] == rows


def test_a_list_sets_the_size_and_people_are_drawn_once_without_being_stored():
    by_hand.start({"batch_size": 30, "policy": "btsv", "arms": JOB["arms"]}, OUT)
    people = [f"reader{number}@example.org" for number in range(90)]
    path = write("list.csv", "name,email\n" + "".join(f"Sam,{address}\n" for address in people))
    assert len(by_hand.ask(OUT, path)[1]) == 90
    first = cli("ask", OUT, "--recipients", path, "--size", 60, "--skip-drawn").stdout.splitlines()[1:]
    with pytest.raises(InputError, match="left alone"):
        by_hand.ask(OUT, path, size=9, out=write("send.csv", "other"))
    assert sum(pulls for _, pulls in by_hand.ask(OUT)[1]) == len(first) == 60
    tell("arm,reward\n007,1\n")
    path = write("list.csv", "\n".join(people + people[-1:]).upper())
    second = by_hand.ask(OUT, path, skip_drawn=True)[1]
    assert sorted([line.split(",")[1] for line in first] + [name.lower() for name, _ in second]) == sorted(people)
    assert by_hand.ask(OUT, path, skip_drawn=True)[1] == second
    tell("email,arm,reward\nreader1@example.org,NA,1\n")
    with pytest.raises(InputError, match="everyone in it was drawn"):
        by_hand.ask(OUT, path, skip_drawn=True)
    tables = [pd.read_parquet(file).to_csv() for file in OUT.glob("*.parquet")]
    assert "example.org" not in "".join([*tables, Path("out/run.json").read_text()]).lower()


def test_drift_is_on_by_default_for_the_policies_that_learn():
    for policy, keys, expected in [("btsv", {}, "NA"), ("uniform", {}, "NA"), ("btsv", {"drift": False}, "007")]:
        by_hand.start(JOB | {"policy": policy, "horizon": 10**6, "arms": ["007", "NA"]} | keys, OUT)
        tell("arm,pulls,reward_sum\n007,10000,400\nNA,10000,440\n")
        tell("arm,pulls,reward_sum\n007,2000,40\nNA,18000,396\n")
        assert distbandit.load(OUT).best_arm == expected
        shutil.rmtree(OUT)


def told_totals(rows, *flags):
    return here("tell", "out", write("totals.csv", f"arm,pulls,reward_sum\n{rows}"), *flags).stderr


def test_late_results_of_an_arm_that_had_none_keep_their_extremes():
    here("start", write("job.yaml", {"arms": ["a", "b"], "batch_size": 100, "policy": "btsv"}), "--out", "out")
    told_totals("a,50,5\n")
    told_totals("b,20,2\n", "--batch", 0)
    result = distbandit.load("out")
    assert result.batches[["reward_min", "reward_max"]].to_numpy().tolist() == [[0, 1], [0, 1]]
    assert result.arms["mean_low"].min() >= 0


def test_tell_and_show_both_see_drift_though_an_arm_had_no_results():
    job = {"arms": ["a", "b", "c"], "batch_size": 3000, "policy": "uniform", "drift": False}
    here("start", write("job.yaml", job), "--out", "out")
    told_totals("a,1000,100\nb,1000,110\n")
    assert "`drift: true`" in told_totals("a,1000,300\nb,1000,330\nc,1000,310\n")
    assert "`drift: true`" in here("show", "out").stdout
