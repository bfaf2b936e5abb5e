"""A model: where it is served, how it samples, and what it costs."""

import re
from typing import Annotated, Any

from pydantic import Field

from distbandit import Data, Options, Oracle

from .. import templates

Rate = Annotated[float, Field(ge=0)]
THE_ARMS_OWN = re.compile(r"(\w+ )?\{params\.[^{}]+\}")  # As in "Bearer {params.key}".


class Price(Options):
    """For a million tokens. Those of the input that were `cached` cost as much as the others, unless it is given."""

    input: Rate = 0.0
    output: Rate = 0.0
    cached: Rate | None = None


class Sampling(Options):
    """The options that are sent under their own names, where they are given."""

    temperature: Data = None
    top_p: Data = None
    max_tokens: Data = None
    max_completion_tokens: Data = None
    stop: Data = None
    seed: Data = None
    frequency_penalty: Data = None
    presence_penalty: Data = None
    reasoning_effort: Data = None
    response_format: Data = None


class Model(Sampling):
    """`body` holds any further keys of the request."""

    url: str | None = Field(default=None, repr=False)
    model: str | None = None
    key: str | None = Field(default=None, repr=False)
    headers: dict[str, str] = Field(default_factory=dict, repr=False)
    body: dict[str, Data] = Field(default_factory=dict, repr=False)
    price: Price | None = None

    @property
    def sampling(self) -> dict[str, Any]:
        return {name: value for name in Sampling.model_fields if (value := getattr(self, name)) is not None}

    @property
    def connection(self) -> dict[str, Any]:
        """The templates in which `${NAME}` is a variable."""
        return {"url": self.url, "model": self.model, "key": self.key, "headers": self.headers, "body": self.body}

    def is_at(self, url: str | None) -> bool:
        """Whether a call that goes to this url, or has none of its own, goes to this model's."""
        return not url or endpoint(url) == endpoint(self.url or "")

    def for_elsewhere(self) -> dict[str, Any]:
        """Give what may go to another address: no secret, unless it is the arm's own."""

        def is_own(value: Any) -> bool:
            return isinstance(value, str) and bool(THE_ARMS_OWN.fullmatch(value))

        def is_public(name: str, value: Any) -> bool:
            inner = value.items() if isinstance(value, dict) else ()
            is_secret = Oracle.is_secret(name) or name == "headers" or bool(templates.variables(value))
            return not is_secret and all(is_public(*each) for each in inner)

        return {
            "key": self.key if is_own(self.key) else None,
            "headers": {name: value for name, value in self.headers.items() if is_own(value)},
            "body": {name: value for name, value in self.body.items() if is_own(value) or is_public(name, value)},
        }


def endpoint(url: str) -> str:
    base, mark, query = url.partition("?")
    return f"{base.rstrip('/').removesuffix('/chat/completions')}/chat/completions{mark}{query}"


def with_headers(shared: dict[str, str], own: dict[str, Any]) -> dict[str, Any]:
    """A header's name is the same in any letter case."""
    names = set(map(str.lower, own))
    return {name: value for name, value in shared.items() if name.lower() not in names} | own
