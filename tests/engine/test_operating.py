"""What an operator sees of a run: the oracle's log, `list`, `show --watch` and `run --resume`."""

import json
import logging
import re
import sys
from collections import Counter
from pathlib import Path

import pytest
import yaml
from helpers import DS4, here, launch, lines, oracle_job, wait_for, write

import distbandit
from distbandit import RunError, limits

SECRET = "s3cret-of-" + "the-job"
TALKER = """
import asyncio, logging, os, sys
log = logging.getLogger("mine")
log.setLevel(logging.INFO)
print("loading")

class Oracle:
    async def reward(self, pull):
        print("began", pull.arm, end=" ")
        await asyncio.sleep(0.01)
        print(pull.index)
        print("the same line", file=sys.stderr)
        log.info("noted %s %d", pull.arm, pull.index)
        logging.warning("key %s", os.environ["TALKER_KEY"])
        for letter in os.environ["TALKER_KEY"]:
            print(letter, end="")
        print("\\x1b[32m!\\x1b[0m\\x07", end="")
        return 1

    def close(self):
        print("closing")
"""


def logged(folder="out"):
    found = (
        re.fullmatch(r'\S+Z (?:arm "(\w)", pull (\d+)|outside any pull): (.*)', line)
        for line in lines(f"{folder}/oracle.log")
    )
    return [match.groups() for match in found]


@pytest.mark.parametrize("timeout", [None, 60], ids=["in this process", "in another"])
def test_prints_and_logs_are_kept_with_their_pulls_and_without_secrets(engine, timeout, monkeypatch):
    monkeypatch.setenv("TALKER_KEY", SECRET)
    before = sys.stdout, sys.stderr, logging.Logger.callHandlers
    job = oracle_job(
        TALKER, name="Oracle", env=["TALKER_KEY"], execution={"concurrency": 4, "actors": 1, "timeout": timeout}
    )
    result = distbandit.run(job, "out", engine)

    expected = [(None, None, "loading"), (None, None, "closing")]
    for arm, index in zip(result.pulls["arm"], result.pulls["index"], strict=True):
        said = [f"began {arm} {index}", "the same line", f"noted {arm} {index}", "WARNING: key ***", "***!\ufffd"]
        expected += [(arm, str(index), text) for text in said]
    assert Counter(logged()) == Counter(expected)
    assert (sys.stdout, sys.stderr, logging.Logger.callHandlers) == before


def test_prints_still_reach_the_console_and_other_threads_are_not_kept(capsys, monkeypatch):
    monkeypatch.setenv("TALKER_KEY", SECRET)
    code = """
        import os
        from concurrent.futures import ThreadPoolExecutor
        def reward(pull):
            with ThreadPoolExecutor() as pool:
                pool.submit(print, "from a pool", os.environ["TALKER_KEY"]).result()
            return 1
    """
    distbandit.run(oracle_job(code, horizon=2, env=["TALKER_KEY"]), "out", "inline")
    print("afterwards")
    assert capsys.readouterr().out == "from a pool ***\n" * 2 + "afterwards\n"
    assert sorted(logged()) == [("a", "0", "from a pool ***"), ("b", "0", "from a pool ***")]


def test_the_log_is_bounded_for_each_call_and_in_all_and_over_resumes(monkeypatch, caplog):
    monkeypatch.setattr(limits, "LOG_BYTES", 400_000)
    code = """
        import os
        def reward(pull):
            for _ in range(300):
                print("x" * 999)
            return 1 if pull.index < 2 or os.path.exists("../fixed") else None
    """
    with pytest.raises(RunError):
        distbandit.run(oracle_job(code, execution={"retries": 0}), "out", "inline")
    write("fixed", "")
    distbandit.resume("out", "inline")
    kept = lines("out/oracle.log")
    assert 390_000 < Path("out/oracle.log").stat().st_size <= 400_000
    assert sum('"a", pull 0: x' in line for line in kept) == 100
    assert "The rest is left out" in kept[100]
    assert [line for line in kept if "further prints are not kept" in line] == [kept[-1]]
    assert caplog.text.count("further prints are not kept") == 1


def test_a_line_that_redraws_itself_and_a_secret_of_several_lines(monkeypatch):
    monkeypatch.setenv("PEM", "MIIEvQIBADANBgkqhkiG9w0B\nAQEFAASCBKcwggSjAgEAAoIB")
    code = """
        import os, time
        def reward(pull):
            for step in range(3000):
                print(f"\\r{step:100}", end="")
            print()
            for line in os.environ["PEM"].split():
                print(line)
                time.sleep(0.3)
            return 1
    """
    distbandit.run(oracle_job(code, arms=["a"], horizon=1, env=["PEM"]), "out", "inline")
    assert [text.strip() for *_, text in logged()] == ["2999", "***", "***"]


def test_a_run_that_has_only_begun_is_shown():
    distbandit.run(DS4, "out", "inline")
    for table in Path("out").glob("*.parquet"):
        table.unlink()
    write("out/run.json", json.dumps(json.loads(Path("out/run.json").read_text()) | {"status": "running"}))
    assert "interrupted" in here("show", "out").stdout
    assert "interrupted" in here("list", "out").stdout
    assert "has not begun" in here("report", "out", code=2).stderr
    here("show", "out", "--gate", code=4)


def test_what_led_up_to_a_failed_set_up_is_kept():
    with pytest.raises(RunError, match="could not be set up"):
        distbandit.run(oracle_job("print('no weights here')\n1 / 0\ndef reward(pull): ..."), "out", "inline")
    assert logged() == [(None, None, "no weights here")]


def test_a_programs_lines_are_kept_but_for_its_answer(capfd):
    worker = {"name": "command", "argv": ["sh", "-c", "echo solving {arm}; echo oops >&2; echo 1"]}
    distbandit.run(DS4 | {"worker": worker, "arms": ["a", "b"], "horizon": 2}, "out", "inline")
    assert sorted(logged()) == [(arm, "0", text) for arm in "ab" for text in ("oops", f"solving {arm}")]
    assert "solving" not in "".join(capfd.readouterr())


SLOW = """
import os, time
def reward(pull):
    with open("../calls", "a") as calls:
        print(pull.id, file=calls)
    while (pull.arm, pull.index) in (("b", 3), ("a", 9)) and not os.path.exists("../go"):
        time.sleep(0.02)
    return pull.arm == "a"
"""


def test_a_run_is_watched_and_the_same_command_goes_on_with_it():
    job = oracle_job(SLOW, policy="uniform", batches=1, execution={"concurrency": 3})
    command = "run", job, "--out", "runs/one", "--resume", "--engine", "inline"
    driver = launch(*command)
    progress = Path("runs/one/progress.json")
    wait_for(lambda: progress.exists() and json.loads(progress.read_text())["pulls"] == 38)
    watcher = launch("show", "runs/one", "--watch")
    shown = here("show", "runs/one").stdout
    assert "with 38 of at most 40 pulls made and 2 calls in flight" in shown
    assert re.search(r'The oldest call has taken [\d.]+ s: arm "b", pull 3\.', shown)
    assert re.search(r"the time left is about [\d.]+ s\.", shown)
    assert "in use by another" in here(*command, code=2).stderr

    wait_for(lambda: "2 calls in flight" in Path("log").read_text())
    driver.kill()
    assert watcher.wait() == 0
    assert "interrupted" in Path("log").read_text()
    assert "in flight" not in here("show", "runs/one").stdout

    write("go", "")
    first = json.loads(here(*command, "--json").stdout)
    assert (first["status"], first["pulls"]) == ("finished", 40)
    assert (
        json.loads(here(*command, "--json").stdout)
        == json.loads(here("show", "runs/one", "--watch", "--json").stdout)
        == first
    )
    assert len(lines("calls")) == 42
    assert not progress.exists()

    assert "its seed is 1" in here(*command, "--seed", 2, code=2).stderr
    write(job, yaml.safe_load(job.read_text()) | {"arms": ["a", "c"]})
    assert "belongs to another job: arms were added (c)" in here(*command, code=2).stderr
    assert "--resume needs --out" in here("run", job, "--resume", code=2).stderr


def test_list_shows_every_kind_of_run_and_passes_over_what_is_none():
    assert "there is no such folder" in here("list", code=2).stderr
    write("results/notes/todo.txt", "no run")
    assert "There are no runs" in here("list").stderr
    paid = {"worker": lambda pull: {"reward": pull.arm != "a", "cost": 0.5}, "units": {"cost": "$"}}
    distbandit.run(DS4 | paid | {"arms": ["a", "[red]\x1b[2J"], "horizon": 20}, "results/paid", "inline")
    study = {"horizons": [10], "replications": 1, "policies": ["btsd"], "instances": {"one": DS4["worker"]}}
    distbandit.run_study(study, "results/study", "inline")
    here("start", write("mail.yaml", {"arms": ["x", "y"], "horizon": 10, "policy": "btsv"}), "--out", "results/mail")
    write("results/torn/run.json", "{")

    done = here("list")
    rows = {line.split()[0]: " ".join(line.split()) for line in done.stdout.splitlines()[2:]}
    assert rows.keys() == {"paid", "study", "mail", "torn"}
    assert "finished 20 $10.00 [red]\ufffd[2J" in rows["paid"]
    assert "by hand running" in rows["mail"]
    assert "unreadable" in rows["torn"]
    assert "torn/run.json cannot be read" in done.stderr
    (run,) = json.loads(here("list", "results/paid", "--json").stdout)["runs"]
    assert (run["pulls"], run["cost"], run["chosen"]) == (20, 10, ["[red]\x1b[2J"])
