"""Pulls one by one, for where a tally of them is not enough."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Floats, Ints

FAILED = -np.inf
"""The reward of a pull that failed."""


class Pulls(NamedTuple):
    """Each array has an entry for each pull. An index numbers the pulls of one arm."""

    arms: Ints
    indexes: Ints
    rewards: Floats


def joined(blocks: Iterable[Pulls]) -> Pulls:
    none = Pulls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    return Pulls(*map(np.concatenate, zip(none, *blocks, strict=True)))


def starts(counts: Ints) -> Ints:
    """Give the place of each arm's first pull, where the arms' pulls are listed in turn."""
    return np.cumsum(counts) - counts


def spelled_out(counts: Ints, first: Ints | int = 0) -> tuple[Ints, Ints]:
    """Give the arm and the number of every pull, where each arm has `counts` from its `first` on."""
    arms = np.repeat(np.arange(len(counts)), counts)
    return arms, np.arange(len(arms)) + (first - starts(counts))[arms]


def tally_of(counts: Ints, rewards: Floats) -> tally.Tally:
    """Sum up rewards that are listed arm by arm."""
    part, first = tally.empty(len(counts)), starts(counts)
    for arm in np.flatnonzero(counts):
        own = rewards[first[arm] : first[arm] + counts[arm]]
        if len(own := own[own > FAILED]):
            part[:, arm] = tally.of_rewards(own)
    return part
