"""What the workers that call a web service have in common."""

import re
from typing import Any, ClassVar, Self
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies

from pydantic import PrivateAttr

from distbandit import InputError, Oracle, Pull

from .. import templates

Arms = dict[str, dict[str, Any]]


class Service(Oracle):
    """An oracle at a URL."""

    cancellable: ClassVar[bool] = True
    calls_a_service: ClassVar[bool] = True
    sends_json: ClassVar[bool] = True

    _arms: Arms = PrivateAttr(default_factory=dict)

    def with_arms(self, arms: Arms) -> Self:
        bound = self.model_copy()
        bound._arms = arms
        return bound

    def secrets(self) -> list[str]:
        logins = (re.match(r"(?:\w+://)?(?:[^:@/]*:)?([^@/]+)@", proxy) for proxy in getproxies().values())
        return [spelling for login in logins if login for spelling in (login[1], unquote(login[1]))]


def with_variables(options: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
    """Let a param that is just `${NAME}` be that variable where it fills the address or a secret, and only there."""
    named = _variables(params)
    if not named:
        return options

    def within(name: str, value: Any) -> Any:
        if name in ("url", "headers") or Oracle.is_secret(name):
            return templates.with_params(value, named)
        return {key: within(key, each) for key, each in value.items()} if isinstance(value, dict) else value

    return {name: within(name, value) for name, value in options.items()}


def _variables(params: dict[str, Any]) -> dict[str, Any]:
    nested = {name: inner for name, each in params.items() if isinstance(each, dict) and (inner := _variables(each))}
    return nested | {name: each for name, each in params.items() if templates.is_variable(each)}


def address(url: str, arm: str, params: dict[str, Any]) -> tuple[str, str]:
    """Give the host and the path that an arm's calls go to, with no secret: a variable stands for its value."""
    host, slash, path = re.sub(r"^\w+://|[?#].*", "", templates.fill_url_for_arm(url, arm, params)).partition("/")
    return host.rpartition("@")[2], slash + path


def check_url(template: str, arm: str, params: dict[str, Any], whose: str = "") -> None:
    try:
        url = urlsplit(templates.fill_url(template, Pull(arm, params, 0)))
        usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError(f"{whose}url must look like http://host:port/path or https://host/path.")
