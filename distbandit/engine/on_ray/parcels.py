"""A parcel's way to a job on the head, through the store in the head's memory that Ray has for packages.

The job does not name it as a package, so no node unpacks it on its disk, and no listing shows what it holds.
"""

import os
from typing import NamedTuple, Self
from uuid import uuid4

from distbandit.engine.on_ray.dashboard import Dashboard
from distbandit.errors import RunError

VARIABLE = "DISTBANDIT_PARCEL"  # It holds the label, in the job's environment.
PART = 32 * 2**20  # Bytes. The dashboard takes 100 MB in one request.


class Parcel(NamedTuple):
    """It goes by a label, which ends with the number of its parts."""

    label: str

    @classmethod
    def send(cls, dashboard: Dashboard, content: bytes) -> Self:
        starts = range(0, len(content), PART)
        parcel = cls(f"distbandit-{uuid4().hex}-{len(starts)}")
        for name, start in zip(parcel._parts, starts, strict=True):
            parcel.is_waiting(dashboard)
            dashboard.ask("PUT", f"/api/packages/gcs/{name}", content[start : start + PART])
        return parcel

    @property
    def _parts(self) -> list[str]:
        return [f"{self.label}-{part}.zip" for part in range(int(self.label.rpartition("-")[2]))]

    def is_waiting(self, dashboard: Dashboard) -> bool:
        """Ray deletes a package ten minutes after it was last asked about, and keeps for ever one that never was."""
        return 200 in [
            dashboard.ask("GET", f"/api/packages/gcs/{name}", also=[404]).status_code for name in self._parts
        ]

    def erase(self, dashboard: Dashboard) -> None:
        for name in self._parts:
            dashboard.ask("PUT", f"/api/packages/gcs/{name}")

    @classmethod
    def of_this_job(cls) -> Self | None:
        return cls(os.environ[VARIABLE]) if VARIABLE in os.environ else None

    def take(self) -> bytes:
        """Read it on the head, and delete it."""
        from ray.experimental.internal_kv import _internal_kv_del, _internal_kv_get

        parts = []
        for name in self._parts:
            parts.append(_internal_kv_get(f"gcs://{name}"))
            _internal_kv_del(f"gcs://{name}")
        if not all(parts):
            raise RunError("the job took so long to start that Ray has dropped its files. Submit it again.")
        return b"".join(parts)
