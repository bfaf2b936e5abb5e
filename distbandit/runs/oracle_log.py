"""`oracle.log`: what an oracle has printed and logged, line by line, with the pull that it was making."""

from collections.abc import Callable
from datetime import UTC, datetime

from distbandit import limits
from distbandit.errors import CONTROL
from distbandit.store.folder import LOG, Folder

FULL = f"{LOG} has reached its limit of {limits.LOG_BYTES // 2**20} MB, so further prints are not kept."
LAST_LINE = f"{FULL}\n".encode()


class OracleLog:
    """The file is made with its first line, and goes on after a resume."""

    def __init__(self, folder: Folder, note: Callable[[str], None]) -> None:
        self._path, self._note = folder.path / LOG, note
        kept = self._path.read_bytes() if self._path.exists() else b""
        self._room = 0 if kept.endswith(LAST_LINE) else limits.LOG_BYTES - len(LAST_LINE) - len(kept)

    def write(self, source: str, text: str) -> None:
        if self._room <= 0:
            return
        start = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {' '.join(source.split())}: "
        lines = text.replace("\r", "").split("\n")
        content = CONTROL.sub("\ufffd", "".join(f"{start}{line}\n" for line in lines if line.strip()))
        encoded = content.encode(errors="replace")
        if len(encoded) >= self._room:
            encoded, self._room = encoded[: encoded.rfind(b"\n", 0, self._room) + 1] + LAST_LINE, 0
            self._note(FULL)
        with self._path.open("ab") as file:
            self._room -= file.write(encoded)
