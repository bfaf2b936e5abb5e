"""Planning a batch while earlier ones are still open.

Slow pulls are often the bad ones, so the results that have arrived are biased. They may steer a split, but nothing
that cannot be undone: no arm is dropped for them, and the run stops only once every batch is closed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch


class Room(NamedTuple):
    """What the engine can take on."""

    slots: int  # The pulls that keep it busy.
    stalled: Bools  # The arms whose calls are refused, or fail, for now.


def plan(bandit: Bandit, opened: Sequence[Batch], room: Room) -> Batch | None:
    """Plan the batch that follows those `opened`. Give None if the run is over, or has to wait for them."""
    if not opened:
        return _filling(bandit, room.slots)
    expected = bandit.expecting(opened)
    if _lacks_a_price(expected, opened, room) or (room.stalled.any() and not _has_batches_to_spare(expected)):
        return None
    if (batch := _filling(expected, room.slots)) is None:
        return None
    alive = bandit.alive & opened[-1].kept if bandit.rules.seeks_best else bandit.alive
    if np.count_nonzero(batch.kept & alive) == 1 < np.count_nonzero(alive):  # It would get all that remains.
        return None
    asked = np.where(room.stalled, 0, batch.asked)
    return Batch.planned(batch.number, asked, alive, opened[-1].kept) if asked.any() else None


def _filling(bandit: Bandit, slots: int) -> Batch | None:
    """Enlarge a batch to the slots, unless the job or the policy sets its size, or it is to find the prices."""
    batch, rules = bandit.plan(), bandit.rules
    is_free = bandit.takes_a_size and not rules.batch_size
    if batch and batch.asked.sum() < slots and is_free and (not bandit.budget or bandit.budget.is_known):
        return bandit.plan(slots) or batch
    return batch


def _lacks_a_price(expected: Bandit, opened: Sequence[Batch], room: Room) -> bool:
    """Whether a budget cannot count some of the pending pulls."""
    if not (budget := expected.budget):
        return False
    is_pending = np.any([batch.pending > 0 for batch in opened], axis=0) & expected.alive & ~room.stalled
    return not budget.is_known or bool((is_pending & (budget.pulls == 0)).any())


def _has_batches_to_spare(expected: Bandit) -> bool:
    """Stalled arms may come back, so half of the batches, the pulls and the budget are kept for them."""
    state, budget = expected.state, expected.budget
    if budget and budget.left < budget.amount / 2:
        return False
    return state.batch < state.batches / 2 and state.spent < state.horizon / 2
