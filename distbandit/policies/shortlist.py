"""Which arms are still worth pulls, as the horizon nears."""

import math

import numpy as np

from distbandit.beliefs.arrays import Bools
from distbandit.policies.base import State

PATIENCE = 1.3  # With a share t of the horizon spent, the shortlist is N^(1 - t^PATIENCE) of the N arms.


def shortlist(state: State, least: int) -> Bools:
    """Narrow the arms to the `least`, as sequential halving does. An arm that is left out may come back.

    A choice at the horizon is among the arms that look best. A stop has to hear from those that hold the doubt.
    """
    verdict, spent = state.verdict, state.spent / state.horizon
    size = max(math.ceil(len(state.alive) ** (1 - spent**PATIENCE)), least)
    if size >= len(state.alive):
        return state.alive
    merit = verdict.doubt if is_stop_in_sight(state) else state.belief[0]
    merit = np.where(state.heard, merit, np.inf)
    merit[verdict.chosen] = np.inf
    ranking, arms = np.argsort(-merit, kind="stable"), np.zeros(len(merit), bool)
    arms[ranking[state.alive[ranking]][:size]] = True
    return arms


def is_stop_in_sight(state: State) -> bool:
    """Whether the confidence is growing faster than the horizon is being spent."""
    return state.may_stop and state.verdict.confidence >= state.spent / state.horizon
