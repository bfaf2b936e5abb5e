"""Groups: arms whose pulls share a service's limit, or a loaded model."""

import json
from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple

from distbandit.errors import KeyedError, unknown
from distbandit.spec.execution import Execution
from distbandit.spec.worker import Oracle

Arms = dict[str, dict[str, Any]]


class Group(NamedTuple):
    """Its name has those of its values that tell it from the others."""

    name: str
    arms: list[int]
    limits: dict[str, float]  # The job's rate limits that hold for it. Groups share one of the same key.


def groups(execution: Execution, arms: Arms, oracle: Oracle, dropped: Collection[str]) -> list[Group]:
    """An arm that was dropped is never pulled, and its params may no longer suit the worker. It is in no group."""
    offered = {arm: params for arm, params in arms.items() if arm not in dropped}
    keys, members = _keys(execution.group_by, offered), defaultdict[tuple[str, ...], list[int]](list)
    for number, (arm, params) in enumerate(arms.items()):
        if arm in offered:
            values = oracle.group_of(arm, params) if keys is None else [_value(key, arm, params) for key in keys]
            members[tuple(values)].append(number)
    shared = set.intersection(*map(set, members))
    names = {values: " ".join(each for each in values if each and each not in shared) for values in members}
    rates = execution.rate_limit
    if isinstance(rates, dict):
        known = dict.fromkeys(name for values in members for name in (names[values], *values) if name)
        for stranger in (key for key in rates if key not in known):
            hint = "" if known else " Sort the arms into groups with `group_by`."
            raise KeyedError(f"rate_limit: {unknown('group', stranger, known)}{hint}", "rate_limit")
    return [
        Group(names[values], numbers, _limits(rates, {names[values], *values})) for values, numbers in members.items()
    ]


def _keys(group_by: str | list[str] | None, arms: Arms) -> list[str] | None:
    keys = [group_by] if isinstance(group_by, str) else group_by
    if keys:
        known = dict.fromkeys([*(name for params in arms.values() for name in params), "arm"])
        for stranger in (key for key in keys if key not in known):
            raise KeyedError(f"group_by: {unknown('param', stranger, known)}", "group_by")
    return keys


def _value(key: str, arm: str, params: dict[str, Any]) -> str:
    value = params.get(key, arm if key == "arm" else None)
    return value if isinstance(value, str) else json.dumps(value, sort_keys=True)


def _limits(rates: float | dict[str, float] | None, names: set[str]) -> dict[str, float]:
    if isinstance(rates, dict):
        return {key: rate for key, rate in rates.items() if key in names}
    return {"": rates} if rates else {}
