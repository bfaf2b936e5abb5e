"""Arms from every combination of some params."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sized
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator

from distbandit import limits
from distbandit.errors import shorten
from distbandit.reading.blocks import at
from distbandit.spec.options import Data
from distbandit.spec.secrets import Secrets, is_secret_name

LONGEST_NAME = 40  # Characters of a value that stands in an arm's name.
ARMS = ""  # The axis of a grid whose values are the job's `arms`, each with params of its own.
Axes = dict[str, dict[str, Any]]  # By param, its values by their names.


def _axes(grid: Any) -> Any:
    if not (isinstance(grid, Mapping) and grid):
        raise ValueError("expected params with their values, such as {model: [small, large]}")
    axes = {}
    for param, values in grid.items():
        single = isinstance(values, str) or not hasattr(values, "__len__")
        axes[str(param)] = [values] if single else values
        if param == ARMS and not (
            isinstance(values, Mapping) and all(isinstance(each, dict) for each in values.values())
        ):
            raise ValueError("a param needs a name")
        if not len(axes[str(param)]):
            raise ValueError(f'"{param}" has no values')
    _check_size(axes)
    return {param: _named(param, values) for param, values in axes.items()}


def _check_size(axes: Mapping[str, Sized]) -> None:
    if (size := math.prod(map(len, axes.values()))) > limits.GRID:
        raise ValueError(f"it makes {size:,} arms, and the limit is {limits.GRID:,}")


def _named(param: str, values: Any) -> dict[str, Any]:
    """Name each value as it was typed, or by its place where some are too long. A mapping names its own."""
    if isinstance(values, Mapping):
        return {str(name): value for name, value in values.items()}
    values = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    names = [str(value) if isinstance(value, str) else json.dumps(value, default=str) for value in values]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        may_be_secret = is_secret_name(param) or len(repeated[0]) >= 8
        value = f"number {names.index(repeated[0]) + 1}" if may_be_secret else repeated[0]
        raise ValueError(f'"{param}" has the value {value} twice')
    if not all(0 < len(name) <= LONGEST_NAME and name.isprintable() and not set(name) & set("{[") for name in names):
        return _numbered(values)
    return dict(zip(names, values, strict=True))


def _numbered(values: Iterable[Any]) -> dict[str, Any]:
    return {f"#{place}": value for place, value in enumerate(values, 1)}


Grid = Annotated[dict[str, dict[str, Data]], BeforeValidator(_axes, dict[str, Any])]


def with_arms(grid: Axes, arms: dict[str, dict[str, Any]]) -> Axes:
    """Make arms the first axis of a grid. Where the grid has one value for a param, an arm may have another."""
    for arm, params in arms.items():
        for param in (param for param in params if len(grid.get(param, ())) > 1):
            raise at(f'"{param}" is a param of arm "{shorten(arm)}" and of the grid. Give it in one place', "grid")
    try:
        _check_size(axes := {ARMS: arms} | grid)
    except ValueError as error:
        raise at(f"with the {len(arms):,} `arms`, {error}", "grid") from None
    return axes


def without_secret_names(grid: Axes, secrets: Secrets) -> Axes:
    """Number the values of a param whose names would give a secret away."""

    def is_given_away(param: str, values: dict[str, Any]) -> bool:
        return any(name == str(values[name]) != str(each) for name, each in secrets.hide_axis(param, values).items())

    return {param: _numbered(own.values()) if is_given_away(param, own) else own for param, own in grid.items()}


def combinations(grid: Axes) -> dict[str, dict[str, Any]]:
    """Make the arms, with names such as `small, temperature=0.7`. A param of one value is in no name."""
    told_apart = [param for param, values in grid.items() if len(values) > 1 and param != ARMS]
    arms = {}
    for names in (dict(zip(grid, names, strict=True)) for names in product(*grid.values())):
        params = {param: grid[param][name] for param, name in names.items()}
        parts = [f"{param}={names[param]}" for param in (told_apart if ARMS in grid else told_apart or grid)]
        if ARMS in grid:
            own = params.pop(ARMS)
            params |= own | ({"label": ", ".join([str(own["label"]), *parts])} if own.get("label") else {})
            parts.insert(0, names[ARMS])
        arms[", ".join(parts)] = params
    return arms
