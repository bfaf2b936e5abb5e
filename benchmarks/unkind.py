"""Every stated error rate, on instances that are made to mislead. They are fresh, unless a seed is given."""

import secrets
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from common import check, finish
from unkind_instances import KINDS, POPULATION, Unkind

from distbandit.beliefs import intervals
from distbandit.beliefs.pulls import FAILED, Pulls, spelled_out, tally_of
from distbandit.beliefs.tally import PULLS
from distbandit.core.bandit import Bandit
from distbandit.reading.blocks import parse
from distbandit.spec.cases import Cases, CasesSource
from distbandit.spec.rules import Rules

RUNS, EACH = 400, 1000  # For independent pulls, the horizon is EACH for each arm.
DESIGNS = ("test set", "sample", "independent")
STOPS = {"0.95": 0.95, "error": {"error": 0.05}}
Kind = Callable[[np.random.Generator], Unkind]


def play(instance: Unkind, design: str, stop_at: object, rng: np.random.Generator) -> Bandit:
    """Run top-two with no range. A test set's cases are shuffled, and the others are drawn from all that there are."""
    rewards = instance.rewards if instance.fails is None else np.where(instance.fails, FAILED, instance.rewards)
    arms, size = len(rewards), EACH if design == "independent" else instance.cases
    keys = {"policy": "top-two", "horizon": arms * size, "stop_at": stop_at, "reward": {"goal": instance.goal}}
    cases = Cases(list(map(str, range(size))), source=CasesSource(rows=[], sample=design == "sample"))
    order = rng.permutation(size) if design == "test set" else rng.integers(POPULATION, size=size)
    bandit = Bandit(
        parse(Rules, keys), list(map(str, range(arms))), 1, cases=None if design == "independent" else cases
    )
    while batch := bandit.plan():
        pulled, indexes = bandit.design.lay_out(batch.asked)(*spelled_out(batch.asked))
        columns = rng.integers(POPULATION, size=len(pulled)) if design == "independent" else order[indexes]
        batch.pulls = Pulls(pulled, indexes, rewards[pulled, columns])
        batch.tally = tally_of(batch.asked, batch.pulls.rewards)
        batch.failed = batch.asked - batch.tally[PULLS].astype(np.int64)
        bandit.record(batch)
    return bandit


def judge(instance: Unkind, design: str, bandit: Bandit) -> dict[str, float]:
    """A stop is judged by all the rewards, those of failed pulls too. Intervals are only about pulls that answer."""
    rewards = instance.rewards[:, : instance.cases] if design == "test set" else instance.rewards
    sign, named, stopped = 1 if instance.goal == "max" else -1, bandit.verdict.chosen[0], bandit.ended_by == "stop_at"
    means, wider = rewards.mean(axis=1), sign * instance.rewards.mean(axis=1)
    wrong = stopped and sign * means[named] < (sign * means).max() - 1e-9
    found = {"paid": bandit.spent / bandit.state.horizon, "stopped": stopped, "wrong": wrong}
    found["unwarned"] = wrong and not bandit.verdict.assumed
    if instance.fails is None:
        value, low, high = intervals.estimates(bandit.belief, bandit.batch, named)
        covered = (low - 1e-9 <= means) & (means <= high + 1e-9)
        second = np.where(np.arange(len(means)) == named, -np.inf, sign * value).argmax()
        _, low, high = intervals.leads(bandit.belief.on_new_pulls(), named, bandit.batch)
        found |= {"named": covered[named], "all": covered.mean()}
        found["lead"] = low[second] <= wider[named] - wider[second] <= high[second]
    return found


def measure(kind: Kind, design: str, stop: str, seed: int, runs: int = RUNS) -> dict[str, float]:
    rows = []
    for run in range(runs):
        instance = kind(rng := np.random.default_rng([seed, run]))
        rows.append(judge(instance, design, play(instance, design, STOPS[stop], rng)))
    return dict(pd.DataFrame(rows).mean())


def table(seed: int, runs: int = RUNS) -> pd.DataFrame:
    settings = list(product(KINDS, DESIGNS, STOPS))
    with ProcessPoolExecutor(2) as pool:
        rows = pool.map(measure, *zip(*settings, strict=True), [seed] * len(settings), [runs] * len(settings))
    names = [(stop, design, kind.__name__) for kind, design, stop in settings]
    return pd.DataFrame(list(rows), pd.MultiIndex.from_tuples(names, names=["stop", "design", "kind"])).sort_index()


if __name__ == "__main__":
    seed = int(sys.argv[1]) if sys.argv[1:] else secrets.randbits(31)
    found = table(seed)
    print(f"seed {seed}; shares of {RUNS} runs", found.round(3).to_string(), sep="\n")
    most = 0.05 + 2 * (0.05 * 0.95 / RUNS) ** 0.5  # Two standard errors over the stated rate.
    guarded = found.drop("jackpots_in_a_crowd", level="kind")  # The answer says that it assumes there are none.
    for stop, design in product(STOPS, DESIGNS):
        wrong = guarded.loc[stop, design]["wrong"]
        if design == "sample":  # The same holds for a rare reward that a small sample does not have at all.
            wrong = found.loc[stop, design]["unwarned"]
        check(f"{stop}, {design}: wrong stops, worst kind", wrong.max(), at_most=most)
    for column in ("named", "lead"):
        check(f"intervals ({column}), mean of the kinds", guarded[column].mean(), at_least=0.95)
    finish()
