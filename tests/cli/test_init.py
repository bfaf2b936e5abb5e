"""The starter jobs, and the job file's JSON Schema."""

import json
import re
import shlex
from pathlib import Path

import pytest
import yaml
from helpers import ROOT, here, write
from jsonschema import Draft202012Validator

import distbandit
from distbandit.spec.json_schema import job_schema

JOB = {"horizon": 100, "policy": "btsv", "arms": ["a", "b"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "best"),
    [
        ("cases", "model=toy-30b, prompt=steps"),
        ("python", "mild"),
        ("command", "stock=100"),
        ("mailing", "Free delivery until Sunday"),
    ],
)
def test_a_starter_finds_its_best_arm_by_the_commands_that_init_prints(kind, best):
    commands = [shlex.split(line) for line in re.findall("  distbandit (.+)", here("init", kind).stdout)]
    for command in commands:
        here(*command, *["--engine", "inline"] * (command[0] == "run"))
    assert distbandit.load(commands[-1][-1]).best_arm == best
    job = Path("job.yaml").read_text()
    Draft202012Validator(json.loads(Path(re.match(r".*\$schema=(.+)", job)[1]).read_text())).validate(
        yaml.safe_load(job)
    )


def test_init_writes_over_nothing():
    write("oracle.py", "mine")
    assert 'already has "oracle.py"' in here("init", "python", code=2).stderr
    assert 'Did you mean "cases"?' in here("init", "case", code=2).stderr
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("oracle.py", "mine")]


@pytest.fixture(scope="module")
def schema():
    Draft202012Validator.check_schema(schema := json.loads(job_schema()))
    return Draft202012Validator(schema)


def test_the_command_prints_the_schema(schema):
    assert json.loads(here("schema").stdout) == schema.schema


def test_every_job_in_the_examples_and_the_docs_fits_the_schema(schema):
    pages = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    texts = [*re.findall(r"(?s)```yaml\n(.*?)```", pages), *(job.read_text() for job in ROOT.glob("jobs/**/*.yaml"))]
    jobs = [job for job in map(yaml.safe_load, texts) if "policy" in job]
    assert len(jobs) > 15
    for job in jobs:
        schema.validate(json.loads(json.dumps(job)))


@pytest.mark.parametrize(
    "keys",
    [
        {"horizon": "100_000", "min_share": "5%", "batch_size": [10, "1e3"], "stop_at": {"error": 0.05}},
        {"arms": {"table": "arms.csv", "arm": "name"}, "cases": {"table": "cases.csv", "repeats": 2}},
        {"arms": {"a": None, "b": {"x": [1]}}, "control": 7, "cases": [1, 2]},
        {"policy": {"name": "mine.py:Mine", "anything": 1}},
        {"worker": {"name": "replay", "path": "log.csv", "where": {"day": 1}}},
        {"worker": {"name": "chat", "url": "${URL}", "score": {"python": "score.py:score"}}},
    ],
    ids=str,
)
def test_the_schema_takes_each_short_form(schema, keys):
    schema.validate(JOB | keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"horizen": 5},
        {"horizon": "many"},
        {"batches": 0},
        {"policy": "btsx"},
        {"policy": {"name": "btsd", "betta": 5}},
        {"reward": {"goal": "most"}},
        {"execution": {"actor": 2}},
        {"stop_at": {"eror": 0.05}},
        {"worker": {"name": "command"}},
        {"worker": {"name": "python", "target": "a.py:b", "argv": []}},
    ],
    ids=str,
)
def test_the_schema_marks_a_slip(schema, keys):
    assert schema.is_valid(JOB) and not schema.is_valid(JOB | keys)
