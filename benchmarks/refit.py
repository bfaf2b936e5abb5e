"""Fit the constants of beliefs/constants.py: the fewest cells at which no kind of test set misleads too often.

Each constant in turn is tried at 2/3 and at 3/2 of its value, on instances of a seed that no other benchmark uses. It
is moved only for a clear gain. Copy the values that this ends with, and then run unkind.py, which draws new ones.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from unkind import measure
from unkind_instances import KINDS, failures, jackpots_in_a_crowd

from distbandit.beliefs import constants

FITTED = ("SURPRISES", "LOOKS", "POOLED_PULLS", "PRIOR_WIDTH", "FURTHER")
SEED, RUNS, CLEAR_GAIN = 2**40, 400, 0.97
MOST_WRONG = 0.03  # Less than the 5% that is stated, since a kind has harder instances than its average one.
Values = tuple[float, ...]


def measure_with(values: Values, kind: int) -> tuple[float, float]:
    vars(constants).update(zip(FITTED, values, strict=True))
    found = measure(KINDS[kind], "test set", "0.95", SEED, RUNS)
    return found["paid"], found["wrong"]


@cache
def loss(values: Values) -> float:
    """Give the mean share of the cells paid for, plus a penalty that no saving outweighs for too many wrong stops."""
    kinds = [number for number, kind in enumerate(KINDS) if kind not in (failures, jackpots_in_a_crowd)]
    with ProcessPoolExecutor(2) as pool:
        paid, wrong = np.transpose(list(pool.map(measure_with, [values] * len(kinds), kinds)))
    worst = f"{wrong.max():.1%} ({KINDS[kinds[wrong.argmax()]].__name__})"
    print(
        dict(zip(FITTED, values, strict=True)), f"pays {paid.mean():.1%}, and is wrong in at most {worst}", flush=True
    )
    return float(paid.mean() + 100 * max(wrong.max() - MOST_WRONG, 0))


if __name__ == "__main__":
    best: Values = tuple(getattr(constants, name) for name in FITTED)
    for place in range(len(FITTED)):
        tried = [(*best[:place], best[place] * factor, *best[place + 1 :]) for factor in (2 / 3, 1.5)]
        if loss(rival := min(tried, key=loss)) < CLEAR_GAIN * loss(best):
            best = rival
    print(*(f"{name} = {value:g}" for name, value in zip(FITTED, best, strict=True)), sep="\n")
