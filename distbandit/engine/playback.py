"""The pulls of a recorded test set, which are looked up rather than made."""

from collections.abc import Iterable, Iterator

import numpy as np

from distbandit.beliefs.cells import FAILED
from distbandit.core.prepared import PreparedJob
from distbandit.runs.recorder import Finished


def play_back(prepared: PreparedJob, windows: Iterable[list[int]]) -> Iterator[Finished]:
    assert prepared.instance
    for tickets in windows:
        indexes, arms = np.divmod(np.array(tickets, np.int64), len(prepared.arms))
        rewards = prepared.instance.look_up(arms, prepared.rows_of(indexes))
        for some, error in ((rewards > FAILED, None), (rewards == FAILED, "the table has no reward for this cell.")):
            if some.any():
                found = [None] * int(some.sum()) if error else rewards[some].tolist()
                yield Finished(arms[some].tolist(), indexes[some].tolist(), found, 1, None, error, None)
