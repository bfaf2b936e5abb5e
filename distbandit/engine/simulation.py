"""Drawing a simulated batch in parts that come out the same whoever draws them."""

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.tally import Tally
from distbandit.policies import streams
from distbandit.spec.instance import Instance

MOST_PARTS = 256
Part = tuple[int, Ints]  # The first of some neighbouring arms, and their pulls.


def parts(pulls: Ints) -> list[Part]:
    """Cut a batch by the number of arms alone: one arm to a part, unless they are very many."""
    width = -(-len(pulls) // MOST_PARTS)
    return [(first, part) for first in range(0, len(pulls), width) if (part := pulls[first : first + width]).any()]


def draw(instance: Instance, seed: int, batch: int, some: list[Part]) -> list[tuple[int, Tally]]:
    factor = instance.source.factor(seed, batch)
    return [
        (first, instance.source.draw(pulls, streams.stream(seed, "batch", batch, first), first, factor))
        for first, pulls in some
    ]


def assemble(arms: int, drawn: list[tuple[int, Tally]]) -> Tally:
    whole = tally.empty(arms)
    for first, part in drawn:
        whole[:, first : first + np.shape(part)[1]] = part
    return whole
