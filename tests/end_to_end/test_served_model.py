"""jobs/chat against `transformers serve`, which `make test-served` installs and names in TRANSFORMERS."""

import os
import re
import subprocess

import pytest
import yaml
from helpers import ROOT, is_listening, summary, wait_for, write

import distbandit

pytestmark = pytest.mark.served
JOB = yaml.safe_load((ROOT / "jobs/chat/job.yaml").read_text())
JOB["worker"]["model"] = "HuggingFaceTB/SmolLM2-135M-Instruct"  # A smaller one, since its answer need not be right.


def is_up(server):
    assert server.poll() is None, "the server ended"
    return is_listening("127.0.0.1", 8000)


def test_a_real_model_is_asked_scored_and_priced(monkeypatch):
    monkeypatch.setenv("CHAT_URL", "http://127.0.0.1:8000/v1")
    options = {"a": "Rome", "b": "Paris", "c": "Tokyo", "d": "Lima"}
    cases = [{"country": "France", "answer": letter} | options for letter in "ABCD"]
    arms = {"whole": {"max_tokens": 16}, "cut": {"max_tokens": 2}}
    grid = {"examples": [JOB["grid"]["examples"]["reasons"]], "system": JOB["grid"]["system"]["letter"]}
    job, worker = write("job.yaml", JOB | {"cases": cases, "grid": grid, "arms": arms, "stop_at": None}), JOB["worker"]
    command = [os.environ["TRANSFORMERS"], "serve", worker["model"], "--host", "127.0.0.1", "--port", "8000"]
    with subprocess.Popen(command) as server:
        try:
            wait_for(lambda: is_up(server))
            printed = summary("run", job, "--out", "out")
        finally:
            server.terminate()
    pulls = distbandit.load("out").pulls.set_index(["arm", "case"]).sort_index()
    (said,) = set(pulls["output"]["whole"])  # The four cases differ only in the letter that they expect.
    letter = re.search(r"answer is ([A-D])\b", said)[1]
    assert pulls["reward"]["whole"].tolist() == [each == letter for each in "ABCD"]
    assert (printed["best_arm"], pulls["reward"]["cut"].sum()) == ("whole", 0)
    assert (set(pulls["cut_off"]["cut"]), set(pulls["output_tokens"]["cut"])) == ({1}, {2})
    assert printed["cost"] == pytest.approx((0.15 * pulls["input_tokens"] + 0.6 * pulls["output_tokens"]).sum() / 1e6)
    assert printed["replies"]["no_usage"] == 0
