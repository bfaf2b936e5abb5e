"""What deserves a warning in results that come from the world."""

from collections.abc import Sequence

import numpy as np

from distbandit import limits
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.drift import BY_CHANCE, levels_differ
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally
from distbandit.errors import shorten

DRIFTS = (
    "All arms' rewards move from batch to batch by more than chance allows, so the wrong arm may lead."
    " With `drift: true`, arms are compared within batches."
)


def is_drifting(parts: Sequence[Tally]) -> bool:
    """Whether the levels of these batches differ beyond chance."""
    if not 2 <= len(parts := [part for part in parts if part[PULLS].any()]) <= limits.BATCHES:
        return False
    spread = max(part[HIGH].max() for part in parts) - min(part[LOW].min() for part in parts)
    pulls, sums, squares = (np.array([part[row] for part in parts]) for row in (PULLS, SUM, SQUARES))
    return levels_differ(pulls, sums, squares, spread)


def straying(arms: Sequence[str], asked: Ints, told: Floats) -> str | None:
    """Word a warning if the arms that have results were not given the shares that were asked (Pearson's test)."""
    from scipy.special import chdtrc

    heard = told > 0
    if heard.sum() < 2 or not asked[heard].any():
        return None
    due = asked * heard * (told.sum() / asked[heard].sum())
    surprise = np.square(told - due) / (due + 1)
    if chdtrc(heard.sum() - 1, surprise.sum()) >= BY_CHANCE:
        return None
    arm = int(surprise.argmax())
    return (
        f'The pulls stray from the split that was asked by more than chance allows: "{shorten(arms[arm])}" has'
        f" {told[arm] / told.sum():.1%} of them, and {due[arm] / told.sum():.1%} was asked. They are counted, but the"
        " comparison is fair only if arms were assigned at random."
    )
