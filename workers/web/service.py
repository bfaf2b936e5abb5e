"""The options of a web service, and keeping the secrets among them out of what is recorded."""

import json
import re
from collections.abc import Callable
from typing import Any, ClassVar
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies

from pydantic import Field, SerializationInfo, SerializerFunctionWrapHandler, model_serializer

from distbandit import InputError, Oracle, Pull

from .. import templates

HIDDEN = "<hidden>"
PUBLIC_HEADERS = ("accept", "content-type", "user-agent")
SECRET_NAME = r"(?:[\w-]*[_-])?(?:api_?key|key|token|secret|password|signature|sig|auth)"
SECRET_IN_URL = re.compile(
    rf"(://[^/?#@:]*:|://(?=[^/?#@:]+@))([^/?#@]+)(?=@)|([?&]{SECRET_NAME}=)([^&#]+)", re.IGNORECASE
)


class Service(Oracle):
    """An oracle at a URL."""

    cancellable: ClassVar[bool] = True
    calls_a_service: ClassVar[bool] = True

    url: str = Field(repr=False)
    headers: dict[str, str] = Field(default_factory=dict, repr=False)

    def secrets(self) -> list[str]:
        found: list[str] = []
        for options in (self.model_dump(context={"secrets": True}), *({"url": url} for url in getproxies().values())):
            _hidden(options, found.append)
        return [part for secret in found for part in (secret, unquote(secret), *secret.split()[-1:])]

    @model_serializer(mode="wrap")
    def _write(self, write: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        options = write(self)
        return options if (info.context or {}).get("secrets") else _hidden(options, lambda secret: None)

    def address_of(self, arm: str, params: dict[str, Any]) -> tuple[str, str]:
        """Give the host and the path that an arm's calls go to, with no secret: a variable stands for its value."""
        address = re.sub(
            r"^\w+://|[?#].*", "", templates.fill_for_arm(self.url, arm, params, templates.percent_encoded)
        )
        host, slash, path = address.partition("/")
        return host.rpartition("@")[2], slash + path

    def check(self, arms: dict[str, dict[str, Any]]) -> None:
        if HIDDEN in json.dumps(self.model_dump(context={"secrets": True}), default=str):
            raise InputError("a secret in the job was not recorded. Give the job file again, with --job.")
        check_url(self.url, arms)


def check_url(template: str, arms: dict[str, dict[str, Any]]) -> None:
    try:
        url = urlsplit(templates.fill_text(template, Pull(*next(iter(arms.items())), 0), templates.percent_encoded))
        usable = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise InputError("url must look like http://host:port/path or https://host/path.")


def _hidden(options: dict[str, Any], found: Callable[[str], None]) -> dict[str, Any]:
    """Hide what may be a secret typed into the job itself, and tell `found` of each."""

    def hide(value: Any) -> Any:
        if not isinstance(value, str) or templates.FIELD.search(value):
            return value
        found(value)
        return HIDDEN

    def option(name: str, value: Any) -> Any:
        if name == "url" and value:
            return SECRET_IN_URL.sub(lambda match: (match[1] or match[3]) + hide(match[2] or match[4]), value)
        if not isinstance(value, dict):
            return hide(value) if name == "key" else value
        if name == "headers":
            return {key: item if key.lower() in PUBLIC_HEADERS else hide(item) for key, item in value.items()}
        if name == "body":
            return {key: hide(item) if re.fullmatch(SECRET_NAME, key.lower()) else item for key, item in value.items()}
        return _hidden(value, found)

    return {name: option(name, value) for name, value in options.items()}
