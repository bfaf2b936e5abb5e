"""`{arm}`, `{params.temperature}`, `{case.vars.town}` and `${ENV_VAR}` in the workers' options."""

import json
import logging
import os
import re
import string
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from typing import Any
from urllib.parse import quote

from distbandit import InputError, Oracle, Pull

from .nested import at

log = logging.getLogger("distbandit")
FIELD = re.compile(
    r"\$\{(?P<variable>[A-Za-z_]\w*)\}|(?<!\$)\{(?P<field>id|arm|index|seed|(?:params|case)(?:\.[^{}]+)?)\}"
)
LOOKS_LIKE_A_FIELD = re.compile(r"(?<!\$)\{ *([A-Za-z_]\w*)(?:\.([\w -]+?))? *\}")
Rows = Sequence[dict[str, Any]]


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


def is_field(value: Any) -> bool:
    """Whether a value is one field and no more."""
    return isinstance(value, str) and bool((match := FIELD.fullmatch(value)) and match["field"])


def is_variable(value: Any) -> bool:
    return isinstance(value, str) and bool((match := FIELD.fullmatch(value)) and match["variable"])


def check(template: Any, arms: dict[str, dict[str, Any]], cases: Rows, strict: bool = False) -> None:
    """Refuse a field that some arm or case lacks. Warn of a mistyped one, or if `strict` refuse that too."""
    used = dict.fromkeys(fields(template))
    of_params, of_cases = ([field for field in used if field.startswith(kind)] for kind in ("params.", "case."))
    for arm, params in arms.items() if of_params else ():
        _check_fields(of_params, params, f'arm "{arm}" has no param')
    if of_cases and not cases:
        _remark(f"{{{of_cases[0]}}} cannot be filled in, because the job has no `cases`.", strict)
    for number, case in enumerate(cases if of_cases else (), 1):
        _check_fields(of_cases, case, f"case number {number} has no")
    known = [f"params.{name}" for name in next(iter(arms.values()), ())]
    known += [f"case.{name}" for name in next(iter(cases), ())]
    for text in _strings(template):
        for match in LOOKS_LIKE_A_FIELD.finditer(text):
            if not FIELD.fullmatch(match[0]) and (meant := _meant(match[1], match[2], known)):
                _remark(f"{match[0]} is not a template field. Did you mean {{{meant}}}?", strict and bool(match[2]))


def _meant(head: str, tail: str | None, known: list[str]) -> str | None:
    """Find the field that some braces were meant to be. Those of JSON or awk are like none."""
    if tail is None:
        named = [field for field in known if field.partition(".")[2].casefold() == head.casefold()]
        return next(iter(named), None) or nearest(head, ["id", "arm", "index", "seed", "params", "case"], 0.85)
    kind = nearest(head, ["params", "case"], 0.75) or ("params" if head.lower() in ("parameters", "arm") else None)
    if kind is None:
        return None
    return nearest(f"{kind}.{tail}", known, 0.8) or f"{kind}.{tail}"


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    return next(iter(get_close_matches(name.lower(), list(known), 1, likeness)), None)


def _check_fields(wanted: list[str], data: dict[str, Any], lacking: str) -> None:
    for field in wanted:
        try:
            at(data, name := field.partition(".")[2])
        except LookupError as error:
            step, has = error.args[0], error.args[1] if isinstance(error.args[1], dict) else {}
            offered = [near] if (near := nearest(step, has)) else list(has)[:15]
            offer = " or ".join(f"{{{field.removesuffix(step)}{each}}}" for each in offered)
            hint = f" Did you mean {offer}?" if has else ""
            raise InputError(f'{{{field}}} cannot be filled in, because {lacking} "{name}".{hint}') from None


def _remark(message: str, refuse: bool) -> None:
    if refuse:
        raise InputError(message)
    log.warning("%s It is sent as it is.", message)


def _value(match: re.Match[str], pull: Pull) -> Any:
    field, _, path = match["field"].partition(".")
    return match[0] if field == "case" and pull.case is None else at(getattr(pull, field), path)


def as_filled_in(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def fill_text(template: str, pull: Pull, escape: Callable[[str], str] = str, environment: bool = True) -> str:
    """Fill a template in one pass, so that what goes in is never read as a template itself."""

    def text(match: re.Match[str]) -> str:
        if match["variable"]:
            return os.environ[match["variable"]].strip() if environment else match[0]
        if pull.case is None and match["field"].startswith("case"):
            return match[0]
        return escape(as_filled_in(_value(match, pull)))

    return FIELD.sub(text, template)


def with_environment(template: Any, environment: Mapping[str, str]) -> Any:
    """Put in a template's variables alone."""

    def value(match: re.Match[str]) -> str:
        return environment.get(match["variable"], match[0]).strip() if match["variable"] else match[0]

    return _each_string(template, lambda text: FIELD.sub(value, text))


def with_params(template: Any, params: dict[str, Any]) -> Any:
    """Put in those of a template's params that are given. What goes in becomes part of the template."""

    def param(match: re.Match[str]) -> Any:
        kind, _, path = (match["field"] or "").partition(".")
        with suppress(LookupError):
            if kind == "params" and path:
                return at(params, path)
        return match[0]

    def put_in(text: str) -> Any:
        match = FIELD.fullmatch(text)
        return param(match) if match else FIELD.sub(lambda each: _or_blank(param(each)), text)

    return _each_string(template, put_in)


def _or_blank(value: Any) -> str:
    return "" if value is None else as_filled_in(value)


def fill_for_arm(template: str, arm: str, params: dict[str, Any], escape: Callable[[str], str] = str) -> str:
    """Fill in only what is the same for all of an arm's pulls, and is no secret."""

    def text(match: re.Match[str]) -> str:
        is_own = (match["field"] or "").startswith(("arm", "params"))
        return fill_text(match[0], Pull(arm, params, 0), escape) if is_own else match[0]

    return FIELD.sub(text, template)


def fill_url(template: str, pull: Pull) -> str:
    """A field's value is encoded, unless it is a param that the address begins with."""
    return fill_text(with_base(template, pull.params), pull, _percent_encoded)


def fill_url_for_arm(template: str, arm: str, params: dict[str, Any]) -> str:
    return fill_for_arm(with_base(template, params), arm, params, _percent_encoded)


def with_base(url: str, params: dict[str, Any]) -> str:
    first = FIELD.match(url) if url.startswith("{params.") else None
    return as_filled_in(with_params(first[0], params)) + url[first.end() :] if first else url


def _percent_encoded(text: str) -> str:
    return quote(text, safe="")


def fill_headers(headers: dict[str, str], pull: Pull) -> dict[str, str]:
    """A field's value is encoded as in a URL, but a secret keeps all that a header can hold."""
    return {
        name: fill_text(value, pull, _as_a_secret if Oracle.is_secret(name) else _percent_encoded)
        for name, value in headers.items()
    }


def _as_a_secret(text: str) -> str:
    return quote(text, safe=string.punctuation + " ")


def fill_data(template: Any, pull: Pull, environment: bool = True) -> Any:
    """Fill every string in JSON data. One that is a single field takes that field's type."""

    def fill(text: str) -> Any:
        match = FIELD.fullmatch(text)
        return _value(match, pull) if match and match["field"] else fill_text(text, pull, environment=environment)

    return _each_string(template, fill)


def _each_string(data: Any, change: Callable[[str], Any]) -> Any:
    if isinstance(data, dict):
        return {key: _each_string(item, change) for key, item in data.items()}
    if isinstance(data, list):
        return [_each_string(item, change) for item in data]
    return change(data) if isinstance(data, str) else data
