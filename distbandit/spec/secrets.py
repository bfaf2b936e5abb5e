"""Finding the secrets that were typed into a job, so that nothing stored or shown holds one.

A value is a secret by the name that it stands under, by the name of an option that it is put into, or by its look.
"""

import functools
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import unquote

HIDDEN, MARK = "<hidden>", "<hidden"
SURE = r"api.?keys?|passw(?:or)?d|passphrase|authorization"
LIKELY = r"keys?|token|secret|credentials?|cookie|auth|sig|signature"
"""These have other uses, as in `sort_key` and `eos_token`, so the value has to look like a key too."""
NAME = rf"(?:[\w-]*(?:[_-]|(?-i:(?=[A-Z]))))?(?:{SURE}|{LIKELY})"
PLAIN_WORDS = r"[A-Z]?[a-z_]{,19}$|(?!.*(?:secret|key|token|pass|sk-))[A-Za-z][a-z]{,15}(?:[-_./][a-z]{1,16})+$"
LIKE_A_KEY = re.compile(rf"(?!{PLAIN_WORDS})(?:Bearer |Basic |Token )?[^\s<>\[\]]{{8,}}")
RANDOM = re.compile(r"(?=[^\W_]*?\d[A-Za-z]+\d)[^\W_]{12}")  # As the name of no model is.
SURELY_A_KEY = re.compile(r"(?i)\$\{|<hidden|(?:sk|pk|tok|key|token|secret|bearer)[-_ ]")
WORDING = ("prompt", "system", "content", "rubric")  # What a model reads is no secret.
PUBLIC_HEADERS = ("accept", "content-type", "user-agent")
TEMPLATE = re.compile(r"\$\{[A-Za-z_]\w*\}|\{(id|arm|index|seed|params|case)(?:\.([^{}]+))?\}")
IN_TEXT = [
    (re.compile(pattern, re.IGNORECASE), name)
    for pattern, name in (
        (r"://[^/?#@:\s]*:(?P<value>[^/?#\s]+)@", "password"),
        (r"://(?P<value>[^/?#@:\s]+)@", "token"),
        (rf"(?:^|[?&;\s])(?P<name>{NAME})=(?P<value>[^&#\s]+)", ""),
        (rf"(?:^|\s)--(?P<name>{NAME}) +(?P<value>[^\s-]\S*)", ""),
        (rf'"(?P<name>[\w-]*(?:{SURE}))" *: *"(?:bearer )?(?P<value>[^"\\]{{8,}})"', ""),
        (rf"\b(?P<name>{NAME})(?:=|': )'(?P<value>[^']+)", ""),  # As Python writes an object.
        (r"(?P<name>authorization|api-key): *(?:bearer |basic |token )?(?P<value>[^\s'\"]+)", ""),
        (r"\b(?-i:(?P<value>(?:sk-|pplx-|xai-|gsk_|hf_|ghp_|github_pat_|AIza)(?:[\w-]*?[^\W_]{20}[\w-]*)))", "api_key"),
    )
]
SHORTEST = 4  # Characters. A shorter value, such as `1`, is a setting.


@functools.lru_cache(4096)
def is_secret_name(name: str) -> bool:
    return bool(re.fullmatch(NAME, name.replace(" ", "_").replace(".", "_"), re.IGNORECASE)) or _is_sure(name)


def without_sure_secrets(data: Any, name: str = "") -> Any:
    """Blank the values that can only be secrets. One that may be a setting stays, since a change to it must show."""
    if isinstance(data, Mapping):
        return {key: without_sure_secrets(each, str(key)) for key, each in data.items()}
    if not (isinstance(data, str) and is_secret_name(name)):
        return data
    return "" if _is_sure(name) or SURELY_A_KEY.match(data) or (RANDOM.search(data) and "/" not in data) else data


def _is_sure(name: str) -> bool:
    return bool(re.search(f"(?:{SURE})$", name, re.IGNORECASE))


def _fields(template: str) -> list[str]:
    return [f"{kind}.{path}".lower() for kind, path in TEMPLATE.findall(template)]


class Secrets:
    """Hides the secrets of a job or a study that is plain data. `values` has those found so far, and the `known`."""

    def __init__(self, job: Mapping[str, Any], known: Iterable[str] = ()) -> None:
        self._known = [text for text in known if len(text.strip()) >= SHORTEST]
        self.values = set(self._known)
        self._places: dict[str, str] = {}  # By field, such as params.k, the name of the option that it fills.
        self._worded: set[str] = set()  # The fields that stand in a prompt.
        self._hide("worker", worker := job.get("worker") or {})
        self._is_for_a_service = "url" in worker
        of_arms = str([job.get("arms"), job.get("grid")])
        if "key" in worker and "{params.key}" not in f"{worker}{of_arms}":
            self._places["params.key"] = "api_key"  # An arm's takes the place of the worker's.
        if "{params." in of_arms:  # One param may fill another, so their uses are noted first.
            self.hide_job({"arms": job.get("arms"), "grid": job.get("grid")})
            self.values = set(self._known)
            self._hide("worker", worker)

    def hide_job(self, job: Mapping[str, Any]) -> dict[str, Any]:
        def hide(key: str, part: Any) -> Any:
            if not part:
                return part
            if key == "arms":
                return self.hide_arms(part)
            if key in ("grid", "exclude") and isinstance(part, list):
                return [hide(key, each) for each in part]
            if key == "exclude":
                return self.hide_arms({"": part})[""]
            if key == "grid":
                return {param: self.hide_axis(param, values) for param, values in part.items()}
            if key == "cases" and isinstance(part, dict) and part.get("rows"):
                return part | {"rows": list(map(self.hide_case, part["rows"]))}
            return self._hide(key, part) if key in ("worker", "policy", "pip", "instances") else part

        return {key: hide(key, part) for key, part in job.items()}

    def hide_arms(self, arms: Mapping[str, Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
        return {
            arm: {name: self._hide_param(name, value) for name, value in params.items()} for arm, params in arms.items()
        }

    def hide_axis(self, param: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """Take the values that a grid has for one param, by their names. The axis with no param has whole arms."""
        if not param:
            return self.hide_arms(values)
        return {name: self._hide_param(param, value) for name, value in values.items()}

    def hide_case(self, case: dict[str, Any]) -> dict[str, Any]:
        """A case is data, but for a column that fills an option such as the key."""
        is_used = any(field.startswith("case.") for field in self._places)
        return self._hide_uses("case", case) if is_used else case

    def _hide_param(self, name: str, value: Any) -> Any:
        value = self._hide_uses(field := f"params.{name}".lower(), value)
        if isinstance(value, str) and is_secret_name(name) and not _is_sure(name) and field in self._worded:
            name = ""
        if name in ("headers", "body") and isinstance(value, str):  # A table's cell may hold JSON.
            with suppress(ValueError, RecursionError):
                return value if self._hide(name, data := json.loads(value)) == data else HIDDEN
        shown = self._hide(name, value, is_for_a_service=self._is_for_a_service and name == "url")
        if shown == HIDDEN != value and not _is_sure(name):  # It may be data after all, so a change has to show.
            return f"{MARK} {hashlib.sha256(str(value).encode(errors='replace')).hexdigest()[:4]}>"
        return shown

    def _hide_uses(self, field: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._hide_uses(f"{field}.{key}", each) for key, each in value.items()}
        if (place := self._places.get(field.lower())) == "header":
            return self._found(value) if isinstance(value, str) and RANDOM.search(value) else value
        return self._hide(place, value) if place else value

    def _hide(self, name: str, value: Any, is_for_a_service: bool = False) -> Any:
        """In what only a service reads, a likely name is enough."""
        if isinstance(value, dict):
            return {key: self._hide_option(name, str(key), each) for key, each in value.items()}
        if isinstance(value, list):  # In a command line, a flag names the word after it.
            flags = [each.lstrip("-") if isinstance(each, str) and each.startswith("--") else name for each in value]
            return [self._hide(flag, each) for flag, each in zip([name, *flags], value, strict=False)]
        if is_secret_name(name) and self._is_secret(name, value, is_for_a_service):
            return self._found(str(value))
        if name in WORDING and isinstance(value, str):
            self._worded.update(_fields(value))
        return self._hide_within(value, is_for_a_service and name == "url") if isinstance(value, str) else value

    def _hide_option(self, block: str, name: str, value: Any) -> Any:
        if block in ("worker", "judge") and name == "key":
            name = "api_key"
        if block.lower() == "headers" and name.lower() not in PUBLIC_HEADERS and isinstance(value, str | int):
            if not TEMPLATE.search(text := str(value)):  # Words such as a title may well stand in an answer too.
                return self._found(text) if is_secret_name(name) or LIKE_A_KEY.fullmatch(text) else HIDDEN
            self._places = dict.fromkeys((each for each in _fields(text) if "params." in each), "header") | self._places
        return self._hide(name, value, is_for_a_service=block in ("worker", "judge", "body"))

    def _is_secret(self, name: str, value: Any, is_for_a_service: bool) -> bool:
        """A template is none, and makes secrets of what fills it."""
        if not isinstance(value, str):
            return type(value) is int and _is_sure(name) and len(str(value)) >= SHORTEST
        if fields := _fields(value):
            for field in fields:
                if _is_sure(name) or field.startswith("params."):  # A case's id may well be an Idempotency-Key.
                    self._places[field] = self._places[field] if _is_sure(self._places.get(field, "")) else name
            return False
        return bool(value) and (is_for_a_service or _is_sure(name) or bool(LIKE_A_KEY.fullmatch(value)))

    def _hide_within(self, text: str, is_for_a_service: bool) -> str:
        def hide(match: re.Match[str], name: str) -> str:
            if not self._is_secret(name or match["name"], match["value"], is_for_a_service):
                return match[0]
            start, end = (place - match.start() for place in match.span("value"))
            return match[0][:start] + self._found(match["value"]) + match[0][end:]

        for pattern, name in IN_TEXT if len(text) >= 8 else ():
            text = pattern.sub(functools.partial(hide, name=name), text)
        for secret in self._known:
            text = text.replace(secret, HIDDEN)
        return text

    def _found(self, secret: str) -> str:
        if secret != HIDDEN:
            self.values.update((secret, unquote(secret), re.sub(r"(?i)^(bearer|basic|token|api-?key) +", "", secret)))
        return HIDDEN


def hidden(job: Mapping[str, Any], known: Iterable[str] = ()) -> dict[str, Any]:
    """Give a job without its secrets. One that has none left stays as it is."""
    return Secrets(job, known).hide_job(job)
