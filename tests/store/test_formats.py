"""Folders that each released format left, which every later version opens and resumes. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import DS4, ROOT, here, lines, write
from pandas.testing import assert_frame_equal

import distbandit
from distbandit.present.report.page import render
from distbandit.store.folder import FORMAT_VERSION

FORMATS = ROOT / "tests/formats"
ALL = sorted(folder.name for folder in FORMATS.iterdir())
FOLDERS = sorted((file.parts[-3], file.parts[-2]) for file in FORMATS.glob("*/*/run.json"))


@pytest.fixture(params=ALL)
def stored(request):
    """Copy a format's folders here, and give what `show --json` printed for each when it was made."""
    shutil.copytree(FORMATS / request.param, ".", dirs_exist_ok=True)
    return json.loads(Path("shown.json").read_text())


@pytest.mark.parametrize(("stored", "name"), FOLDERS, indirect=["stored"])
def test_a_folder_opens_whole(stored, name):
    result = distbandit.load(name)
    now, then = (pd.json_normalize(shown.get("table", shown)) for shown in (result.summary(), stored[name]))
    assert_frame_equal(now[then.columns], then)
    for file in Path(name).glob("*.parquet"):
        if hasattr(result, file.stem):  # The others are heard when a run goes on.
            table = pd.read_parquet(file).drop(columns=["call_key", "score_key"], errors="ignore")
            loaded = getattr(result, file.stem)[table.columns]
            if list(Path(name).glob(f"{file.stem}-*.journal")):
                loaded = table.merge(loaded)
            assert_frame_equal(loaded, table, check_dtype=False)
    assert "<table" in render(result)


@pytest.mark.parametrize(("name", "ended_by"), [("finished", "horizon"), ("interrupted", None), ("by-hand", None)])
def test_a_folder_has_intervals_and_an_ending(stored, name, ended_by):
    result = distbandit.load(name)
    assert result.ended_by == ended_by
    assert result.arms.query("pulls > 1").eval("mean_low <= mean <= mean_high").all()


def test_a_finished_run_stays_as_it_is(stored):
    assert distbandit.resume("finished", "inline").summary().items() >= stored["finished"].items()


def test_an_interrupted_run_goes_on_and_pays_for_no_pull_twice(stored):
    before = distbandit.load("interrupted").pulls
    after = distbandit.resume("interrupted", "inline", job="job.yaml")
    assert (after.status, len(after.pulls), len(before)) == ("finished", 60, 25)
    assert (len(lines("calls")), after.info["format_version"]) == (35, FORMAT_VERSION)
    assert_frame_equal(after.pulls.merge(before[["arm", "index"]]), before)


def test_a_run_by_hand_keeps_its_split_and_what_it_was_told(stored):
    assert here("ask", "by-hand").stdout == Path("asked.csv").read_text()
    assert "already told" in here("tell", "by-hand", "told.csv").stderr
    here("tell", "by-hand", write("next.csv", "arm,reward\n007,1\n"))
    assert distbandit.load("by-hand").summary()["pulls"] == stored["by-hand"]["pulls"] + 1


@pytest.mark.parametrize("stored", ALL[1:], indirect=True)
def test_an_amended_test_set_goes_on_and_pays_for_no_cell_twice(stored):
    before = distbandit.load("cases").pulls
    after = distbandit.resume("cases", "inline", job="cases.yaml")
    assert (after.best_arm, after.summary()["cost"], len(before), len(lines("cells"))) == ("modulus=100", 9, 21, 15)
    assert len(after.pulls.groupby(["arm", "case"])) == 36
    assert after.arms["mean"].tolist() == pytest.approx([4 / 12, 7 / 12, 1])
    assert_frame_equal(after.pulls.merge(before[["arm", "index"]]), before)


@pytest.mark.parametrize("stored", ALL[1:], indirect=True)
def test_an_amended_mailing_keeps_its_weeks_its_draw_and_its_columns(stored):
    assert here("ask", "drift", "--recipients", "readers.csv").stdout == Path("drawn.csv").read_text()
    assert "already told" in here("tell", "drift", "week-2.csv").stderr
    here("tell", "drift", write("week-3.csv", "Subject,Sent,Clicks\nold,1000,200\nnew,1000,260\nnewer,1000,100\n"))
    lifts = distbandit.load("drift").arms.set_index("arm")["lift"]
    assert lifts[["new", "poor", "newer"]].tolist() == pytest.approx([0.3, -0.6, -0.5], abs=0.01)
    here("ask", "drift", "--recipients", "readers.csv", "--skip-drawn", code=2)


@pytest.mark.parametrize("stored", ["2"], indirect=True)
def test_a_test_set_whose_budget_ran_out_inside_a_batch_goes_on_with_more(stored):
    before = distbandit.load("budget").pulls
    job = write("more.yaml", Path("budget.yaml").read_text().replace("budget: 6", "budget: 12"))
    assert distbandit.amend("budget", job) == ["budget was 6.0 and is now 12.0"]
    after = distbandit.resume("budget", "inline", job=job)
    assert len(lines("paid")) == len(after.pulls) - 30 > 0
    assert not after.pulls.duplicated(["arm", "case"]).any()
    assert after.summary()["cost"] == after.pulls["cost"].sum() <= 12.5
    assert_frame_equal(after.pulls.merge(before[["arm", "index"]]), before)


@pytest.mark.parametrize("stored", ["2"], indirect=True)
def test_a_run_amended_inside_a_batch_counts_what_its_failed_call_cost(stored):
    before = distbandit.load("amended").pulls
    after = distbandit.resume("amended", "inline", job="amended.yaml")
    assert (len(after.pulls), len(before), len(lines("paid"))) == (90, 17, 73)
    assert after.summary()["cost"] == 0.125 + sum(0.125 if index < 9 else 0.5 for index in after.pulls["index"])
    assert after.arms.set_index("arm").loc["poor", ["pulls", "pruned_in_batch"]].tolist() == [5, 3]
    assert_frame_equal(after.pulls.merge(before[["arm", "index"]]), before)


@pytest.mark.parametrize("stored", ["2"], indirect=True)
def test_an_amended_matrix_plays_its_new_arm_and_cases(stored):
    arms = distbandit.resume("matrix", "inline", job="matrix.yaml").arms
    assert arms["pulls"].tolist() == [8, 9, 6, 9]
    assert arms["mean"].tolist() == pytest.approx([3 / 8, 6 / 9, 2 / 6, 8 / 9])


@pytest.mark.parametrize("stored", ["2"], indirect=True)
def test_a_mailing_keeps_its_history_its_late_results_and_its_correction(stored):
    assert "Batch 2 is planned anew" in here("ask", "history").stderr
    here("tell", "history", write("next.csv", "arm,pulls,reward_sum\nold,100,10\nnew,900,108\n"))
    sums = distbandit.load("history").batches.groupby("batch")[["pulls", "reward_sum"]].sum()
    assert sums.T.to_dict("list") == {-1: [2100, 211], 0: [1030, 58], 1: [1000, 228], 2: [1000, 118]}


@pytest.mark.parametrize("stored", ["2"], indirect=True)
def test_a_metric_called_reason_stays_a_metric(stored):
    folded = pd.read_parquet("cases/pulls.parquet")
    folded.assign(reason=7.0).to_parquet("cases/pulls.parquet", index=False)
    first, *rest = lines(journal := "cases/pulls-16.journal")
    block = json.loads(first)
    block["metrics"] = block.get("metrics", {}) | {"reason": [7.0] * len(block["index"])}
    write(journal, "\n".join([json.dumps(block), *rest, ""]))
    for result in (distbandit.load("cases"), distbandit.resume("cases", "inline", job="cases.yaml")):
        assert result.pulls["metric_reason"].dropna().tolist() == [7] * (16 + len(block["index"]))
        assert result.pulls["reason"].isna().all()


def test_a_study_goes_on(stored):
    before = distbandit.load("study").runs
    assert (
        json.loads(here("resume", "study", "--engine", "inline", "--json").stdout)["replications"] == 12 > len(before)
    )
    assert_frame_equal(distbandit.load("study").runs.merge(before[["policy", "replication"]]), before)


def test_a_format_1_study_warns_once_that_btsv_has_changed(caplog):
    study = {"horizons": [100], "policies": ["btsv"], "instances": {"ten": DS4["worker"]}, "seed": 1}
    info = distbandit.run_study(study | {"replications": 1}, "study", "inline").info
    write("study/run.json", json.dumps(info | {"format_version": 1}))
    for replications in (2, 3):
        assert len(distbandit.run_study(study | {"replications": replications}, "study", "inline").runs) == replications
        assert caplog.text.count("begun under earlier rules") == 1


@pytest.mark.parametrize("command", ["show", "resume", "report", "ask"])
def test_a_newer_format_is_refused(command):
    write("new/run.json", json.dumps({"format_version": FORMAT_VERSION + 1}))
    assert "newer than this distbandit reads" in here(command, "new", code=2).stderr
    assert [file.name for file in Path("new").iterdir()] == ["run.json"]
