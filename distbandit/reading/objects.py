"""Users' Python objects, in words and as digests that are the same in every process."""

import dataclasses
import enum
import hashlib
import inspect
import re
import sysconfig
from pathlib import PurePath
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from distbandit.reading.code_digest import PLAIN, code_digest

DEEPEST, MOST_ITEMS = 4, 20
LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), sysconfig.get_path("platlib"))


def in_words(value: Any, depth: int = 0) -> str:
    """Write a value on one line, much as it was typed, and with no address in memory."""
    if isinstance(value, np.generic | PurePath | enum.Enum):
        return str(value)
    if inspect.isclass(value) or inspect.isroutine(value) or inspect.ismodule(value):
        return str(getattr(value, "__name__", type(value).__name__)).strip("<>")
    if type(value) in (dict, list, tuple, set, frozenset):
        return _container_in_words(value, depth) if depth < DEEPEST else "..."
    if isinstance(shape := getattr(value, "shape", None), tuple) and np.prod(shape) > MOST_ITEMS:
        return f"{type(value).__name__}({' x '.join(map(str, shape))})"
    try:
        written = repr(value)
    except Exception:
        written = object.__repr__(value)
    if dataclasses.is_dataclass(value):
        shown = {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.repr}
    elif written == object.__repr__(value):
        shown = {name: each for name, each in getattr(value, "__dict__", {}).items() if not name.startswith("_")}
    else:
        return " ".join(re.sub(r" at 0x[0-9a-fA-F]+", "", written).split())
    fields = [f"{name}={in_words(each, depth + 1)}" for name, each in shown.items()] if depth < DEEPEST else ["..."]
    return f"{type(value).__name__}({', '.join(fields)})"


def _container_in_words(value: Any, depth: int) -> str:
    items = [in_words(item, depth + 1) for item in value]
    if isinstance(value, dict):
        items = [f"{key}: {in_words(item, depth + 1)}" for key, item in zip(items, value.values(), strict=True)]
    text = ", ".join(sorted(items) if isinstance(value, set | frozenset) else items)
    if isinstance(value, tuple):
        return f"({text},)" if len(value) == 1 else f"({text})"
    return f"[{text}]" if isinstance(value, list) else f"{{{text}}}"


def state_digest(value: Any) -> str:
    """Sum up all that pickling a value would keep. It raises whatever pickling would."""
    digest = hashlib.sha256()
    _StablePickler(SimpleNamespace(write=digest.update), protocol=4).dump(value)
    return digest.hexdigest()[:12]


class _StablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out what varies between processes: the order of a set, which texts are one object, and where code is."""

    def persistent_id(self, value: Any) -> bytes | None:
        if isinstance(value, str):
            return value.encode(errors="replace")
        if isinstance(value, set | frozenset):
            return " ".join(sorted(map(state_digest, value))).encode()
        if isinstance(value, FunctionType | type | ModuleType):
            return ascii(_code(value)).encode()
        return None


def _is_a_library(module: ModuleType | None) -> bool:
    if module is None or module.__name__ == "__main__":
        return False
    return str(getattr(module, "__file__", None) or LIBRARIES[0]).startswith(LIBRARIES)  # With no file, it is built in.


def _code(code: Any) -> list[Any]:
    """A library's code is known by its name. Lambdas that share a line have the same source, and differ in the rest."""
    module, name = inspect.getmodule(code), getattr(code, "__qualname__", "")
    if isinstance(code, ModuleType) or (_is_a_library(module) and "<" not in name):
        return [getattr(module, "__name__", None), name]
    if not name.endswith("<lambda>"):
        return [name, code_digest(code)]
    steps = code.__code__
    return [code_digest(code), steps.co_code, steps.co_names, [c for c in steps.co_consts if isinstance(c, PLAIN)]]
