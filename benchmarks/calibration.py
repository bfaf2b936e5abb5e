"""Whether the answers are as sure as they say: the arm named, the stop with a bounded error, and the intervals."""

from typing import Any

import numpy as np
from common import check, finish
from numpy.typing import ArrayLike
from scipy import stats
from simulate import FOUND, PULLS, arms, play

from distbandit import Instance
from distbandit.beliefs import tally
from distbandit.beliefs.intervals import estimates, z_after
from distbandit.core.prepared import prepare
from distbandit_workers.bernoulli import PAPER

RUNS, HORIZON, Z = 1000, 100_000, z_after(1)
CLICKS = [0.008, 0.011, 0.013, 0.016, 0.021]
QUANTILES = stats.norm.ppf((np.arange(400) + 0.5) / 400)
rng = np.random.default_rng(11)


def paying(*outcomes: tuple[ArrayLike, ArrayLike]) -> Instance:
    """Make arms, each from its rewards and their weights."""
    return Instance.resampling(range(len(outcomes)), outcomes)


def sells(price: float, chance: float) -> tuple[ArrayLike, ArrayLike]:
    return [0, price], [1 - chance, chance]


def evenly(rewards: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    return rewards, np.ones(np.size(rewards))


SKEWED = {
    "the price test": (paying(sells(5, 0.2), sells(100, 0.02)), [0, 100]),
    "a closer price test": (paying(sells(10, 0.15), sells(200, 0.01)), [0, 200]),
    "a price that mostly sells": (paying(sells(2, 0.6), sells(80, 0.025)), [0, 80]),
    "ten prices": (paying(*(sells(price, 1 / price) for price in range(2, 11)), sells(100, 0.02)), [0, 100]),
    "a steady arm and a jackpot": (paying(evenly([0.4, 0.6]), sells(30, 1 / 30)), [0, 30]),
    "a rare large loss": (paying(([2, -100], [0.98, 0.02]), evenly([0.5, 1.5])), [-100, 2]),
    "log-normal": (paying(evenly(np.exp(1.3 + QUANTILES / 2)), evenly(np.exp(2 * QUANTILES))), [0, 500]),
}


def skewed_rewards() -> None:
    for name, (instance, bounds) in SKEWED.items():
        for given in (bounds, None):
            for policy in ("top-two", "btsv", "uniform"):
                rows = play(instance, policy, RUNS // 2, stop_at=0.95, reward={"range": given})
                label = f"{name}, {policy}, range {given}: {rows[PULLS].mean():,.0f} pulls, wrong"
                check(label, 1 - rows[FOUND].mean(), at_most=0.05)


def many_arms() -> None:
    for count, horizon in ((1000, 10**5), (10_000, 10**6)):
        rows = play(arms(np.r_[rng.uniform(0, 0.5, count - 1), 0.6]), "btsv", 200, horizon, batches=10)
        check(f"the best of {count:,} arms is named", rows[FOUND].mean(), at_least=0.9)


def bounded_error() -> None:
    cases: dict[str, tuple[Instance, dict[str, Any]]] = {
        "two of .5": (arms([0.5] * 2), {}),
        "two of .5, 200 batches": (arms([0.5] * 2), {"batches": 200}),
        ".505, .5": (arms([0.505, 0.5]), {}),
        "three of .01": (arms([0.01] * 3), {}),
        ".003, .002": (arms([0.003, 0.002]), {}),
        "100 of .5": (arms([0.5] * 100), {}),
        "100 from .3 to .7, tolerance .05": (arms(np.linspace(0.3, 0.7, 100)), {"tolerance": 0.05}),
        ".521, .5, tolerance .02": (arms([0.521, 0.5]), {"tolerance": 0.02}),
        "equal prices in a range": (paying(sells(5, 0.2), sells(100, 0.01)), {"reward": {"range": [0, 100]}}),
        "the price test in a range": (SKEWED["the price test"][0], {"reward": {"range": [0, 100]}}),
        "two equal normals, no range": (paying(evenly(QUANTILES), evenly(QUANTILES)), {}),
        "ds5": (arms(PAPER["ds5"]), {}),
    }
    for name, (instance, rules) in cases.items():
        stop = {"error": 0.05, "tolerance": rules.pop("tolerance", 0)}
        tied = np.count_nonzero(instance.gaps("max") < 1e-12) > 1
        for policy in ("top-two", "uniform", "btsv", "btsd"):
            rows = play(instance, policy, RUNS if policy == "top-two" else RUNS // 4, stop_at=stop, **rules)
            early = rows[PULLS] < HORIZON
            label = f"{name}, {policy}: {rows[PULLS].mean():,.0f} pulls, {early.mean():.1%} early, false stops"
            check(label, (early & (tied | (rows[FOUND] == 0))).mean(), at_most=0.05)
    bounded, believed = (play(cases["ds5"][0], "top-two", RUNS, stop_at=at)[PULLS] for at in ({"error": 0.05}, 0.95))
    check(f"ds5, pulls over the {believed.mean():,.0f} of stop_at 0.95", bounded.mean() / believed.mean(), at_most=3)


def coverage(instance: Instance, runs: int, **rules: Any) -> tuple[float, float, float]:
    """Give the share of runs covered for the arm named and for the worst-covered arm, and the mean width.

    Widths are in those of the textbook interval for as many pulls: Wilson's for 0 or 1, and otherwise Student's.
    """
    prepared = prepare({"arms": instance.arms, "horizon": HORIZON, "seed": 1, **rules})
    covered, named, widths = [], [], []
    for _ in range(runs):
        bandit = prepared.bandit()
        while batch := bandit.plan():
            batch.tally = instance.source.draw(batch.asked, rng)
            bandit.record(batch)
        _, low, high = estimates(bandit.belief, bandit.batch, bandit.verdict.chosen[0])
        covered.append((low <= instance.means) & (instance.means <= high))
        named.append(covered[-1][bandit.verdict.chosen[0]])
        pulls, squares = bandit.tally[[tally.PULLS, tally.SQUARES]]
        if bandit.belief.ends.known:
            half = Z * np.sqrt(squares + Z**2 / 4) / (pulls + Z**2)
        else:
            half = stats.t.ppf(0.975, pulls - 1) * np.sqrt(squares / (pulls - 1) / pulls)
        widths.append(np.sum(high - low) / np.sum(2 * half))
    return float(np.mean(named)), float(np.mean(covered, axis=0).min()), float(np.mean(widths))


def interval_coverage() -> None:
    cases = {
        "ds5": arms(PAPER["ds5"]),
        "clicks": arms(CLICKS),
        "five of .5": arms([0.5] * 5),
        "300 of .5": arms([0.5] * 300),
        "normal": paying(*(evenly(QUANTILES + shift) for shift in (0, 0.1, 0.5, 1))),
        "the price test": SKEWED["the price test"][0],
        "log-normal": paying(*(evenly(np.exp(QUANTILES + shift)) for shift in (0, 0.1, 0.5, 1))),
    }
    plays = [{"policy": "btsv"}, {"policy": "top-two", "stop_at": 0.95}, {"policy": "uniform", "stop_at": 0.95}]
    for name, instance in cases.items():
        for rules in plays if name in ("normal", "the price test", "log-normal") else [*plays, {"policy": "btsd"}]:
            named, worst, width = coverage(instance, RUNS // 2, **rules)
            check(f"{name}, {rules['policy']}: the arm named is covered", named, at_least=0.93)
            check("    the arm covered least", worst, at_least=0.93)
            check("    width over a fixed sample's", width, at_most=2)


if __name__ == "__main__":
    skewed_rewards()
    many_arms()
    bounded_error()
    interval_coverage()
    finish()
