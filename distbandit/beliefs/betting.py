"""Evidence on a finite test set, from a bet on each shared case (Waudby-Smith and Ramdas 2020)."""

import math

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.pulls import FAILED

MOST_AT_STAKE = 0.75  # The share of the capital that one case can lose.


@compiled
def against(
    cases: int, counts: Ints, rewards: Floats, leader: int, unit: float, tolerance: float, width: float
) -> Floats:
    """Give the evidence, in nats, against each arm's beating the leader by `tolerance` over all the cases.

    If it did, the leader's lead on the cases left would average `fair` or less. A gambler who stakes on more than that
    then cannot expect to gain, so the chance of ever holding x times the first capital is at most 1 / x.
    """
    evidence, first = np.zeros(len(counts)), np.cumsum(counts) - counts
    for arm in range(len(counts)):
        shared, total, squares, capital = 0, 0.0, 0.0, 0.0
        for case in range(min(counts[arm], counts[leader])):
            ours, theirs = rewards[first[leader] + case], rewards[first[arm] + case]
            if not (ours > FAILED and theirs > FAILED):
                continue
            lead, fair = (ours - theirs) / unit / width, -(cases * tolerance / width + total) / (cases - shared)
            if fair < -1:  # The cases left cannot make up for the lead.
                evidence[arm] = math.inf
                break
            mean = total / (shared + 1)
            edge, variance = max(mean - fair, 0.0), (squares + 0.25) / (shared + 1) - mean**2
            capital += math.log1p(min(edge / (variance + edge**2), MOST_AT_STAKE / (1 + fair + 1e-12)) * (lead - fair))
            evidence[arm] = max(evidence[arm], capital)
            shared, total, squares = shared + 1, total + lead, squares + lead**2
    return evidence
