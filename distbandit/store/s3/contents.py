"""What a store holds of a folder.

At rest, that is its files under their own names. While it is written, and after its writer is lost, it is what
`_live/manifest.json` lists: each file as a row of objects, which are written before the manifest that names them.
"""

import io
import json
import re
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from distbandit.errors import InputError
from distbandit.store.folder import LOG, Folder
from distbandit.store.s3.bucket import AT_ONCE, Bucket, Missing

LIVE, FIGURES = "_live/", "figures/"
MANIFEST = f"{LIVE}manifest.json"
LEASE = 12.0  # Seconds after which a writer that has not rewritten the manifest counts as lost.


class Stored(NamedTuple):
    """A file. Each series of its objects has a stem, a count, and the file's size at its end."""

    series: list[tuple[str, int, int]]
    totals: dict[str, float] | None = None  # Of a journal's metrics, so that they can be shown without its lines.

    @property
    def size(self) -> int:
        return self.series[-1][2]

    @property
    def keys(self) -> list[str]:
        return [part(stem, number) for stem, count, _ in self.series for number in range(count)]


def part(stem: str, number: int) -> str:
    return f"{stem}.{number}" if number else stem


def grows(name: str) -> bool:
    """Whether a file only ever gains whole lines, so that its new lines can be sent alone."""
    return name.endswith(".journal") or name == LOG


def is_ours(name: str) -> bool:
    """Whether a file is copied. Hidden ones are not, and no name from a store may lead out of the folder."""
    return bool(re.fullmatch(rf"({FIGURES})?[^./\\:][^/\\:]*", name))


class Contents(NamedTuple):
    """The files, and if there is a manifest: its tag and age, who wrote it, and the local copies that may be ahead."""

    files: dict[str, Stored]
    tag: str | None = None
    age: float = LEASE
    writer: str = ""
    copies: tuple[str, ...] = ()


def look(bucket: Bucket) -> Contents:
    with suppress(Missing):
        content, tag, age = bucket.get(MANIFEST)
        try:
            said = json.loads(content)
            listed, totals = said["files"].items(), said.get("totals", {})
            files = {name: Stored(series, totals.get(name)) for name, (series,) in listed if is_ours(name)}
            return Contents(files, tag, age, said["writer"], tuple(filter(str.isalnum, said["copies"])))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{bucket.address}/{MANIFEST} is damaged: {error!r}.") from None
    sizes = bucket.sizes()
    if "run.json" not in sizes and sizes.keys() - {LIVE}:
        raise InputError(f"{bucket.address} holds other things, and is not a results folder: it has no run.json.")
    sizes |= bucket.sizes(FIGURES) if FIGURES in sizes else {}
    return Contents({name: Stored([(name, 1, size)]) for name, size in sizes.items() if is_ours(name)})


def runs_in_store(bucket: Bucket) -> list[str]:
    """List the addresses of the results folders that an address is or holds."""

    def is_a_run(names: Collection[str]) -> bool:
        return "run.json" in names or LIVE in names

    def inside(folder: str) -> list[str]:
        return [name.removeprefix(folder) for name in bucket.sizes(folder)]

    if is_a_run(names := bucket.sizes()):
        return [bucket.address]
    return [f"{bucket.address}/{name[:-1]}" for name in names if name.endswith("/") and is_a_run(inside(name))]


def download(bucket: Bucket, files: dict[str, Stored], folder: Folder) -> None:
    """The files that grow come last, since a writer soon deletes the tables that it has replaced."""

    def fetch(key: str) -> bytes:
        bucket.download(key, buffer := io.BytesIO())
        return buffer.getvalue()

    for name in sorted(files, key=lambda name: (grows(name), files[name].size)):
        (folder.path / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder.path / name).open("wb") as file, ThreadPoolExecutor(AT_ONCE) as threads:
            for stem, count, end in files[name].series:
                bucket.download(stem, file)
                for first in range(1, count, AT_ONCE):
                    file.writelines(threads.map(fetch, [part(stem, n) for n in range(first, count)[:AT_ONCE]]))
                if grows(name):  # A series' last object may have been sent again, with more lines.
                    file.truncate(file.seek(end))
