"""The right to write a folder in a store.

Each write of the manifest names the one that it replaces, and the store refuses it otherwise. So a write is at once
a commit, a sign of life, and the test that no other writer has taken over.
"""

import json
import logging
import threading
import time
from uuid import uuid4

from distbandit.errors import RunError
from distbandit.store.folder import PROGRESS, in_use
from distbandit.store.s3.bucket import Bucket, Changed, Missing
from distbandit.store.s3.conditions import find_conditions
from distbandit.store.s3.contents import LEASE, LIVE, MANIFEST, Contents, Stored, look

log = logging.getLogger("distbandit")


class TakenOver(RunError):
    """Another process writes the folder now."""


def wait_out(bucket: Bucket, found: Contents) -> None:
    """Return when the last writer has been silent for a whole lease."""
    if (left := LEASE - max(found.age, 0)) > 0:
        log.info(
            "%s was written to just now. Waiting up to %.0f s to see that its writer is gone.", bucket.address, left
        )
    deadline = time.monotonic() + left
    while time.monotonic() < deadline:
        time.sleep(1)
        if look(bucket).tag != found.tag:
            raise in_use(bucket.address)


class Lease:
    """Taken as it is made. `files` is what the store is known to hold."""

    def __init__(self, bucket: Bucket, found: Contents) -> None:
        self._conditions = find_conditions(bucket)
        self._bucket, self._tag, self._writer = bucket, found.tag, uuid4().hex
        self.files = {name: stored for name, stored in found.files.items() if name != PROGRESS}
        self.copies = list(found.copies)
        self._written_at, self._lock = 0.0, threading.Lock()
        try:
            self.commit()
        except TakenOver:
            raise in_use(bucket.address) from None

    def _manifest(self, files: dict[str, Stored]) -> bytes:
        said = {
            "writer": self._writer,
            "copies": self.copies,
            "write": uuid4().hex,
            "files": {name: [stored.series] for name, stored in files.items()},
            "totals": {name: stored.totals for name, stored in files.items() if stored.totals is not None},
        }
        return json.dumps(said).encode()

    def commit(self, files: dict[str, Stored] | None = None) -> None:
        with self._lock:
            if files is not None:
                del self.copies[1:]  # Other local copies are out of date from here on.
            files = self.files if files is None else files
            self._write(self._manifest(files))
            self.files, self._written_at = files, time.monotonic()

    def _write(self, manifest: bytes) -> None:
        """A refusal is no takeover if the manifest is still this writer's, as it is after a reply was lost."""
        for attempts_left in reversed(range(5)):
            try:
                self._tag = self._conditions.swap(self._bucket, MANIFEST, manifest, self._tag)
                return
            except (Changed, Missing):
                if (found := look(self._bucket)).writer != self._writer:
                    raise TakenOver(
                        f"another process has taken {self._bucket.address} over, so this one stops."
                    ) from None
                self._tag = found.tag
                if not attempts_left:
                    raise

    def renew(self, every: float) -> None:
        if time.monotonic() - self._written_at >= every:
            self.commit()

    def publish(self) -> None:
        """Put each file under its own name."""
        for name, stored in self.files.items():
            if stored.keys != [name]:
                self.commit()
                self._bucket.copy(stored.keys[0], name)
        self.commit()

    def release(self) -> None:
        """Leave the folder at rest. The manifest stays for as long as it hides a file that is out of date."""
        passing = {name for name in self._bucket.sizes() if name.endswith(".journal") or name == PROGRESS}
        self._bucket.delete(passing - self.files.keys())
        spent = [key for key in self._bucket.sizes(LIVE, deep=True) if key != MANIFEST]
        self.commit()
        self._bucket.delete([MANIFEST])
        self._bucket.delete(spent)
