"""What the README's job costs with other seeds, in its first week and with one more model in the second."""

import logging
import tempfile
from contextlib import chdir
from pathlib import Path

import pandas as pd
import yaml
from common import check, finish

import distbandit
from distbandit.starters.writing import write_starter

SEEDS = range(101, 141)
QUESTIONS = {"as it is": {}, "the cheapest good arm": {"require": None, "find": {"lowest": "cost", "within": 0.05}}}


def weeks(seed: int, question: str) -> dict[str, float]:
    job = yaml.safe_load(Path("job.yaml").read_text()) | {"seed": seed} | QUESTIONS[question]
    first = distbandit.run(job, f"{question}/{seed}/1", "inline")
    every = distbandit.run(
        job | {"policy": "uniform", "stop_at": None, "budget": None}, f"{question}/{seed}/all", "inline"
    )
    job["grid"]["model"].append("toy-14b")
    second = distbandit.run(job, f"{question}/{seed}/2", "inline", reuse=f"{question}/{seed}/1")
    whole = every.summary()["cost"]
    return {
        "share of cells": first.summary()["share_of_cells"],
        "share of the cost": first.summary()["cost"] / whole,
        "the same in week 2": second.summary()["cost"] / whole,
        "reached its stop": first.ended_by == "stop_at",
        "chose as trying everything does": first.chosen == every.chosen,
    }


if __name__ == "__main__":
    logging.getLogger("distbandit").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        write_starter("cases", Path())
        tables = {name: pd.DataFrame([weeks(seed, name) for seed in SEEDS], dtype=float) for name in QUESTIONS}
    for name, table in tables.items():
        print(name, table.agg(["mean", "min", "max"]).T.round(3), sep="\n")
    check("share of the cost", tables["as it is"]["share of the cost"].mean(), at_most=0.25)
    finish()
