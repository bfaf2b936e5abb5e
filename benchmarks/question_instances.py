"""Fresh instances with a reward, a cost and a rare flag, the questions asked of them, and a judge of answers."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Matrix = NDArray[np.float64]
POPULATION = 4000  # The cases of an instance. A test set is the first of them.
SLOW = 1.5  # A pull that costs more than this many times the median counts against a share.


class Drawn(NamedTuple):
    """A matrix for each measure. `edge` is how near to an arm a question's lines are drawn, from 0 to 1."""

    measures: dict[str, Matrix]
    edge: float


def _drawn(rng: Generator, skills: Matrix, edge: float, tail: float, graded: bool = False) -> Drawn:
    """Better arms tend to cost more, and hard cases cost more for all."""
    arms, hardness = len(skills), rng.normal(0, 1.5, POPULATION)
    margins = skills[:, None] - hardness + rng.logistic(size=(arms, POPULATION))
    prices = np.exp(skills + rng.normal(0, 0.7, arms))[:, None]
    costs = prices * np.exp(0.2 * hardness + tail * rng.normal(size=(arms, POPULATION)))
    flags = rng.random((arms, POPULATION)) < rng.uniform(0.005, 0.06, (arms, 1))
    rewards = 0.7 / (1 + np.exp(-margins)) if graded else 1.0 * (margins > 0)
    return Drawn({"reward": rewards, "cost": costs, "flag": 1.0 * flags}, edge)


def ordinary(rng: Generator) -> Drawn:
    return _drawn(rng, rng.normal(-0.5, 0.7, rng.integers(3, 16)), 1.0, 0.5, graded=rng.random() < 0.5)


def knife_edge(rng: Generator) -> Drawn:
    """Every line is just past an arm, and the two best arms are all but equal."""
    skills = np.r_[0, 0, rng.uniform(-2.5, -1, rng.integers(1, 4))]
    return _drawn(rng, skills if rng.random() < 0.5 else skills - [0, 1.5, *[0] * (len(skills) - 2)], 0.02, 0.5)


def heavy_tails(rng: Generator) -> Drawn:
    """Costs have a long tail, and some arms owe half of theirs to 1 case in 50."""
    drawn = _drawn(rng, rng.normal(-0.5, 0.5, rng.integers(3, 10)), 0.3, 1.3)
    costs = drawn.measures["cost"]
    costs[:, ::50] += 50 * costs.mean(1, keepdims=True) * (rng.random((len(costs), 1)) < 0.4)
    return drawn


KINDS: list[Callable[[Generator], Drawn]] = [ordinary, knife_edge, heavy_tails]
QUESTIONS = ("best", "top", "at_least", "at_most", "lowest", "no_worse_than", "cost limit", "rate limit", "share")


def ask(name: str, truth: dict[str, Matrix], edge: float, rng: Generator) -> dict[str, Any]:
    """Give the job's keys. A limit is drawn near the best arm's value, so that it matters."""
    means, tolerance = truth["reward"].mean(1), float(rng.choice([0, 0.02]))
    best, some, off = int(means.argmax()), int(rng.integers(len(means))), rng.uniform(-edge, edge)
    shift = 0.1 * off + np.sign(off) * tolerance
    within = float(max(means[best] - means[some] + shift, 0.01))
    slow = SLOW * float(np.median(truth["cost"][best]))
    quick = float((truth["cost"][best] <= slow).mean())
    keys = {
        "best": {},
        "top": {"find": {"top": 2}},
        "at_least": {"find": {"at_least": means[some] + shift}},
        "at_most": {"find": {"at_most": means[some] + shift}},
        "lowest": {"find": {"lowest": "cost", "within": within}},
        "no_worse_than": {"find": {"no_worse_than": str(best), "within": within}},
        "cost limit": {"require": {"cost": {"at_most": truth["cost"][best].mean() * np.exp(off)}}},
        "rate limit": {"require": {"flag": {"at_most": truth["flag"][best].mean() * np.exp(off) + 1e-4}}},
        "share": {"require": {"cost": {"at_most": slow, "share": min(quick + 0.15 * off, 0.99)}}},
    }[name]
    return keys | {"tolerance": tolerance}


def is_right(chosen: NDArray[np.int64], keys: dict[str, Any], truth: dict[str, Matrix]) -> bool:
    """Judge an answer by the words of the manual, with none of the product's code."""
    means, slack, find = truth["reward"].mean(1), keys["tolerance"] + 1e-9, keys.get("find", {"top": 1})
    allowed, is_in = np.ones(len(means), bool), np.isin(np.arange(len(means)), chosen)
    for measure, limit in keys.get("require", {}).items():
        if "share" in limit:
            allowed &= (truth[measure] <= limit["at_most"]).mean(1) >= limit["share"]
        else:
            allowed &= truth[measure].mean(1) <= limit["at_most"]
    if (is_in & ~allowed).any():
        return False
    rivals = allowed & ~is_in
    if "top" in find:
        is_full = len(chosen) == min(find["top"], allowed.sum())
        return bool(is_full and means[rivals].max(initial=-1) <= means[is_in].min(initial=2) + slack)
    if "lowest" in find:
        gaps, costs = means.max() - means, truth["cost"].mean(1)
        cheaper = (gaps < find["within"] - slack) & (costs < 0.95 * costs[chosen[0]])
        return bool(gaps[chosen[0]] <= find["within"] + slack and not cheaper.any())
    if "no_worse_than" in find:
        spare = means - means[int(find["no_worse_than"])] + find["within"]
    else:
        spare = means - find["at_least"] if "at_least" in find else find["at_most"] - means
    return bool((spare[is_in] >= -slack).all() and (spare[rivals] <= slack).all())
