"""Sharing a batch by how far each arm lags behind the count that it should have, as a test set calls for."""

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.policies.base import State
from distbandit.policies.schedules import most_growth
from distbandit.policies.shortlist import shortlist

# These were chosen with the matrices of benchmarks/cases.py in view. benchmarks/unkind.py checks them on fresh ones.
STEEP, FLAT = 0.5, 0.3
"""An arm's count follows its doubt to this power: where the run may stop early, and where it may not."""
IGNORED, IGNORED_EACH = 0.6, 0.1
"""Of the doubt that a stop allows, the most that the arms which get no pulls may hold: together, and each."""
LAST_BATCH_MARGIN = 2.0
"""In a test set's last batch, an arm gets this many times the cases that it needs, so few runs just miss their stop."""
LAST = 1e-20  # The pace of an arm that is pulled only when no other can be.


def race(state: State, size: int, counts: Ints, room: Ints) -> Ints:
    """Keep the contenders for best at one count, and give each other arm a count that follows its doubt."""
    needed, room = state.verdict.confidence_needed, np.where(state.alive, room, 0)
    if needed:
        room = np.where(_in_the_running(state, 1 - needed), room, 0)
    return _level_up(state, size, counts, room, _pace(state) * np.where(shortlist(state, least=2), 1, LAST))


def settle(state: State, size: int, given: Ints) -> Ints:
    """Bring arms toward the pulls that the verdict needs, beyond those `given`.

    A run that may stop takes no more than that, unless the batch has a set size or is the last.
    """
    needed = state.verdict.pulls_needed(most_growth(size, state))
    counts, room = state.cases or ((state.pulls * state.heard).astype(np.int64), given + size)
    counts, room = counts + given, np.where(state.alive, room - given, 0)
    wanted = np.clip(np.ceil(needed) - counts, 0, room).astype(np.int64)
    if wanted.sum() > size:
        if state.spent + size <= state.horizon / 2:
            return state.split(size, wanted)
        # The pulls may not last for every doubt, so the cheap ones come first.
        return _level_up(state, size, np.zeros_like(counts), wanted, np.ones(len(counts)))
    if state.may_stop and not state.batch_size:
        if state.batch + 1 < state.batches:
            return wanted
        with_margin = np.clip(np.ceil(LAST_BATCH_MARGIN * needed) - counts, 0, room).astype(np.int64)
        room = np.where(wanted > 0, room, with_margin if state.cases else 0)
    return wanted + _level_up(state, size - int(wanted.sum()), counts + wanted, room - wanted, needed + LAST)


def within(state: State, pulls: Ints, counts: Ints, room: Ints) -> Ints:
    """Hold any policy's batch to the cases that are left. What an arm cannot take goes to the likeliest others."""
    kept = np.minimum(pulls, room)
    size = state.batch_size or int(pulls.sum())
    return kept + _level_up(state, size - int(kept.sum()), counts + kept, room - kept, _pace(state))


def _pace(state: State) -> Floats:
    """The leader gains nothing from cases that its nearest rival has not met, so the two have one pace."""
    doubt = state.verdict.doubt + LAST
    pace: Floats = (doubt / doubt.max()) ** (STEEP if state.may_stop else FLAT)
    pace[state.verdict.chosen] = 1
    return pace


def _in_the_running(state: State, error: float) -> Bools:
    """Leave out the arms that hold the least doubt. The one that holds the most is always in."""
    doubt = state.verdict.doubt
    rising, behind = np.argsort(doubt, kind="stable"), np.empty(len(doubt))
    behind[rising] = np.cumsum(doubt[rising])
    running: Bools = (behind > IGNORED * error) | (doubt >= min(doubt.max(), IGNORED_EACH * error))
    running[state.verdict.chosen] = True
    return running


def _level_up(state: State, size: int, counts: Ints, room: Ints, pace: Floats) -> Ints:
    """Give `size` pulls, or all that there is `room` for, to the arms whose counts lag most behind their pace."""
    if size <= 0:
        return np.zeros_like(room)
    if size >= room.sum():
        return room
    return np.minimum(state.split(size, _lags(size, counts, room, pace)), room)


@compiled
def _lags(size: int, counts: Ints, room: Ints, pace: Floats) -> Floats:
    low, high = -30.0, 250.0  # The logarithm of the count that goes with a pace of 1.
    for _ in range(60):
        middle = (low + high) / 2
        enough = np.minimum(np.maximum(np.exp(middle) * pace - counts, 0), room).sum() >= size
        low, high = (low, middle) if enough else (middle, high)
    lags: Floats = np.minimum(np.maximum(np.exp(high) * pace - counts, 0), room)
    return lags
