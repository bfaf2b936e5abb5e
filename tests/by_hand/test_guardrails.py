"""Limits in a run by hand, taking a file back, and exports that are not what they seem."""

import csv
import io
import re
from pathlib import Path

import pytest
from helpers import here, write
from pandas.testing import assert_frame_equal

import distbandit
from distbandit.policies.btsv import BTSV

JOB = {"arms": ["calm", "warm", "loud"], "batch_size": 12_000, "policy": "btsv", "min_share": 0.05, "seed": 1}
LIMIT = {"require": {"unsubscribes": {"at_most": "0.3%"}}}
WEEK = "arm,Sent,Clicks,Unsubscribes\ncalm,4000,120,4\nwarm,4000,140,4\nloud,4000,200,32\n"
NAMES = ["--pulls", "Sent", "--reward-sum", "Clicks"]


def start(**keys):
    here("start", write("job.yaml", JOB | keys), "--out", "out")


def tell(text, *flags, code=0):
    return here("tell", "out", write("told.csv", text), *flags, code=code)


def ask():
    return {arm: int(pulls) for arm, pulls in list(csv.reader(io.StringIO(here("ask", "out").stdout)))[1:]}


def arms():
    return distbandit.load("out").arms


def as_rows(text):
    rows = [line.split(",") for line in text.split()[1:]]
    return "arm,reward,unsubscribes\n" + "".join(
        f"{arm},{int(n < int(won))},{int(n < int(left))}\n" for arm, sent, won, left in rows for n in range(int(sent))
    )


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (WEEK, NAMES),
        (as_rows(WEEK), []),
        ("arm,pulls,reward_sum,Unsubscribes\ncalm,4000,120,0.1%\nwarm,4000,140,0.1%\nloud,4000,200,0.8%\n", []),
        ("arm;pulls;reward_sum;Unsubscribes (%)\ncalm;4000;120;0,1\nwarm;4000;140;0,1\nloud;4000;200;0,8\n", []),
        ("arm,pulls,reward_sum,unsubscribes_rate\ncalm,4000,120,.001\nwarm,4000,140,.001\nloud,4000,200,.008\n", []),
    ],
    ids=["totals", "rows", "per cent", "heading", "rate"],
)
def test_the_subject_that_drives_readers_away_gets_no_more(text, flags):
    start(**LIMIT)
    assert "0.800%" in tell(text, *flags).stdout
    assert arms()["unsubscribes_mean"].tolist() == pytest.approx([0.001, 0.001, 0.008])
    assert set(ask()) == {"calm", "warm"}
    here("report", "out")
    sentence = 'The limit on unsubscribes is a mean of at most 0.3%. "loud" (0.800%) breaks it.'
    assert sentence in here("ask", "out").stderr
    assert sentence in here("show", "out").stdout
    assert sentence.replace('"', "&#34;") in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm,pulls,reward_sum,unsubscribed\ncalm,9,1,0\n", 'Did you mean "unsubscribed"'),
        ("arm,pulls,reward_sum,unsubscribes\ncalm,9,1,0\nwarm,9,1,\n", 'told.csv:3: "unsubscribes" is empty'),
        ("arm,pulls,reward_sum,unsubscribes\ncalm,900,1,0.002\n", "could be totals or rates"),
    ],
)
def test_a_file_without_a_clear_measure_is_refused(text, message):
    start(**LIMIT)
    assert message in tell(text, code=2).stderr
    assert arms()["pulls"].sum() == 0


def test_a_share_needs_a_row_for_each_pull():
    start(require={"seconds": {"at_most": 2, "share": 0.9}})
    assert "which totals hide" in tell("arm,pulls,reward_sum,seconds\ncalm,9,1,12\n", code=2).stderr
    tell("arm,reward,seconds\ncalm,1,1.5\ncalm,0,2\ncalm,0,2.5\ncalm,0,0.1\n")
    assert arms()["seconds_share_mean"][0] == 0.75
    assert "mean share within the limit on seconds" in here("show", "out").stdout


def test_a_subject_that_was_ruled_out_stays_out_until_its_results_are_corrected():
    start(**LIMIT)
    tell(WEEK, *NAMES)
    for _ in range(5):
        sends = ask()
        assert "loud" not in sends
        rows = "".join(f"{arm},{sent},{sent // 30},{round(sent / 1000)}\n" for arm, sent in sends.items())
        tell(f"arm,Sent,Clicks,Unsubscribes\n{rows}", "--again")
    assert 'than the arm that looks best with no limits, "loud"' in here("show", "out").stdout
    corrected = WEEK.replace("200,32", "200,3")
    assert 'values of "unsubscribes". To use them, add --batch 0 --replace' in tell(corrected, code=2).stderr
    assert "counts once" in tell(WEEK).stderr
    tell(corrected, "--batch", 0, "--replace")
    assert ask()["loud"] > 6000


def test_the_spread_of_a_total_cost_is_told_or_else_assumed_aloud():
    start(require={"cost": {"at_most": 1}}, drift=False)
    assert "assumed to vary" in tell("arm,pulls,reward_sum,cost\ncalm,100,9,$50\n").stderr
    assumed = arms()["cost_high"][0]
    assert "to vary" not in tell("arm,pulls,reward_sum,cost,cost std\ncalm,100,9,50,0.01\n", "--replace").stderr
    assert 0.5 < arms()["cost_high"][0] < 0.51 < assumed


def test_measures_follow_running_totals_late_results_and_history():
    start(**LIMIT, drift=False)
    assert "reward alone" in tell("arm,Sent,Clicks\ncalm,1000,30\n", *NAMES, "--history").stderr
    tell(WEEK)
    tell("arm,Sent,Clicks,Unsubscribes\ncalm,6000,180,7\nwarm,14000,490,13\nloud,4000,200,32\n", "--cumulative")
    tell("arm,Sent,Clicks,Unsubscribes\ncalm,1000,31,0\n", "--batch", 0)
    assert arms()["unsubscribes_mean"].tolist() == pytest.approx([7 / 7000, 13 / 14_000, 0.008])


def test_a_limit_that_is_added_later_counts_once_it_is_told():
    start()
    tell(WEEK, *NAMES)
    assert ask()["loud"] > 6000
    write("job.yaml", JOB | LIMIT)
    assert 'do not have "unsubscribes"' in here("amend", "out").stderr
    assert "no results for it yet" in here("ask", "out").stderr
    assert "add --batch 0 --replace" in tell(WEEK, code=2).stderr
    tell(WEEK, "--replace")
    assert "loud" not in ask()


@pytest.mark.parametrize("flags", [[], ["--batch", 0], ["--replace"], ["--history"]], ids=str)
def test_undo_takes_back_the_last_file(flags):
    start(**LIMIT, batches=2)
    tell(WEEK, *NAMES)
    split, before = ask(), distbandit.load("out")
    second = "arm,Sent,Clicks,Unsubscribes\ncalm,600,99,0\nwarm,11400,20,500\n"
    tell(second, *flags)
    after = arms()
    assert "Took back told.csv, told " in here("tell", "out", "--undo").stderr
    assert_frame_equal(arms(), before.arms)
    assert_frame_equal(distbandit.load("out").batches, before.batches)
    assert (ask(), distbandit.load("out").status) == (split, "running")
    assert "no file to take back" in here("tell", "out", "--undo", code=2).stderr
    tell(second, *flags)
    assert_frame_equal(arms(), after)


def test_undo_needs_a_file_that_was_recorded():
    start()
    assert "no file to take back" in here("tell", "out", "--undo", code=2).stderr
    assert "give the FILE" in here("tell", "out", code=2).stderr
    tell(WEEK, *NAMES)
    tell(WEEK)  # It counts once.
    tell(WEEK, "--undo", code=2)
    here("tell", "out", "--undo")
    assert arms()["pulls"].sum() == 0


@pytest.mark.parametrize(
    ("text", "first", "other"), [(WEEK, NAMES, "--reward-sum"), (as_rows(WEEK), [], "--reward")], ids=["totals", "rows"]
)
def test_a_file_told_again_with_another_reward_is_refused(text, first, other):
    start()
    tell(text, *first)
    ask()
    assert 'as the reward and not "' in tell(text, other, "unsubscribes", code=2).stderr
    assert arms()["mean"].tolist() == [0.03, 0.035, 0.05]
    tell(text, other, "unsubscribes", "--replace")
    assert arms()["mean"].tolist() == [0.001, 0.001, 0.008]


def test_a_new_file_with_another_reward_gets_a_warning():
    start()
    tell(WEEK, *NAMES)
    later = "arm,Sent,Clicks,Unsubscribes\ncalm,600,19,1\nwarm,600,22,0\nloud,10800,500,80\n"
    assert 'The reward is now "Unsubscribes", and was "Clicks"' in tell(later, "--reward-sum", "Unsubscribes").stderr


@pytest.mark.parametrize("asks_again", [False, True])
@pytest.mark.parametrize("way", ["--replace", "--undo"])
def test_a_send_that_was_out_before_a_correction_does_not_stray(way, asks_again):
    start()
    tell(WEEK, *NAMES)
    sent, corrected = ask(), WEEK.replace("loud,4000,200", "loud,4000,20")
    if way == "--undo":
        here("tell", "out", "--undo")
    tell(corrected, *(["--replace"] if way == "--replace" else NAMES))
    assert not asks_again or ask() != sent
    week = "arm,Sent,Clicks\n" + "".join(f"{arm},{pulls},{pulls // 40}\n" for arm, pulls in sent.items())
    assert "stray" not in tell(week).stderr
    assert "stray" in tell("arm,Sent,Clicks\ncalm,9000,300\nwarm,9000,310\nloud,9000,50\n").stderr


@pytest.mark.parametrize(
    "text",
    [
        "email,arm,reward\n" + "".join(f"{n}@example.org,{JOB['arms'][n % 3]},1\n" for n in range(360)),
        "arm,pulls,reward_sum\ncalm,120,120\nwarm,140,140\nloud,200,200\n",
        "arm,reward\n" + "calm,1\nwarm,1\nloud,2\n" * 9,
    ],
    ids=["rows", "totals", "counts of clicks"],
)
def test_an_export_of_only_those_who_clicked_is_refused(text):
    start()
    assert "only those who clicked" in tell(text, code=2).stderr
    assert arms()["pulls"].sum() == 0
    tell(text, "--again")
    assert arms()["pulls"].sum() > 0


def test_so_is_one_of_only_those_who_bought_but_not_a_batch_that_went_well():
    start(batch_size=30)
    tell("arm,reward\n" + "calm,1\nwarm,1\nloud,1\n" * 10)
    tell("arm,reward\n" + "calm,0\nwarm,0\nloud,0\n" * 10 + "calm,35.5\n")
    assert "clicked or bought" in tell("arm,reward\n" + "calm,19.9\nwarm,25\n" * 3, code=2).stderr


def test_a_carriage_return_in_a_name_stays_within_its_cell():
    start(batch_size=2)
    write("people.csv", b'name,email\n"Ann\r=1+1",a@example.org\nBo,b@example.org\n')
    here("ask", "out", "--recipients", "people.csv", "--out", "send.csv")
    with open("send.csv", newline="", encoding="utf-8-sig") as file:
        assert sorted(row["name"] for row in csv.DictReader(file)) == ["Ann\r=1+1", "Bo"]


def test_a_terminal_escape_in_an_arms_name_is_shown_as_text_and_known_again():
    start(arms=["red\x1b[31m", "plain"])
    split = ask()
    assert list(split) == ["red\ufffd[31m", "plain"]
    tell("arm,pulls,reward_sum\n" + "".join(f"{arm},{pulls},9\n" for arm, pulls in split.items()))
    assert arms()["pulls"].tolist() == [6000, 6000]


def test_a_subclass_of_btsv_keeps_drift():
    write("mine.py", "from distbandit.policies.btsv import BTSV\nclass Mine(BTSV): pass\n")
    start(policy="mine.py:Mine")
    assert distbandit.load("out").info["job"]["drift"] is True
    experiment = distbandit.Experiment(["a", "b"], batch_size=9, policy=type("Mine", (BTSV,), {})())
    assert experiment._prepared.job.drift is True


def test_bare_rates_far_above_their_limit_are_not_taken_for_fractions():
    start(**LIMIT)
    week = "arm,Sent,Clicks,Unsubscribes rate\ncalm,4000,120,{}\nwarm,4000,140,{}\nloud,4000,200,{}\n"
    assert "could mean 0.8% or 80%" in tell(week.format(0.1, 0.1, 0.8), *NAMES, code=2).stderr
    tell(week.format(0.001, 0.001, 0.08), *NAMES)
    assert arms()["unsubscribes_mean"].tolist() == pytest.approx([0.001, 0.001, 0.08])


def test_the_page_names_the_columns_and_only_the_limit_that_is_shown_to_be_broken():
    start(require={"unsubscribes": {"at_most": "0.3%"}, "spam": {"at_most": "0.1%"}})
    tell("arm,Sent,Clicks,Unsubscribes,Spam\ncalm,4000,120,4,0\nwarm,4000,140,4,0\nloud,4000,200,80,5\n", *NAMES)
    tell("arm,Sent,Clicks,Unsubscribes,Spam\ncalm,4000,110,4,0\nwarm,7000,250,7,0\nloud,1000,50,20,1\n")
    said = here("show", "out").stdout
    assert re.search(r'"loud" \(2\.0\d%\) breaks it\..*"loud" \(0\.1\d+%\) seems to break it', said)
    assert "an even split among the arms that keep the limits would" in said
    here("report", "out")
    assert "“<bdi>Clicks</bdi>”, divided by its “<bdi>Sent</bdi>”" in Path("out/report.html").read_text()
