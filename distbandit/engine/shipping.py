"""Packing the files that a job names, for machines that share no disk with this one."""

import io
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

from distbandit import limits
from distbandit.errors import InputError
from distbandit.reading.blocks import Options
from distbandit.spec.options import dump

NOT_SHIPPED = ("pyvenv.cfg", "conda-meta", "run.json")
"""A folder that holds one of these is an environment or a results folder."""


def named_files(options: Options) -> list[Path]:
    paths: list[Path] = []
    dump(options, paths.append, secrets=True)
    return paths


def mirrored(path: Path) -> str:
    """Give a file's place in an archive: its whole path, so that files keep their bearings to each other."""
    return Path(*path.parts[1:]).as_posix()


def _walk(path: Path) -> Iterator[Path]:
    yield path
    for top, folders, files in os.walk(path):
        folders[:] = [
            name
            for name in folders
            if not name.startswith(".")
            and name not in ("__pycache__", "node_modules")
            and not any(Path(top, name, mark).exists() for mark in NOT_SHIPPED)
        ]
        yield from (file for name in files if not name.startswith(".") and (file := Path(top, name)).is_file())


def pack(paths: list[Path]) -> bytes:
    """Zip files and folders, without what is hidden in the folders (such as `.env` and `.git`)."""
    buffer, size, packed = io.BytesIO(), 0, set()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for path in paths:
            for file in _walk(path):
                if file not in packed:
                    packed.add(file)
                    if (size := size + file.stat().st_size) > limits.SHIPPED_BYTES:
                        raise InputError(
                            f"{path}: more than {limits.SHIPPED_BYTES // 2**20} MB would be sent to the cluster. Give"
                            " the oracle a folder of its own, and let it fetch large files itself."
                        )
                    archive.write(file, mirrored(file))
    return buffer.getvalue()


def unpack(archive: bytes, root: Path) -> None:
    """Unzip, and keep programs executable."""
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        for member in files.infolist():
            os.chmod(files.extract(member, root), member.external_attr >> 16 & 0o777 | 0o600)
