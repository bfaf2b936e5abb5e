"""Sharing a batch by how far each arm lags behind the count that it should have, as a test set calls for."""

import numpy as np

from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.compiled import compiled
from distbandit.policies.base import State
from distbandit.policies.field import field
from distbandit.policies.schedules import growth

STEEP, FLAT = 0.5, 0.3
"""An arm's count follows its doubt to this power: where the run may stop early, and where it may not."""
IGNORED, IGNORED_EACH = 0.6, 0.1
"""Of the doubt that a stop allows, the most that the arms which get no pulls may hold: together, and each."""
MARGIN = 1.1  # Times the evidence that a bounded stop needs.
LAST = 1e-20  # The pace of an arm that is pulled only when no other can be.


def race(state: State, size: int, counts: Ints, room: Ints) -> Ints:
    """Keep the contenders abreast, and give each other arm a count that follows its doubt."""
    verdict, room = state.verdict, np.where(state.alive, room, 0)
    pace = _pace(state) * np.where(field(state, least=2), 1, LAST)
    if verdict.shortfall is not None:
        needed = _to_prove(state, size, counts, verdict.shortfall)
        pace, room = needed + LAST, np.clip(np.ceil(needed) - counts, 0, room).astype(np.int64)
    elif verdict.confidence_needed:
        room = np.where(_in_the_running(state, 1 - verdict.confidence_needed), room, 0)
    return _level_up(state, size, counts, room, pace)


def settle(state: State, size: int, given: Ints) -> Ints | None:
    """Bring arms to the pulls that the verdict needs, beyond those `given`. Give None if it does not say.

    A run that may stop takes no more than that, until its last batch.
    """
    is_last = state.batch + 1 >= state.batches
    most = state.horizon if is_last and state.may_stop else 1 + 2 * growth(size, state.spent)
    if (needed := state.verdict.pulls_needed(most)) is None:
        return None
    counts, room = state.cases or ((state.pulls * state.heard).astype(np.int64), given + size)
    counts, room = counts + given, np.where(state.alive, room - given, 0)
    if state.may_stop and not (is_last or state.batch_size):
        room = np.clip(np.ceil(needed) - counts, 0, room).astype(np.int64)
    return _level_up(state, size, counts, room, needed + LAST)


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


def _to_prove(state: State, size: int, counts: Ints, shortfall: Floats) -> Floats:
    """Give the count at which each arm would be ruled out. The leader has to meet all those cases too."""
    leader = state.verdict.chosen[0]
    times = np.minimum(MARGIN * shortfall, 1 + 2 * growth(size, state.spent)) if size < state.left else state.horizon
    needed = np.where(shortfall > 1, np.maximum(np.minimum(counts, counts[leader]), 1.0) * times, 0)
    needed[leader] = needed.max()
    return needed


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
