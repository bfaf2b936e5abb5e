"""Groups: arms whose pulls share a service's limit, or a loaded model."""

import json
from collections import defaultdict
from collections.abc import Collection
from itertools import compress, zip_longest
from typing import NamedTuple

from distbandit.errors import KeyedError, unknown
from distbandit.spec.execution import Execution
from distbandit.spec.grid import Arms
from distbandit.spec.secrets import Secrets
from distbandit.spec.worker import Oracle


class Group(NamedTuple):
    """Its name has those of its values that tell it from the others."""

    name: str
    arms: list[int]
    limits: dict[str, float]  # The job's rate limits that hold for it. Groups share one of the same key.


def groups(execution: Execution, arms: Arms, oracle: Oracle, dropped: Collection[str], secrets: Secrets) -> list[Group]:
    """An arm that was dropped is never pulled, and its params may no longer suit the worker. It is in no group."""
    offered = {arm: params for arm, params in arms.items() if arm not in dropped}
    by_worker = {arm: oracle.group_of(arm, params) for arm, params in offered.items()}
    values_of = by_worker if execution.group_by is None else _by_params(execution.group_by, offered, secrets)
    members = defaultdict[tuple[str, ...], list[str]](list)
    for arm, values in values_of.items():
        members[values].append(arm)

    differ = [len(set(place)) > 1 for place in zip_longest(*members)]
    numbers, found, known = {arm: number for number, arm in enumerate(arms)}, [], set[str]()
    for values, own in members.items():
        name = " ".join(filter(None, compress(values, differ)))
        keys = {name, *values, *set.intersection(*(set(by_worker[arm]) for arm in own))} - {""}
        found.append(Group(name, [numbers[arm] for arm in own], _limits(execution.rate_limit, keys)))
        known |= keys
    if isinstance(execution.rate_limit, dict) and (unmatched := execution.rate_limit.keys() - known):
        hint = "" if known else " Sort the arms into groups with `group_by`."
        raise KeyedError(f"rate_limit: {unknown('group', min(unmatched), sorted(known))}{hint}", "rate_limit")
    return found


def _by_params(group_by: str | list[str], arms: Arms, secrets: Secrets) -> dict[str, tuple[str, ...]]:
    keys = [group_by] if isinstance(group_by, str) else group_by
    known = dict.fromkeys([*(name for params in arms.values() for name in params), "arm"])
    for key in keys:
        if key not in known:
            raise KeyedError(f"group_by: {unknown('param', key, known)}", "group_by")
    columns = [_column(key, arms, secrets) for key in keys]
    return {arm: tuple(column[place] for column in columns) for place, arm in enumerate(arms)}


def _column(key: str, arms: Arms, secrets: Secrets) -> list[str]:
    """Give each arm's value as text. Secret ones are numbered instead, since they name a group."""
    values = {arm: params.get(key, arm if key == "arm" else None) for arm, params in arms.items()}
    texts = [value if isinstance(value, str) else json.dumps(value, sort_keys=True) for value in values.values()]
    if secrets.hide_axis(key, values) == values:
        return texts
    numbered = {text: f"{key} {number}" for number, text in enumerate(dict.fromkeys(texts), 1)}
    return [numbered[text] for text in texts]


def _limits(rates: float | dict[str, float] | None, keys: set[str]) -> dict[str, float]:
    if isinstance(rates, dict):
        return {key: rates[key] for key in sorted(keys & rates.keys())}
    return {"": rates} if rates else {}
