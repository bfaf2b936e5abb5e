"""What deserves a warning in results that come from the world."""

from collections.abc import Sequence

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.drift import BY_CHANCE
from distbandit.errors import shorten

DRIFTS = (
    "All arms' rewards move from batch to batch by more than chance allows, so the wrong arm may lead."
    " With `drift: true`, arms are compared within batches."
)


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
