"""The splits that were handed out for a batch and then planned anew. The user may have sent any of them."""

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.core.batch import Batch
from distbandit.runs.ledger import Ledger

MOST = 20  # For one batch.


def remember(ledger: Ledger, number: int, asked: Ints) -> None:
    kept = ledger.notes.setdefault("splits", {}).setdefault(str(number), [])
    kept[:] = [*(split for split in kept if split != asked.tolist()), asked.tolist()][-MOST:]


def nearest(ledger: Ledger, batch: Batch, made: Floats) -> Ints:
    """Give the split that the pulls `made` have most likely followed."""
    earlier = ledger.notes.get("splits", {}).get(str(batch.number), [])
    splits = [batch.asked, *(np.pad(split, (0, len(made) - len(split))) for split in earlier)]
    return min(splits, key=lambda split: np.abs(split - made).sum())
