"""What format 3 added, in folders that were killed half way. test_formats.py opens them all. Never regenerate them."""

import runpy
import shutil
from pathlib import Path

import pytest
from helpers import ROOT, here, lines, write
from pandas.testing import assert_frame_equal
from stand_in import asked, says, serving

import distbandit


@pytest.fixture(autouse=True)
def folders(in_scratch_folder):
    shutil.copytree(ROOT / "tests/formats/3", ".", dirs_exist_ok=True)


def assert_is_the_whole_answer(result):
    """An arm solves as many tasks in ten as its skill, and `skill=4` fails on one that it would solve."""
    assert (result.status, result.chosen) == ("finished", ["skill=7"])
    assert result.arms["mean"].tolist() == pytest.approx([11 / 30, 0.7, 0.8, 1])
    assert result.arms["steps_share_kept"].tolist() == [True, True, True, False]
    assert len(result.pulls) == len(result.pulls.groupby(["arm", "case"])) == 120


def test_a_new_run_finds_the_calls_of_a_python_oracle_by_their_keys():
    assert "are made again, which flatters" in here("plan", "question.yaml", "--reuse", "question").stdout
    result = distbandit.run("question.yaml", "again", "inline", reuse="question")
    assert_is_the_whole_answer(result)
    assert set(lines("solved")) == {"skill=4 11"}


def test_a_new_run_finds_the_calls_and_scores_of_a_chat_run_with_no_server():
    assert distbandit.run("chat.yaml", "again", "inline", reuse="chat").summary()["reused"] == 6


@pytest.mark.parametrize(("name", "calls", "cost"), [("revised", 7, 119.125), ("adopting", 12, 119.125)])
def test_a_run_killed_during_or_after_an_amendment_makes_good_only_its_edited_cases(name, calls, cost):
    result = distbandit.resume(name, "inline", job="question.yaml")
    assert_is_the_whole_answer(result)
    assert len(lines("solved")) == calls
    assert {line.split()[1] for line in lines("solved")} <= {"3", "4", "5"}
    assert result.summary()["cost"] == cost


def test_a_run_keeps_what_it_reused_from_a_folder_that_is_gone():
    result = distbandit.resume("reusing", "inline", job="question.yaml")
    assert_is_the_whole_answer(result)
    assert (result.summary()["reused"], len(lines("solved"))) == (93, 22)


def test_seven_open_batches_are_finished():
    before = distbandit.load("overlapping").pulls
    after = distbandit.resume("overlapping", "inline", job="overlapping.yaml")
    assert (len(before), len(lines("calls")), len(after.pulls)) == (81, 119, 200)
    assert after.batches["closed"].all()
    assert_frame_equal(after.pulls.merge(before[["arm", "index"]]), before)


def test_an_answer_that_waited_for_its_score_is_not_asked_for_again(monkeypatch):
    with serving() as server:
        server.answer = lambda call, nth: says(asked(call) if call.body["model"] == "echo" else "no")
        monkeypatch.setenv("CHAT_URL", server.url)
        result = distbandit.resume("scoring", "inline", job="scoring.yaml")
    assert (len(server.calls), result.summary()["cost"]) == (2, 12)
    assert result.arms["mean"].tolist() == [1, 0]
    assert set(result.pulls["reason"]) == {"compared"}


def test_params_that_were_objects_are_recognised(caplog):
    module = runpy.run_path("objects.py")
    result = distbandit.resume("objects", "inline", job=module["JOB"] | {"worker": module["reward"]})
    assert result.best_params == {"share": 0.5, "layers": (8, 4)}
    assert len(result.pulls) == 40
    assert "digest" not in caplog.text


def test_a_mailing_keeps_its_limit_and_can_take_back_its_last_file():
    assert '"loud" (0.' in here("ask", "guarded").stderr
    here("tell", "guarded", write("next.csv", "arm,pulls,reward_sum\nwarm,100,3\n"), code=2)
    here("tell", "guarded", "--undo")
    arms = distbandit.load("guarded").arms
    assert arms["unsubscribes_mean"].tolist() == pytest.approx([0.001, 0.001, 0.008])
    assert arms["pulls"].tolist() == [4000] * 3


@pytest.mark.slow
@pytest.mark.s3
def test_a_run_in_s3_whose_machine_was_lost_goes_on(store, monkeypatch):
    monkeypatch.setattr("distbandit.store.s3.lease.LEASE", 0)
    for file in filter(Path.is_file, Path("s3").rglob("*")):
        store.client.put_object(Bucket=store.bucket, Key=file.relative_to("s3").as_posix(), Body=file.read_bytes())
    address = f"s3://{store.bucket}/lost"
    assert len(distbandit.load(address).pulls) == 50
    assert_is_the_whole_answer(distbandit.resume(address, "inline", job="question.yaml"))
    assert len(lines("solved")) == 70
