"""Drawing people for a batch's arms, and knowing them again without keeping their names."""

from collections.abc import Iterable

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.policies import streams
from distbandit.policies.rounding import apportion


def marks(salt: int | str, names: Iterable[object]) -> Ints:
    """Hash names, whatever their letter case and the spaces around them."""
    return np.array([streams.key(salt, str(name).strip().casefold()) >> 1 for name in names], np.int64)


def not_drawn(listed: Ints, drawn: Ints) -> Ints:
    """Give the places of the people who were not drawn before, once each."""
    firsts = np.sort(np.unique(listed, return_index=True)[1])
    return firsts[~np.isin(listed[firsts], drawn)]


def draw(seed: int, batch: int, asked: Ints, people: int) -> tuple[Ints, Ints]:
    """Give the places of those who are drawn, and their arms. If they are too few, each arm keeps its share."""
    rng, size = streams.stream(seed, "recipients", batch), min(int(asked.sum()), people)
    pulls = asked if size == asked.sum() else apportion(size, asked.astype(float), rng.random())
    arms = rng.permutation(np.repeat(np.arange(len(pulls)), pulls))
    return np.sort(rng.choice(people, size, replace=False)), arms
