"""A replication on ds4 at horizon 100,000, as a study plays it on one core, beside MABWiser and a plain NumPy loop."""

import itertools
import os

import numpy as np
from common import check, finish, side_by_side
from mabwiser.mab import MAB, LearningPolicy
from simulate import arms, play

from distbandit.policies.schedules import geometric
from distbandit_workers.bernoulli import PAPER

MEANS, HORIZON = np.array(PAPER["ds4"]), 100_000
rng = np.random.default_rng(1)


def mabwiser() -> None:
    bandit = MAB(list(range(len(MEANS))), LearningPolicy.ThompsonSampling())
    ends = geometric(2 * len(MEANS), HORIZON, 20)
    pulled = np.arange(ends[0]) % len(MEANS)
    bandit.fit(pulled, rng.binomial(1, MEANS[pulled]))
    for start, end in itertools.pairwise(ends):
        pulled = np.array(bandit.predict(np.zeros((end - start, 1))))
        bandit.partial_fit(pulled, rng.binomial(1, MEANS[pulled]))


def numpy_loop() -> None:
    pulls, sums = np.ones(len(MEANS)), rng.binomial(1, MEANS).astype(float)
    for _ in range(HORIZON - len(MEANS)):
        arm = np.argmax(rng.normal(sums / pulls, 1 / np.sqrt(pulls)))
        pulls[arm] += 1
        sums[arm] += rng.random() < MEANS[arm]


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for policy, runs, peer, target in (("btsd", 200, mabwiser, 350), ("ts", 30, numpy_loop, 50)):
        ours, theirs = side_by_side(lambda: play(arms(MEANS), policy, runs), peer)  # noqa: B023
        check(
            f"{peer.__name__} / {policy}: {theirs * 1e3:.0f} ms / {ours / runs * 1e3:.2f} ms",
            theirs / ours * runs,
            at_least=target,
        )
    finish()
