"""The files of a log: one path, a pattern with `*`, or a list of either."""

import glob
import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo, TypeAdapter, ValidationInfo

from distbandit import File, InputError

FILE = TypeAdapter(File)
EXTENSION = re.compile(r"(?<=[^/])(\.[a-z]+)?(\.gz)?$", re.IGNORECASE)  # Not the .1 of gpt-4.1.


def _fixed_part(pattern: Path) -> Path:
    return next(folder for folder in pattern.parents if folder.exists())


def _matches(path: Path) -> list[Path]:
    if "*" not in str(path) or path.exists():
        return [path]
    folder = _fixed_part(path)
    pattern = re.sub(r"[?\[]", r"[\g<0>]", str(path.relative_to(folder)))
    found = {folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)}
    return sorted(filter(Path.is_file, found))


def named(paths: Path | list[Path]) -> dict[Path, str]:
    """Give each file its name without the extension, after any folders that a pattern stands for."""
    names: dict[Path, str] = {}
    for path in paths if isinstance(paths, list) else [paths]:
        if not (files := _matches(path)):
            raise InputError(f"no file matches {path} (a relative path starts at the job file's folder)")
        for file in files:
            names.setdefault(file, EXTENSION.sub("", file.relative_to(_fixed_part(path)).as_posix(), count=1))
    by_name: dict[str, list[Path]] = {}
    for file, name in names.items():
        by_name.setdefault(name, []).append(file)
    for files in by_name.values():
        if len(files) > 1:
            common = os.path.commonpath(files)
            names |= {file: file.relative_to(common).as_posix() for file in files}
    return names


def _resolved(given: Any, info: ValidationInfo) -> Path:
    if not isinstance(given, str | Path) or "*" not in str(given):
        return FILE.validate_python(given, context=info.context)
    return Path(os.path.abspath(FILE.validate_python(".", context=info.context) / Path(given).expanduser()))


def _read(given: Any, info: ValidationInfo) -> Path | list[Path]:
    paths = [_resolved(each, info) for each in given] if isinstance(given, list | tuple) else _resolved(given, info)
    if not named(paths):
        raise ValueError("the list has no files")
    return paths


def _write(path: Path | list[Path], info: SerializationInfo) -> Any:
    """Every match is written as a `File`, so that it travels. The pattern then moves to where they did."""
    if isinstance(path, list):
        return [_write(each, info) for each in path]
    files = _matches(path) or [path]
    first, *_ = [FILE.dump_python(file, context=info.context) for file in files]
    own, pattern = (str(each.relative_to(_fixed_part(path))) for each in (files[0], path))
    return first.removesuffix(own) + pattern if first.endswith(own) else first


Files = Annotated[Path | list[Path], PlainValidator(_read, Path | list[Path]), PlainSerializer(_write)]
