"""Finding users' code: by entry point, by file and by module."""

import ast
import importlib
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, reduce
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from distbandit.errors import unknown
from distbandit.policies.streams import key

_folders: set[str] = set()
_loaded: dict[str, int] = {}  # By file, a hash of what it held when a target last drew on it.


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """List the workers or the policies of every installed package, by name."""
    return {point.name.lower(): point for point in entry_points(group=f"distbandit.{group}")}


def plugin(group: str, kind: str, name: str) -> Any:
    """Load an installed worker or policy."""
    points = installed(group)
    point = points.get(name.lower()) or points.get(name.lower().replace("_", "-"))
    if point is None:
        raise ValueError(unknown(kind, name, sorted(points)))
    try:
        return point.load()
    except Exception as error:
        raise ValueError(f'the {kind} "{name}" ({point.value}) failed to load: {error!r}') from error


def load_target(target: str, folder: Path) -> Any:
    """Load `file.py:name` or `package.module:name`, with the modules in `folder` importable."""
    source, _, name = target.rpartition(":")
    _look_in(folder)
    _forget_edited(folder, source)
    module = _run_file(folder / source) if source.endswith(".py") else importlib.import_module(source)
    return reduce(getattr, name.split("."), module)


def with_neighbours(file: Path) -> list[Path]:
    """List a Python file and the files beside it that it imports, directly or not."""
    files = [file]
    for each in files:
        for node in ast.walk(ast.parse(each.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]
                beside = {file.with_name(f"{name}.py") for name in names}
                files += sorted(path for path in beside if path.is_file() and path not in files)
    return files


def imported_files(file: Path) -> list[Path]:
    """List a file and, if it is Python, all that it imports from its own folder, its package and those beside that."""
    files = [file]
    top = next(folder for folder in file.parents if not (folder / "__init__.py").exists() or folder == folder.parent)
    for each in files:
        if each.suffix != ".py":
            continue
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(each.read_bytes())):
                for path in _modules(node, [file.parent, top], each):
                    found = (path.with_name(f"{path.name}.py"), path / "__init__.py")
                    files += [module for module in found if module.is_file() and module not in files]
    return files


def _modules(node: ast.AST, folders: list[Path], importer: Path) -> Iterator[Path]:
    """Give where the modules of an import may be, with the packages that hold them."""
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return
    for alias in node.names:
        name = [*filter(None, (getattr(node, "module", None) or "").split(".")), *alias.name.split(".")]
        roots = [*folders, *(folder.parent for folder in importer.parents if folder.name == name[0])]
        if level := getattr(node, "level", 0):
            roots = list(importer.parents[level - 1 : level])
        yield from (root.joinpath(*name[:end]) for root in roots for end in range(1, len(name) + 1))


def _forget_edited(folder: Path, source: str) -> None:
    """Have a target's modules imported again if one was edited since it was last loaded, as from a notebook."""
    stem = source.replace(".", "/")
    starts = [folder / source] if source.endswith(".py") else [folder / f"{stem}.py", folder / stem / "__init__.py"]
    files = [file for start in starts if start.is_file() for file in imported_files(start)]
    now = {str(file): hash(file.read_bytes()) for file in files}
    if any(_loaded.get(file, content) != content for file, content in now.items()):
        for name, module in list(sys.modules.items()):
            if getattr(module, "__dict__", {}).get("__file__") in now and name != "__main__":
                del sys.modules[name]
    _loaded.update(now)


def pickle_whole(files: Iterable[Path]) -> None:
    """Have the modules that were imported from these files pickled whole, for nodes that cannot import them."""
    for file in files:
        if getattr(module := sys.modules.get(file.stem), "__file__", None) == str(file):
            cloudpickle.register_pickle_by_value(module)


def _look_in(folder: Path) -> None:
    """Put a folder first on the import path. A module of another job's folder gives way to one of the same name."""
    for name, module in list(sys.modules.items()):
        home = Path(getattr(module, "__dict__", {}).get("__file__") or "").parent
        if str(home) in _folders and home != folder and (folder / f"{name}.py").exists():
            del sys.modules[name]
    _folders.add(str(folder))
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    importlib.invalidate_caches()


def _run_file(path: Path) -> ModuleType:
    """Run a file under a name that no other module has. Its classes are pickled whole, for other nodes."""
    module = ModuleType(f"{path.stem.replace('.', '_')}_{key(str(path)):x}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    cloudpickle.register_pickle_by_value(module)
    return module
