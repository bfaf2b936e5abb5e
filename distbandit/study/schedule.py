"""Cutting what remains of a study into tasks of about equal length."""

from collections import deque
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from distbandit.study.replication import Setting

TASK_SECONDS = 0.5


class Schedule:
    """Takes the settings in turn, so that an unfinished study has something of each."""

    def __init__(self, settings: list[Setting], replications: int, recorded: Iterable[pa.Table]) -> None:
        places = {setting.key: place for place, setting in enumerate(settings)}
        self._due = np.ones((len(settings), replications), bool)
        for block in recorded:
            keys = zip(*(block[name].to_pylist() for name in ("instance", "policy", "horizon")), strict=True)
            self._due[[places[key] for key in keys], block["replication"].to_numpy()] = False
        self.done = int(self._due.size - self._due.sum())
        self._turns = deque(np.flatnonzero(self._due.any(axis=1)).tolist())
        self._sizes = [1] * len(settings)

    def __bool__(self) -> bool:
        return bool(self._turns)

    def take(self) -> tuple[int, list[int]]:
        """Give a setting's place, and some of its replications."""
        place = self._turns.popleft()
        due, size = np.flatnonzero(self._due[place]), self._sizes[place]
        self._due[place, due[:size]] = False
        if len(due) > size:
            self._turns.append(place)
        return place, due[:size].tolist()

    def finish(self, place: int, replications: int, seconds: float) -> None:
        self.done += replications
        self._sizes[place] = int(np.clip(TASK_SECONDS * replications / max(seconds, 1e-6), 1, 10_000))
