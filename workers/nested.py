"""JSON data and its text, and the values inside it, by paths such as `vars.town` and `choices[0]`."""

import json
import re
from contextlib import suppress
from typing import Any


def parsed(value: Any) -> Any:
    """Read text that holds a JSON list or object, as a cell of a CSV may. Leave anything else as it is."""
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        with suppress(ValueError, RecursionError):
            return json.loads(value)
    return value


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value, ensure_ascii=False)


def as_number(text: str) -> float:
    """Read a number, `true` or `false`, or raise a `ValueError`."""
    return float({"true": "1", "false": "0"}.get(text.strip().lower(), text))


def at(value: Any, path: str) -> Any:
    """Follow a path, or raise a `LookupError` that has the step and the data which lack it.

    A key is found in any letter case, and may hold dots itself.
    """
    if not path:
        return value
    value = parsed(value)
    if isinstance(value, dict):
        if path in value:
            return value[path]
        keys = {key.casefold(): key for key in value}
        for end in (len(path), *(mark.start() for mark in reversed(list(re.finditer(r"[.\[]", path))))):
            if (key := path[:end] if path[:end] in value else keys.get(path[:end].casefold())) is not None:
                return at(value[key], path[end:].removeprefix("."))
    elif isinstance(value, list) and (place := re.match(r"\[?(-?\d{1,9})\]?(?:\.|$|(?=\[))", path)):
        with suppress(IndexError):
            return at(value[int(place[1])], path[place.end() :])
    raise LookupError(path, value)
