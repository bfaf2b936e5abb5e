import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, summary, write

CONTRACTS = """
from distbandit.testing import PolicyContract, WorkerContract

class TestDice(WorkerContract):
    job = {"worker": {"name": "dice", "throws": 2}, "arms": [4, 6]}

class TestGreedy(PolicyContract):
    policy = "greedy"
"""


def install(source):
    """Build a package's wheel and install it in ./site, and give an environment that finds it first."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", "site", f"./{source}"], check=True)
    shutil.rmtree(source)
    return os.environ | {"PYTHONPATH": os.path.abspath("site")}


@pytest.mark.slow
def test_another_package_adds_a_worker_and_a_policy():
    environment = install(shutil.copytree(ROOT / "tests/plugin", "plugin"))
    job = {
        "horizon": 99,
        "seed": 1,
        "policy": {"name": "greedy", "first": 5},
        "worker": {"name": "dice"},
        "arms": [2, 20],
    }
    printed = summary("run", write("job.yaml", job), env=environment)
    assert (printed["best_arm"], printed["batches"]) == ("20", 2)
    tested = subprocess.run(
        [sys.executable, "-m", "pytest", write("test_dice.py", CONTRACTS)], env=environment, capture_output=True
    )
    assert b"6 passed" in tested.stdout, tested.stdout.decode()


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_no_top_level_workers():
    for folder in ("distbandit", "workers"):
        shutil.copytree(ROOT / folder, f"source/{folder}", ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, "source")
    install("source")

    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*") if "__pycache__" not in path.parts}

    site = write("site/.keep", "").parent
    assert files(site / "distbandit") == files(ROOT / "distbandit")
    assert files(site / "distbandit_workers") == files(ROOT / "workers")
    assert not (site / "workers").exists()
