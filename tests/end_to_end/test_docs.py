"""The snippets in the README and docs/, and the files in jobs/.

A block whose first line is `# name.ext` is a file. Other `sh` and `python` blocks are run in order, and a `text`
block is what the block before it prints. `<!-- not run: why -->` above a block leaves it out. Under
`<!-- varies: why -->`, each of its lines has to be printed, in any order and with any figures.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml
from helpers import ROOT, summary, write

from distbandit.spec.job import read_job
from distbandit.store import schemas

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- (?:not run|varies): [^\n]+\n)?```(\w+)\n(?:# ([\w-]+\.\w+)\n)?(.*?)```", re.DOTALL)


def words(text):
    return " ".join(text.split())


def without_figures(text):
    """Whether an arm has met every case, so that its mean is exact, is one of the figures."""
    text = text.replace("exact ", "0% to 0% ").replace("an estimated mean", "a mean")
    return words(re.sub(r"[-<>]?\d[\d.,]*\d|\d|─+", "#", text))


@pytest.mark.docs
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.name)
def test_snippets_run(page, ray_address):
    shutil.copytree(ROOT / "jobs", "jobs")
    environment, printed = os.environ | {"RAY_ADDRESS": ray_address}, None
    for marked, language, name, code in BLOCK.findall(page.read_text()):
        if name:
            write(name, code.encode())
        elif language == "text" and marked:
            assert [line for line in code.splitlines() if without_figures(line) not in without_figures(printed)] == []
        elif language == "text":
            assert code and words(code) in words(printed)
        elif not marked and language != "yaml":
            command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
            done = subprocess.run([*command, code], env=environment, capture_output=True, text=True)
            assert done.returncode == 0, code + done.stdout + done.stderr
            printed = done.stdout
    for file in Path().glob("*.yaml"):
        if "horizon:" in file.read_text():
            read_job(file)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not heading or re.search(
            f"(?im)^#+ {heading.replace('-', '[- ]')}$", re.sub("['.]", "", file.read_text())
        ), heading


def test_the_job_in_the_readme_is_the_one_that_init_writes():
    (shown,) = (code for _, language, _, code in BLOCK.findall(PAGES[0].read_text()) if language == "yaml")
    written = yaml.safe_load((ROOT / "distbandit/starters/cases/job.yaml").read_text())
    assert yaml.safe_load(shown) == {key: value for key, value in written.items() if key not in ("seed", "execution")}


def test_every_column_is_described():
    page = (ROOT / "docs/results.md").read_text()
    names = {name for schema in (schemas.ARMS, schemas.BATCHES, schemas.PULLS, schemas.RUNS) for name in schema.names}
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_cluster_file_and_its_aws_variant_fit_rays_schema():
    schema = json.loads((files("ray") / "autoscaler/ray-schema.json").read_text())
    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    (aws,) = (code for *_, name, code in BLOCK.findall((ROOT / "docs/cluster.md").read_text()) if name)
    jsonschema.validate(config, schema)
    jsonschema.validate(config | yaml.safe_load(aws), schema)


def test_every_file_in_jobs_is_run_somewhere():
    downloads = {"chat/job.yaml", "movielens.yaml", "prompts/job.yaml"}
    here = {"btsd.yaml", "demo.yaml", "command/job.yaml", "http/job.yaml"}
    elsewhere = {"mailing.yaml", "policy/study.yaml", "paper.yaml"}  # The docs, and test_study.py.
    found = {file.relative_to(ROOT / "jobs").as_posix() for file in (ROOT / "jobs").rglob("*.yaml")}
    assert found == downloads | here | elsewhere
    assert [read_job(ROOT / "jobs" / name).worker.name for name in sorted(downloads)] == ["chat", "movielens", "python"]


@pytest.mark.docs
@pytest.mark.parametrize(("job", "best"), [("btsd.yaml", "0"), ("demo.yaml", "how-to"), ("command/job.yaml", "three")])
def test_an_example_finds_its_best_arm(job, best):
    assert summary("run", ROOT / "jobs" / job, "--engine", "inline")["best_arm"] == best


@pytest.mark.docs
def test_the_http_example(monkeypatch):
    monkeypatch.setenv("SCORER_TOKEN", "any-secret")
    with subprocess.Popen([sys.executable, ROOT / "jobs/http/server.py", "0"], stdout=subprocess.PIPE) as server:
        try:
            monkeypatch.setenv("SCORER_URL", server.stdout.readline().decode().strip())
            printed = summary("run", ROOT / "jobs/http/job.yaml", "--engine", "inline")
        finally:
            server.kill()
    assert printed["best_arm"] == "mild"
    assert printed["pulls"] < 1000
