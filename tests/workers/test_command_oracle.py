import json
import resource
import sys
from pathlib import Path

import pytest
from helpers import ROOT, cli, is_alive, lines, wait_for, write

import distbandit
from distbandit import InputError, RunError
from distbandit.testing import WorkerContract


def job(script, argv=(), **fields):
    write("job/score.sh", f"#!/bin/sh\n{script}\n").chmod(0o755)
    worker = {"name": "command", "argv": ["./score.sh", *argv]}
    return write("job/job.yaml", {"horizon": 4, "policy": "uniform", "arms": ["a", "b"], "worker": worker} | fields)


def test_names_stay_text_and_the_pull_is_on_standard_input(engine):
    arms = ["$(touch hacked); `touch hacked`", "two words {index} ${HOME}"]
    script = 'printf "%s\\n" "$1" >> names; cat >> pulls; echo chatter; printf "0.25\\r\\n\\n"'
    assert distbandit.run(job(script, ["{arm}"], arms=arms), "out", engine).arms["mean"].tolist() == [0.25, 0.25]
    assert sorted(lines("job/names")) == sorted(arms * 2)
    assert {(pull["arm"], pull["index"]) for pull in map(json.loads, lines("job/pulls"))} == {
        (a, i) for a in arms for i in (0, 1)
    }
    assert not Path("job/hacked").exists()


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 1; echo broken >&2; exit 3", "exited with code 3.\nbroken"),
        ("echo 0.5 stars", "'0.5 stars'"),
        ("echo nan", "nan"),
        (":", "printed nothing.*`reward: seconds`"),
    ],
)
def test_a_failure_is_named(script, message):
    with pytest.raises(RunError, match=message):
        distbandit.run(job(script, execution={"retries": 0}), "out", "inline")


def test_a_time_out_ends_the_program_and_its_children(engine):
    script = 'test "$1" = a || { echo $$; sleep 600 & echo $!; setsid sleep 600 & echo $!; wait; } >> pids; echo 1'
    result = distbandit.run(
        job(script, ["{arm}"], horizon=2, execution={"timeout": 1, "retries": 1, "on_error": "skip"}), "out", engine
    )
    assert "timed out after 1 s" in result.pulls["error"][1]
    assert len(lines("job/pids")) == 6
    wait_for(lambda: not any(map(is_alive, lines("job/pids"))), 10)


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        (["no-such-program"], "no program"),
        (["./job.yaml"], "chmod"),
        (["echo", "{params.size}"], 'no param "size"'),
        (["./{arm}.sh"], 'no program "./a.sh"'),
    ],
)
def test_what_cannot_run_is_refused_at_once(argv, message):
    with pytest.raises(InputError, match=message):
        distbandit.run(job("", worker={"name": "command", "argv": argv}), "out")


@pytest.mark.parametrize(("start", "hint"), [("#!/bin/sh\r\n", "#! line too"), ("", "needs a first line")])
def test_a_script_that_cannot_start_gets_one_line(start, hint):
    path = job("")
    write("job/score.sh", f"{start}echo 1".encode())
    with pytest.raises(RunError, match=f"could not be started: [^\n]*{hint}[^\n]*$"):
        distbandit.run(path, "out", "inline")


def test_the_last_line_may_be_a_long_mapping():
    line = json.dumps({"reward": 0.5, "output": "a\u2028" + "b" * 100_000, "cost": 2, "tokens": 3}, ensure_ascii=False)
    write("job/line", line)
    pulls = distbandit.run(job("echo chatter; cat line"), "out", "inline").pulls
    assert pulls.loc[0, ["reward", "cost", "tokens"]].tolist() == [0.5, 2, 3]
    assert pulls["output"][0].startswith("a\u2028b")


@pytest.mark.slow
def test_a_timed_program_warms_up_and_runs_alone_with_its_arms_in_turn(engine):
    script = "mkdir lock || exit 1; echo $1 >> calls; test -e warm$1 || sleep 1; touch warm$1; sleep $1; rmdir lock"
    worker = {"name": "command", "argv": ["./score.sh", "{arm}"], "reward": "seconds"}
    path = job(script, worker=worker, arms=["0.3", "0"], horizon=8, execution={"retries": 0})
    result = distbandit.run(path, "out", engine)
    assert lines("job/calls") == ["0.3", "0.3", "0", "0"] + ["0.3", "0"] * 3
    assert (result.best_arm, result.info["job"]["reward"]["goal"]) == ("0", "min")
    first = result.pulls.query("index == 0")
    assert (first["seconds"] - first["reward"]).min() >= 1, "the warm-up was timed"
    assert result.pulls.query("arm == '0.3'")["reward"].min() >= 0.3


@pytest.mark.slow
@pytest.mark.parametrize("hard", [256, 4096])
def test_many_programs_at_once_work_or_name_the_limit_on_open_files(hard):
    path = job("sleep 2; echo 1", horizon=200, execution={"concurrency": 200, "retries": 0})
    done = cli(
        "run",
        path,
        "--engine",
        "inline",
        code=int(hard == 256),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, hard)),
    )
    assert ("`ulimit -n`, or lower execution.concurrency" in done.stderr) == (hard == 256)
    assert "Traceback" not in done.stderr


class TestContract(WorkerContract):
    job = {  # noqa: RUF012
        "horizon": 12,
        "arms": ["2", "3"],
        "worker": {"name": "command", "argv": [sys.executable, "shop.py", "{arm}"], "folder": ROOT / "jobs/command"},
    }


def test_a_timed_solver_may_succeed_with_other_codes_and_its_crashes_are_scored_without_a_retry():
    script = "case $0-$1 in crasher-[23]) [ -e $1 ] || { touch $1; exit 139; };; esac; exit 10"
    worker = {"name": "command", "argv": ["sh", "-c", script, "{arm}", "{index}"], "reward": "seconds", "warmup": 0}
    job = {"arms": ["crasher", "steady"], "horizon": 12, "policy": "uniform", "seed": 1}
    with pytest.raises(distbandit.RunError, match="add it to the worker's `exit_codes`"):
        distbandit.run(job | {"arms": ["a", "b"], "worker": worker, "execution": {"retries": 0}}, "strict", "inline")
    job |= {"worker": worker | {"exit_codes": [10, 20]}}
    with pytest.raises(distbandit.RunError, match=r"go on past such pulls: set `reward\.if_failed`"):
        distbandit.run(job | {"arms": ["steady", "crasher"], "execution": {"retries": 0}}, "stops", "inline")
    for crashed in ("2", "3"):
        Path(crashed).unlink(missing_ok=True)
    job |= {"reward": {"if_failed": 50}}
    result = distbandit.run(job, "out", "inline")
    assert result.best_arm == "steady"
    assert result.pulls.query("reward == 50")[["arm", "attempts"]].to_numpy().tolist() == [["crasher", 1]] * 2
