"""An arm's params. From Python they may be any values, and all but the oracle sees only their description."""

import copy
import math
import re
from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np

from distbandit import limits
from distbandit.errors import shorten
from distbandit.reading.document import Plain, typed
from distbandit.reading.objects import in_words, state_digest
from distbandit.spec.options import plain_data

OBJECT = re.compile(r"<python (?P<words>.*) #[0-9a-f]{12}>")
LONGEST_WORDS, LARGEST_ARRAY = 1_000, 1_000
SIMPLE = (str, int, bool, type(None))


class Described(dict[str, Any]):
    """The description of params that are not all plain data. `own` has them as they were given."""

    own: dict[str, Any]


def own_params(params: dict[str, Any]) -> dict[str, Any]:
    return params.own if isinstance(params, Described) else params


def copy_for_a_pull(params: dict[str, Any]) -> dict[str, Any]:
    """Give the params as they were given, in a copy that the oracle may change or fit. A module cannot be copied."""
    own = own_params(params)
    if {*map(type, own.values())} <= {float, *SIMPLE}:
        return own.copy()
    try:
        return copy.deepcopy(own)
    except Exception:
        return dict(cloudpickle.loads(cloudpickle.dumps(own)))


def needs_the_job(params: dict[str, Any]) -> bool:
    """Whether their description cannot stand in for them. That of one of NumPy's numbers can."""
    return isinstance(params, Described) and not all(is_plain(_native(each)) for each in params.own.values())


def is_plain(value: Any, depth: int = 0) -> bool:
    """Whether JSON would give a value back as it is."""
    if type(value) is dict and depth < limits.JOB_DEPTH:
        return all(type(key) in (str, Plain) and is_plain(each, depth + 1) for key, each in value.items())
    if type(value) is list and depth < limits.JOB_DEPTH:
        return all(is_plain(each, depth + 1) for each in value)
    return math.isfinite(value) if type(value) is float else type(value) in (Plain, *SIMPLE)


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def description(value: Any, depth: int = 0) -> Any:
    """Give a value as plain data. What JSON has nothing like is text, such as `<python SVC(C=10) #0123456789ab>`."""
    if is_plain(value := _native(value)):
        return typed(value)
    if type(value) is np.ndarray and value.size <= LARGEST_ARRAY:
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < limits.JOB_DEPTH:
        return [description(each, depth + 1) for each in value]
    if isinstance(value, dict) and depth < limits.JOB_DEPTH:
        keys = (key if isinstance(key, str) else in_words(key) for key in value)
        return {key: description(each, depth + 1) for key, each in zip(keys, value.values(), strict=True)}
    return f"<python {in_words(value)[:LONGEST_WORDS]} #{state_digest(value)}>"


def read_alike(one: Any, other: Any) -> bool:
    """Whether two descriptions differ at most in the digests of their objects."""

    def words(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: words(each) for key, each in value.items()}
        return list(map(words, value)) if isinstance(value, list) else OBJECT.sub(r"\g<words>", repr(value))

    return bool(words(one) == words(other))


class Describer:
    """Describes each value once, however many arms have it. A worker that `sends_json` gets no value but plain data."""

    def __init__(self, sends_json: bool) -> None:
        self._sends_json = sends_json
        self._known: dict[int, tuple[Any, Any]] = {}  # By identity. Each keeps its value alive.

    def value(self, param: str, value: Any) -> Any:
        if is_plain(value):
            return typed(value)
        if id(value) not in self._known:
            try:
                self._known[id(value)] = value, (plain_data if self._sends_json else description)(value)
            except Exception as error:
                cause = "the worker sends JSON" if self._sends_json else "it has to be picklable"
                raise ValueError(f'"{shorten(param)}" is a {type(value).__name__}, and {cause}: {error}') from None
        return self._known[id(value)][1]

    def params(self, params: Mapping[Any, Any]) -> dict[str, Any]:
        if isinstance(params, Described):
            return self.params(params.own) if self._sends_json else params
        if all(type(name) is str and type(value) in SIMPLE for name, value in params.items()):
            return dict(params)
        data = {str(name): self.value(str(name), value) for name, value in params.items()}
        objects = {str(name): value for name, value in params.items() if not is_plain(value)}
        if self._sends_json or not objects:
            return data
        described = Described(data)
        described.own = data | objects
        return described
