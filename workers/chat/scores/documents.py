"""Answers that are JSON."""

import json
import re
from contextlib import suppress
from typing import Any

from distbandit import Data, Options

from ...nested import at, parsed
from ..completion import CALLS
from .numbers import expected_number
from .texts import plain

FENCED = re.compile(r"```\w*\s*(.*?)\s*```", re.DOTALL)


class JsonCheck(Options):
    """The answer has to parse, to have the `field` if one is given, and to have the value `equals` there."""

    field: str = ""
    equals: Data = None


def _refuse(name: str) -> None:
    raise ValueError(f"{name} is not JSON")


def _are_calls(line: Any) -> bool:
    return isinstance(line, list) and all(isinstance(call, dict) and [*call] == ["name", "arguments"] for call in line)


def holds(answer: str, field: str, expected: list[Any]) -> bool:
    """Check an answer. `expected` has the value, if one is asked for."""
    last_line, fenced = answer.rpartition("\n")[2], FENCED.fullmatch(answer)
    are_calls = last_line.startswith(CALLS) and _are_calls(parsed(last_line))
    try:
        data = json.loads(last_line if are_calls else fenced[1] if fenced else answer, parse_constant=_refuse)
        if are_calls and len(data) == 1 and not re.match(r"$|[-\[\d]", field):
            data = data[0]
        value = at(data, field)
    except (ValueError, LookupError, RecursionError):
        return False
    return all(_is_one_of(value, each) for each in expected)


def _is_one_of(value: Any, expected: Any) -> bool:
    """A list has the values that will do, unless the answer has a list too."""
    expected = expected if isinstance(value, str) and plain(value) == plain(expected) else parsed(expected)
    choices = expected if isinstance(expected, list) and not isinstance(value, list) else [expected]
    return any(_is_alike(value, each) for each in choices)


def _is_alike(value: Any, expected: Any) -> bool:
    """Texts are compared as by `equals`. A table's cells are text, so "5" will do for 5 and "true" for true."""
    if isinstance(value, dict) and isinstance(expected, dict):
        return value.keys() == expected.keys() and all(_is_alike(value[key], expected[key]) for key in value)
    if isinstance(value, list) and isinstance(expected, list):
        return len(value) == len(expected) and all(map(_is_alike, value, expected))
    if type(value) in (int, float) and (number := expected_number(expected)) is not None:
        return expected_number(value) == number
    return plain(value) == plain(expected) or (value is None and plain(expected) == "null")


def objects_in(text: str) -> list[tuple[dict[str, Any], int]]:
    """Find the JSON objects that stand in a text, each with the place where it ends."""
    found: list[tuple[dict[str, Any], int]] = []
    for start in [match.start() for match in re.finditer(r'\{\s*"', text)][:200]:
        with suppress(ValueError, RecursionError):
            if not found or start >= found[-1][1]:
                found.append(json.JSONDecoder(strict=False).raw_decode(text, start))
    return found
