"""`{arm}`, `{params.temperature}`, `{case.question}` and `${ENV_VAR}` in the workers' options."""

import json
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from typing import Any
from urllib.parse import quote

from distbandit import InputError, Pull

log = logging.getLogger("distbandit")
FIELD = re.compile(
    r"\$\{(?P<variable>[A-Za-z_]\w*)\}|(?<!\$)\{(?P<field>id|arm|index|seed|(?:params|case)(?:\.[^{}]+)?)\}"
)
LOOKS_LIKE_A_FIELD = re.compile(r"(?<!\$)\{ *([A-Za-z_]\w*)(?:\.([\w -]+?))? *\}")
Rows = list[dict[str, Any]]


def _strings(template: Any) -> Iterator[str]:
    if isinstance(template, str):
        yield template
    elif isinstance(template, dict | list):
        for item in template.values() if isinstance(template, dict) else template:
            yield from _strings(item)


def fields(template: Any) -> list[str]:
    """Name the fields in a template, such as `case.question`."""
    return [match["field"] for text in _strings(template) for match in FIELD.finditer(text) if match["field"]]


def variables(template: Any) -> list[str]:
    """Name the environment variables in a template."""
    return [match["variable"] for text in _strings(template) for match in FIELD.finditer(text) if match["variable"]]


def check(template: Any, arms: dict[str, dict[str, Any]], cases: Rows, strict: bool = False) -> None:
    """Refuse a field that some arm or case lacks. Warn of a mistyped one, or if `strict` refuse that too."""
    for field in dict.fromkeys(fields(template)):
        kind, _, name = field.partition(".")
        if kind == "params" and name:
            for arm, params in arms.items():
                if name not in params:
                    _lacks(field, f'arm "{arm}" has no param', params)
        elif kind == "case" and name:
            if not cases:
                _remark(f"{{{field}}} cannot be filled in, because the job has no `cases`.", strict)
            for number, case in enumerate(cases, 1):
                if _column(case, name) not in case:
                    _lacks(field, f"case number {number} has no", case)
    known = [f"params.{name}" for name in next(iter(arms.values()), ())]
    known += [f"case.{name}" for name in next(iter(cases), ())]
    for text in _strings(template):
        for match in LOOKS_LIKE_A_FIELD.finditer(text):
            if not FIELD.fullmatch(match[0]) and (meant := _meant(match[1], match[2], known)):
                _remark(f"{match[0]} is no field. Did you mean {{{meant}}}?", strict and bool(match[2]))


def _meant(head: str, tail: str | None, known: list[str]) -> str | None:
    """Find the field that some braces were meant to be. Those of JSON or awk are like none."""
    if tail is None:
        named = [field for field in known if field.partition(".")[2].casefold() == head.casefold()]
        return next(iter(named), None) or nearest(head, ["id", "arm", "index", "seed", "params", "case"], 0.85)
    kind = nearest(head, ["params", "case"], 0.75) or ("params" if head.lower() in ("parameters", "arm") else None)
    return kind and (nearest(f"{kind}.{tail}", known, 0.8) or f"{kind}.{tail}")


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    return next(iter(get_close_matches(name.lower(), list(known), 1, likeness)), None)


def _lacks(field: str, owner: str, has: dict[str, Any]) -> None:
    kind, _, name = field.partition(".")
    offered = [near] if (near := nearest(name, has)) else list(has)[:15]
    offer = " or ".join(f"{{{kind}.{each}}}" for each in offered)
    hint = f" Did you mean {offer}?" if has else ""
    raise InputError(f'{{{field}}} cannot be filled in, because {owner} "{name}".{hint}')


def _remark(message: str, refuse: bool) -> None:
    if refuse:
        raise InputError(message)
    log.warning("%s It is sent as it is.", message)


def _column(case: dict[str, Any], name: str) -> str:
    """Find a column in any letter case, as in every table."""
    return name if name in case else next((key for key in case if key.casefold() == name.casefold()), name)


def _value(match: re.Match[str], pull: Pull) -> Any:
    field, _, name = match["field"].partition(".")
    if field == "case":
        return match[0] if pull.case is None else pull.case[_column(pull.case, name)] if name else pull.case
    return pull.params[name] if name else getattr(pull, field)


def fill_text(template: str, pull: Pull, escape: Callable[[str], str] = str, environment: bool = True) -> str:
    """Fill a template in one pass, so that what goes in is never read as a template itself."""

    def text(match: re.Match[str]) -> str:
        if match["variable"]:
            return os.environ[match["variable"]].strip() if environment else match[0]
        if pull.case is None and match["field"].startswith("case"):
            return match[0]
        value = _value(match, pull)
        return escape(value if isinstance(value, str) else json.dumps(value))

    return FIELD.sub(text, template)


def fill_for_arm(template: str, arm: str, params: dict[str, Any], escape: Callable[[str], str] = str) -> str:
    """Fill in only what is the same for all of an arm's pulls, and is no secret."""

    def text(match: re.Match[str]) -> str:
        is_own = (match["field"] or "").startswith(("arm", "params"))
        return fill_text(match[0], Pull(arm, params, 0), escape) if is_own else match[0]

    return FIELD.sub(text, template)


def percent_encoded(text: str) -> str:
    return quote(text, safe="")


def fill_headers(headers: dict[str, str], pull: Pull) -> dict[str, str]:
    return {name: fill_text(value, pull, percent_encoded) for name, value in headers.items()}


def fill_data(template: Any, pull: Pull, environment: bool = True) -> Any:
    """Fill every string in JSON data. One that is a single field takes that field's type."""
    if isinstance(template, dict):
        return {key: fill_data(item, pull, environment) for key, item in template.items()}
    if isinstance(template, list):
        return [fill_data(item, pull, environment) for item in template]
    if not isinstance(template, str):
        return template
    match = FIELD.fullmatch(template)
    return _value(match, pull) if match and match["field"] else fill_text(template, pull, environment=environment)
