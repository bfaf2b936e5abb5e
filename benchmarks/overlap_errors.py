"""How often a run stops on a wrong answer where a call's time depends on its reward, with overlap and without.

The real coordinator runs on a simulated clock. Give a seed to draw the same instances again.
"""

import logging
import secrets
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import virtual
from common import check, finish
from numpy.random import Generator
from numpy.typing import NDArray

RUNS, EACH, POPULATION = 200, 250, 20_000  # Each arm has EACH cases, or that share of the horizon.
STOPS = {"0.95": 0.95, "error": {"error": 0.05}}
Matrix = NDArray[np.float64]


class Drawn(NamedTuple):
    rewards: Matrix
    times: Matrix
    keys: dict[str, Any]


def _scores(rng: Generator) -> tuple[Matrix, Matrix]:
    """Give passes and fails of 2 to 6 arms, some of them close, and times that do not depend on those."""
    skills = rng.normal(0, rng.choice([0.2, 0.6]), (rng.integers(2, 7), 1))
    passes = skills - rng.normal(0, 1.5, POPULATION) + rng.logistic(size=(len(skills), POPULATION)) > 0
    return 1.0 * passes, rng.lognormal(0, 1.5, passes.shape)


def bad_pulls_are_slow(rng: Generator) -> Drawn:
    """Every arm but the best takes 50 times as long to fail."""
    rewards, times = _scores(rng)
    is_worse = rewards.mean(1, keepdims=True) < rewards.mean(1).max()
    return Drawn(rewards, times * np.where(is_worse & (rewards == 0), 50, 1), {})


def the_best_is_slow_to_pass(rng: Generator) -> Drawn:
    rewards, times = _scores(rng)
    is_best = rewards.mean(1, keepdims=True) == rewards.mean(1).max()
    return Drawn(rewards, times * np.where(is_best & (rewards == 1), 50, 1), {})


def the_reward_is_the_time(rng: Generator) -> Drawn:
    """The worse an arm's mean, the quicker its usual call. A time-out cuts calls at 30."""
    arms = rng.integers(2, 7)
    means, sigmas = np.sort(rng.lognormal(0, 0.5, (arms, 1)), axis=0), np.linspace(0.5, 1.5, arms)[:, None]
    times = np.minimum(means * np.exp(sigmas * rng.normal(size=(arms, POPULATION)) - sigmas**2 / 2), 30)
    return Drawn(times, times, {"reward": {"goal": "min"}})


def a_line_and_slow_failures(rng: Generator) -> Drawn:
    """Which arms reach a line that lies just above one of them?"""
    rewards, times = _scores(rng)
    line = rewards[0].mean() + rng.uniform(0.01, 0.1)
    return Drawn(rewards, times * np.where(rewards == 0, 50, 1), {"find": {"at_least": line}})


KINDS = [bad_pulls_are_slow, the_best_is_slow_to_pass, the_reward_is_the_time, a_line_and_slow_failures]


def play(kind: Callable[[Generator], Drawn], has_cases: bool, stop: str, seed: int) -> list[float]:
    """Give, without overlap and with it, whether the run stopped, whether it stopped wrongly, and its pulls."""
    rewards, times, keys = kind(rng := np.random.default_rng(seed))
    job = {"arms": range(len(rewards)), "policy": "top-two", "stop_at": STOPS[stop], "seed": seed} | keys
    job |= {"cases": range(EACH)} if has_cases else {"horizon": EACH * len(rewards)}
    means, slots = rewards[:, : EACH if has_cases else None].mean(1), int(rng.choice([16, 64]))
    merit = -means if "reward" in keys else means

    def oracle(arm: int, index: int, case: Any) -> tuple[float, float, None]:
        cell = arm, case["value"] if case else index
        return rewards[cell], times[cell], None

    row = []
    for overlap in (False, True):
        result = virtual.run(job, oracle, slots, overlap, is_timed=overlap).result
        chosen, stopped = list(map(int, result.chosen)), result.ended_by == "stop_at"
        if "find" in keys:
            is_right = set(chosen) == set(np.flatnonzero(means >= keys["find"]["at_least"]))
        else:
            is_right = merit[chosen[0]] == merit.max()
        row += [stopped, stopped and not is_right, len(result.pulls)]
    return row


if __name__ == "__main__":
    logging.getLogger("distbandit").setLevel(logging.ERROR)
    seed = int(sys.argv[1]) if sys.argv[1:] else secrets.randbits(30)
    print(f"     seed {seed}")
    with ProcessPoolExecutor(2) as processes:
        for number, (kind, has_cases, stop) in enumerate(product(KINDS, (True, False), STOPS)):
            seeds = range(seed + number * RUNS, seed + (number + 1) * RUNS)
            rows = np.array(list(processes.map(partial(play, kind, has_cases, stop), seeds)), float).mean(0)
            name = f"{kind.__name__.replace('_', ' ')}, {'test set' if has_cases else 'independent'}, {stop}"
            print(f"     {name}: {rows[0]:.0%} and {rows[3]:.0%} stop, with {rows[5] / rows[2]:.2f} the pulls")
            check(f"{name}, wrong stops with overlap (without: {rows[1]:.3f})", rows[4], at_most=0.05)
    finish()
