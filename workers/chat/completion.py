"""One request to a server with OpenAI's chat completions, and what its reply means."""

import re
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from distbandit import Data, Options, Pull, PullError

from .. import templates

if TYPE_CHECKING:
    from ..web.client import Client

BYTES_A_TOKEN = 4  # A guess, for the cost of a reply without usage.
THINKING = re.compile(r"^\s*<think>.*?(</think>|$)", re.DOTALL)


class Price(Options):
    """For a million tokens."""

    input: Annotated[float, Field(ge=0)] = 0.0
    output: Annotated[float, Field(ge=0)] = 0.0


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
    """A model, where it is served, and what it costs. `body` holds any further keys of the request."""

    model: str | None = None
    key: str | None = Field(default=None, repr=False)
    headers: dict[str, str] = Field(default_factory=dict, repr=False)
    body: dict[str, Data] = Field(default_factory=dict)
    price: Price | None = None

    @property
    def sampling(self) -> dict[str, Any]:
        return {name: value for name in Sampling.model_fields if (value := getattr(self, name)) is not None}


class Reply(NamedTuple):
    """A model's answer. `metrics` has its tokens, and a 0 or a 1 for each way in which it may be faulty."""

    text: str
    cost: float | None
    metrics: dict[str, float]


async def complete(client: "Client", url: str, model: Model, messages: dict[str, str], pull: Pull, call: str) -> Reply:
    """Ask a model. `messages` are by role, and are sent as they are. `call` is the idempotency key.

    Only the pull's own call sets its pace, since a judge has other limits.
    """
    base, mark, query = templates.fill_text(url, pull, templates.percent_encoded).partition("?")
    key = templates.fill_text(model.key or "", pull).strip()
    headers = {"Idempotency-Key": call} | ({"Authorization": f"Bearer {key}"} if key else {})
    body = templates.fill_data(model.body, pull) | templates.fill_data(model.sampling, pull, environment=False)
    body["messages"] = [{"role": role, "content": text} for role, text in messages.items()]
    body["model"] = templates.fill_text(model.model or "", pull)
    address = f"{base.rstrip('/').removesuffix('/chat/completions')}/chat/completions{mark}{query}"
    headers |= templates.fill_headers(model.headers, pull)
    reply, text = await client.call("POST", address, headers, body, pull if call == pull.id else None)
    try:
        return _read(reply, "".join(messages.values()), model.price)
    except (AttributeError, LookupError, TypeError, ValueError):
        raise PullError(f"the reply is no chat completion: {text}") from None


def _read(reply: Any, asked: str, price: Price | None) -> Reply:
    choice = reply["choices"][0]
    message, ending = choice["message"], choice.get("finish_reason")
    if ending == "error":
        raise ValueError
    content = message.get("content") or ""
    if isinstance(content, list):
        content = "".join(part["text"] for part in content if part.get("type") == "text")
    text = content or message.get("refusal") or ""
    refused = bool(message.get("refusal")) or ending == "content_filter"

    usage = reply.get("usage") or {}
    tokens: list[Any] = [usage.get("prompt_tokens"), usage.get("completion_tokens")]
    counted = all(isinstance(count, int | float) and count >= 0 for count in tokens) and any(tokens)
    metrics = {"input_tokens": tokens[0], "output_tokens": tokens[1]} if counted else {}
    metrics |= {"cut_off": ending == "length", "refused": refused, "no_usage": not counted}
    metrics["empty"] = not (refused or spoken(text))
    if not counted:
        tokens = [len(each.encode(errors="replace")) / BYTES_A_TOKEN for each in (asked, text)]
    return Reply(text, (tokens[0] * price.input + tokens[1] * price.output) / 1e6 if price else None, metrics)


def spoken(text: str) -> str:
    """Leave out the thinking that some servers put before an answer, and the white space around it."""
    return THINKING.sub("", text).strip()
