"""How often each question's answer is wrong, on fresh instances, and what it costs on a real matrix.

Give a seed to draw the same instances again.
"""

import secrets
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import DATA, check, finish
from question_instances import KINDS, POPULATION, QUESTIONS, Drawn, ask, is_right
from simulate import BATCHES, COST, FOUND, PULLS, play

from distbandit.beliefs.intervals import estimates
from distbandit.beliefs.measured import Measured, with_shares
from distbandit.beliefs.pulls import Pulls, spelled_out, tally_of
from distbandit.core.bandit import Bandit
from distbandit.reading.blocks import parse
from distbandit.spec.cases import Cases
from distbandit.spec.rules import Rules
from distbandit_workers.replay import Replay

RUNS, EACH, JITTER = 200, 3000, 0.3  # Off a test set, the horizon is EACH for each arm.
DESIGNS = ("test set", "independent", "drift")
STOPS = {"0.95": {"probability": 0.95}, "error": {"error": 0.05}}
SWEBENCH = {  # The job's keys and tolerance, and the shares of cells and of cost that a prototype took.
    "best": ({}, 0, 0.22, 0.32),
    "best, tolerance 0.02": ({}, 0.02, 0.14, 0.20),
    "top 3": ({"find": {"top": 3}}, 0.01, 0.24, 0.34),
    "at least 0.6": ({"find": {"at_least": 0.6}}, 0.02, 0.39, 0.36),
    "lowest cost within 0.05": ({"find": {"lowest": "cost", "within": 0.05}}, 0.01, 0.19, 0.22),
    "cost at most 0.30": ({"require": {"cost": {"at_most": 0.3}}}, 0.01, 0.23, 0.18),
}


def run(drawn: Drawn, design: str, size: int, keys: dict[str, Any], rng: np.random.Generator) -> Bandit:
    """Under drift, each batch multiplies the chance of a reward or a flag, and the cost, by factors that average 1."""
    arms = len(drawn.measures["reward"])
    rules = parse(Rules, {"policy": "top-two", "horizon": arms * size, "drift": design == "drift", **keys})
    cases, order = Cases(list(map(str, range(size)))) if design == "test set" else None, rng.permutation(size)
    bandit = Bandit(rules, list(map(str, range(arms))), 1, cases=cases)
    while batch := bandit.plan():
        pulled, indexes = bandit.design.lay_out(batch.asked)(*spelled_out(batch.asked))
        columns = order[indexes] if cases else rng.integers(POPULATION, size=len(pulled))
        values = {name: matrix[pulled, columns] for name, matrix in drawn.measures.items()}
        for name, matrix in drawn.measures.items() if design == "drift" else ():
            factor = 1 + rng.uniform(-JITTER, JITTER)
            is_rate = set(matrix[0, :200]) <= {0, 1}
            chances = factor * matrix.mean(1)[pulled]
            values[name] = 1.0 * (rng.random(len(pulled)) < chances) if is_rate else factor * values[name]
        batch.pulls, batch.tally = Pulls(pulled, indexes, values["reward"]), tally_of(batch.asked, values["reward"])
        for name, each in with_shares(values, bandit.question.shares).items():
            if name in bandit.question.measures:
                batch.measures[name] = Measured(tally_of(batch.asked, each), Pulls(pulled, indexes, each))
        bandit.record(batch)
    return bandit


def measure(question: str, kind: int, design: str, stop: str, seed: int, runs: int) -> dict[str, float]:
    rows = []
    for number in range(runs):
        drawn = KINDS[kind](rng := np.random.default_rng([seed, number, QUESTIONS.index(question)]))
        size = int(rng.choice([50, 150, 500, 1000])) if design == "test set" else EACH
        truth = {name: each[:, : size if design == "test set" else None] for name, each in drawn.measures.items()}
        if design == "drift" and question == "share":  # The share of a cost that moves is not that of a steady one.
            truth["cost"] = np.hstack([truth["cost"] * (1 + JITTER * step) for step in np.linspace(-0.95, 0.95, 20)])
        keys = ask(question, truth, drawn.edge, rng)
        job = {key: keys[key] for key in ("find", "require") if key in keys}
        bandit = run(drawn, design, size, job | {"stop_at": STOPS[stop] | {"tolerance": keys["tolerance"]}}, rng)
        chosen = bandit.verdict.chosen[: 1 if question == "best" else None]
        stopped = bandit.ended_by == "stop_at"
        wrong = stopped and not is_right(chosen, keys, truth)
        rows.append({"paid": bandit.spent / bandit.state.horizon, "stopped": stopped, "wrong": wrong})
        if "cost" in bandit.question.measures:
            belief = bandit.measures.belief("cost", bandit.question.scale_of("cost"), bandit.alive)
            (_, low, high), costs = estimates(belief, bandit.batch), truth["cost"].mean(1)
            rows[-1]["cost covered"] = ((low <= costs * (1 + 1e-9)) & (costs * (1 - 1e-9) <= high)).mean()
    return dict(pd.DataFrame(rows).mean())


def table(seed: int, runs: int = RUNS, stops: tuple[str, ...] = tuple(STOPS)) -> pd.DataFrame:
    settings = list(product(QUESTIONS, range(len(KINDS)), DESIGNS, stops))
    with ProcessPoolExecutor(2) as pool:
        rows = list(pool.map(measure, *zip(*settings, strict=True), [seed] * len(settings), [runs] * len(settings)))
    names = [(question, KINDS[kind].__name__, design, stop) for question, kind, design, stop in settings]
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(names, names=["question", "kind", "design", "stop"]))


def on_swebench(name: str, stop: str, seed: int) -> list[float]:
    instance = Replay(path=DATA / "matrices/swebench-bash-only.parquet", case="case", cost="cost").load()
    (keys, tolerance, *_), costs = SWEBENCH[name], instance.source.measures["cost"]
    rows = play(instance, "top-two", 500, costs.size, seed=seed, stop_at=STOPS[stop] | {"tolerance": tolerance}, **keys)
    return [
        rows[PULLS].mean() / costs.size,
        rows[COST].mean() / costs.sum(),
        1 - rows[FOUND].mean(),
        rows[BATCHES].mean(),
    ]


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else secrets.randbits(31)
    found = table(seed)
    print(f"seed {seed}; shares of {RUNS} runs")
    for column in found:
        print(column, found[column].dropna().unstack(["stop", "design"], sort=False).round(3).to_string(), sep="\n")
    for (stop, design), wrong in found["wrong"].groupby(["stop", "design"]):
        check(f"{stop}, {design}: wrong stops, worst question", wrong.groupby("question").mean().max(), at_most=0.05)
        check(f"{stop}, {design}: wrong stops, worst kind", wrong.groupby("kind").mean().max(), at_most=0.05)
    settings = list(product(SWEBENCH, STOPS)) if DATA.exists() else []
    with ProcessPoolExecutor(2) as pool:
        rows = [pool.submit(on_swebench, name, stop, seed) for name, stop in settings]
    for (name, stop), row in zip(settings, rows, strict=True):
        cells, cost, wrong, batches = row.result()
        print(f"{name}, {stop}: {cells:.1%} of cells, {cost:.1%} of cost, {wrong:.1%} wrong, {batches:.1f} batches")
        if stop == "0.95":
            check("cells over the prototype's", cells / SWEBENCH[name][2], at_most=1.15)
            check("cost over the prototype's", cost / SWEBENCH[name][3], at_most=1.15)
    finish()
