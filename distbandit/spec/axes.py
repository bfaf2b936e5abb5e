"""The values of a grid's params, and the names that they have in the names of arms."""

import json
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sized
from itertools import islice
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from distbandit import limits
from distbandit.reading.objects import in_words
from distbandit.spec.params import Describer, is_plain
from distbandit.spec.secrets import Secrets, is_secret_name

LONGEST_NAME, LONGEST_OBJECT = 40, 60  # Characters of a value that stands in an arm's name.
ARMS = ""  # The axis of a grid whose values are the job's `arms`, each with params of its own.
Axes = dict[str, dict[str, Any]]  # By param, its values by their names.
Given = dict[str, list[Any] | dict[str, Any]]  # The same, before the values of a list have names.


def _read(value: Any) -> Given | list[Given]:
    grids = list(value) if isinstance(value, list | tuple) else [value]
    if not (any(grids) and all(isinstance(grid, Mapping) for grid in grids)):
        raise ValueError("expected params with their values, such as {model: [small, large]}, or a list of such grids")
    given = [{str(param): _values(str(param), values) for param, values in grid.items()} for grid in grids]
    check_size(given)
    return given[0] if isinstance(value, Mapping) else given


def _values(param: str, values: Any) -> list[Any] | dict[str, Any]:
    if param == ARMS and not (isinstance(values, Mapping) and all(isinstance(each, dict) for each in values.values())):
        raise ValueError("a param needs a name")
    if isinstance(values, Mapping):
        values = {str(name): value for name, value in values.items()}
    elif hasattr(values, "tolist") and np.ndim(values) == 1:
        values = values.tolist()
    elif isinstance(values, Collection | Iterator) and not (isinstance(values, str | bytes) or _is_a_table(values)):
        values = list(islice(values, limits.GRID + 1))
    else:
        values = [values]
    if not values:
        raise ValueError(f'"{param}" has no values')
    return values  # type: ignore[no-any-return]


def _is_a_table(value: Any) -> bool:
    return hasattr(value, "columns")


def check_size(grids: Iterable[Mapping[str, Sized]]) -> None:
    if (size := sum(math.prod(map(len, grid.values())) for grid in grids)) > limits.GRID:
        raise ValueError(f"it makes {size:,} arms, and the limit is {limits.GRID:,}")


Grid = Annotated[Any, PlainValidator(_read, dict[str, Any] | list[dict[str, Any]]), PlainSerializer(lambda grid: grid)]


def named(grids: list[Given], describe: Describer, worker: dict[str, Any] | None) -> list[Axes]:
    """Name the values of each list. A value has one name in all the grids, and no name gives a secret away."""
    listed: dict[str, list[list[Any]]] = {}
    for param, values in (axis for grid in grids for axis in grid.items()):
        if isinstance(values, list):
            listed.setdefault(param, []).append(values)
    axes = {param: iter(_named(param, lists, describe)) for param, lists in listed.items()}
    found = [
        {param: next(axes[param]) if isinstance(values, list) else values for param, values in grid.items()}
        for grid in grids
    ]
    data = [described(grid, describe) for grid in found]
    for param in _given_away(found, data, Secrets({"worker": worker, "grid": data})):
        numbers = _numbers(name for grid in found for name in grid.get(param, ()))
        for grid in (grid for grid in found if param in grid):
            grid[param] = {numbers[name]: value for name, value in grid[param].items()}
    return found


def described(grid: Axes, describe: Describer) -> Axes:
    def data(param: str, value: Any) -> Any:
        return dict(describe.params(value)) if param == ARMS else describe.value(param, value)

    return {param: {name: data(param, value) for name, value in values.items()} for param, values in grid.items()}


class _Key(NamedTuple):
    """What tells the values of a param apart."""

    text: str
    description: str | None = None  # Plain data needs none.


def _named(param: str, lists: list[list[Any]], describe: Describer) -> list[dict[str, Any]]:
    def key(value: Any) -> _Key:
        if is_plain(value):
            return _Key(str(value) if isinstance(value, str) else json.dumps(value))
        data = describe.value(param, value)
        return key(data) if isinstance(value, np.generic) else _Key(in_words(value), json.dumps(data))

    keyed = [list(map(key, values)) for values in lists]
    for keys in keyed:
        if repeated := [each for each, count in Counter(keys).items() if count > 1]:
            twice = repeated[0]
            may_be_secret = is_secret_name(param) or len(twice.text) >= 8
            value = f"number {keys.index(twice) + 1}" if may_be_secret else twice.text
            raise ValueError(f'"{param}" has the value {value} twice')
    by_key = [dict(zip(keys, values, strict=True)) for keys, values in zip(keyed, lists, strict=True)]
    names = _names({key: value for values in by_key for key, value in values.items()})
    return [{names[key]: value for key, value in values.items()} for values in by_key]


def _names(values: dict[_Key, Any]) -> dict[_Key, str]:
    """Name each value as it was typed. A long object goes by its class. If any data is long, all data is numbered."""
    numbers, plain = _numbers(values), [key.text for key in values if not key.description]
    is_data_short = all(_fits(text, LONGEST_NAME) and not set(text) & set("{[") for text in plain)

    def name(key: _Key) -> str:
        if key.description:
            return key.text if _fits(key.text, LONGEST_OBJECT) else type(values[key]).__name__
        return key.text if is_data_short else numbers[key]

    counts = Counter(map(name, values))
    return {key: name(key) if counts[name(key)] == 1 else f"{name(key)} {numbers[key]}" for key in values}


def _fits(text: str, most: int) -> bool:
    return 0 < len(text) <= most and text.isprintable()


def _numbers(keys: Iterable[Any]) -> dict[Any, str]:
    return {key: f"#{place}" for place, key in enumerate(dict.fromkeys(keys), 1)}


def _given_away(grids: list[Axes], data: list[Axes], secrets: Secrets) -> set[str]:
    found = set()
    for grid, written in zip(grids, data, strict=True):
        for param, values in written.items():
            for name, shown in secrets.hide_axis(param, values).items():
                if shown != values[name] and param != ARMS:
                    is_in_words = not is_plain(grid[param][name]) and any(each in name for each in secrets.values)
                    if is_in_words or name == str(values[name]):
                        found.add(param)
    return found
