"""A job's `reuse`. What it names may be gone by the time that a run is resumed, so nothing is opened here."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, ValidationInfo

from distbandit.reading.blocks import Options
from distbandit.spec.options import absolute_path, plain_data, relocated

Earlier = str | dict[str, Any]
"""A results folder, a folder of them, an address or a table's path. Or a table with the replay worker's options."""


def runs_in(folder: Path) -> list[Path]:
    """List the results folders that a folder is or holds."""
    if (folder / "run.json").exists():
        return [folder]
    return sorted(file.parent for file in folder.glob("*/run.json"))


def _read(value: Any, info: ValidationInfo) -> list[Earlier]:
    def absolute(place: Any) -> str:
        if not isinstance(place, str | os.PathLike) or not (text := str(os.fspath(place))).strip():
            raise ValueError("expected a results folder, a table, or a list of them")
        return text if re.match(r"\w{2,}://", text) else absolute_path(Path(text), info)

    def table(given: Mapping[Any, Any]) -> dict[str, Any]:
        options = {str(key).lower(): each for key, each in given.items() if str(key).lower() != "name"}
        if not (paths := options.pop("path", None) or options.pop("table", None)):
            raise ValueError("a table of known cells needs its `path`, and takes the options of the replay worker")
        return {"path": list(map(absolute, _listed(paths))), **plain_data(options)}

    return [table(each) if isinstance(each, Mapping) else absolute(each) for each in _listed(value)]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _write(entries: list[Earlier], info: SerializationInfo) -> list[Earlier]:
    """Name each folder and file by itself, so that they travel with the job."""

    def files(place: str) -> list[str]:
        paths = map(Path, sorted(glob.glob(place, recursive=True))) if "*" in place else [Path(place)]
        found = [each for path in paths for each in (runs_in(path) if path.is_dir() else [path]) if each.exists()]
        return [relocated(path, info) for path in found] or [place]

    if not (info.context or {}).get("secrets"):
        return entries
    written: list[Earlier] = []
    for each in entries:
        if isinstance(each, str):
            written += files(each)
        else:
            written.append(each | {"path": [file for place in each["path"] for file in files(place)]})
    return written


Reuse = Annotated[list[Earlier], PlainValidator(_read, Earlier | list[Earlier]), PlainSerializer(_write)]


class Reusing(Options):
    """The same as an argument or a flag, whose paths start at the working folder."""

    reuse: Reuse
