"""The one order in which every arm meets the cases. They are sorted by their *lots*, which are random numbers."""

import numpy as np
from numpy.typing import ArrayLike

from distbandit.beliefs.arrays import Ints
from distbandit.policies import streams

SEED_BITS, REPEAT_BITS = 20, 10  # Enough for the limits on cases and repeats. A pull's seed has 31.


def lots_by_row(seed: int, cases: int) -> Ints:
    """Draw a lot for each row, as a recorded test set does, and as format 2 did."""
    # NumPy keeps a bit generator's raw stream the same in every version, which it does not promise of a shuffle.
    return (np.random.PCG64(streams.key(seed, "cases")).random_raw(cases) >> np.uint64(1)).astype(np.int64)


class Order:
    """Indexes go round the rows of the first layer in the order of their lots, and then round those of the next."""

    def __init__(self, lots: Ints, added_at: tuple[int, ...], repeats: int) -> None:
        self._lots, self._repeats = lots, repeats
        self._first, self._end = np.array([0, *added_at]), np.array([*added_at, len(lots)])
        spans = zip(self._first, self._end, strict=True)
        self._rows = np.concatenate([start + np.argsort(lots[start:stop], kind="stable") for start, stop in spans])

    def at(self, indexes: ArrayLike) -> tuple[Ints, Ints]:
        """Give the row of each pull, and which repeat of it that is."""
        indexes = np.asarray(indexes, np.int64)
        layer = np.searchsorted(self._first * self._repeats, indexes, "right") - 1
        repeats, places = np.divmod(indexes - self._first[layer] * self._repeats, (self._end - self._first)[layer])
        return self._rows[self._first[layer] + places], repeats

    def indexes(self, rows: Ints, repeats: Ints) -> Ints:
        """Undo `at`."""
        layer = np.searchsorted(self._first, rows, "right") - 1
        first, size = self._first[layer], (self._end - self._first)[layer]
        indexes: Ints = first * (self._repeats - 1) + repeats * size + np.argsort(self._rows)[rows]
        return indexes

    def merged(self) -> Ints:
        """Give lots that put the cases of all layers in the order in which arms meet them."""
        if len(self._first) == 1:
            return self._lots
        shares = np.concatenate([(np.arange(size) + 0.5) / size for size in self._end - self._first])
        lots: Ints = (shares[np.argsort(self._rows)] * 2.0**63).astype(np.int64)
        return lots

    def streams(self) -> Ints:
        """Number each row's first random stream by its lot, so that other cases seldom move it. No two are alike."""
        rising, nth = np.argsort(self._lots, kind="stable"), np.arange(len(self._lots))
        numbers = np.maximum.accumulate((self._lots[rising] >> (63 - SEED_BITS)) - nth) + nth
        found: Ints = numbers[np.argsort(rising)] << REPEAT_BITS
        return found
