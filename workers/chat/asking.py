"""The request for an answer, as an arm puts it."""

from collections.abc import Collection
from typing import Any

from pydantic import ValidationError

from distbandit import Data, InputError, Pull

from .. import templates
from ..nested import parsed
from ..web.service import with_variables
from .messages import Message, Messages, from_list, from_texts
from .model import Model, Sampling, with_headers

TEXTS = ("model", "system", "prompt")
ALWAYS = (*TEXTS, "price", *Sampling.model_fields)
"""A param of one of these names overrides the option."""
UNLESS_DATA: dict[str, Any] = {"url": str, "key": str | int, "headers": dict, "body": dict, "messages": list}
UNLESS_DATA |= {"tools": list | None, "tool_choice": str | dict | None}
"""So does one of these, with a value of this type or a field, unless some template uses it as data."""
STRUCTURED = ("headers", "body", "price", "messages", "tools")  # In a table of arms, they are JSON text.


class Asking(Model):
    """All that goes into the request for an answer."""

    system: str | None = None
    prompt: str | None = None
    messages: Messages = None
    tools: Data = None
    tool_choice: Data = None

    @property
    def wording(self) -> list[Any]:
        """The templates in which `${NAME}` is only text."""
        return [self.system, self.prompt, self.messages, self.tools, self.tool_choice, self.sampling]

    def for_arm(self, arm: str, params: dict[str, Any], as_data: Collection[str]) -> "Asking":
        """Let an arm's params override the options. Where a text names its own param, that goes in at that place."""
        own = overrides(params, as_data)
        options = {name: getattr(self, name) for name in Asking.model_fields}
        if not self.is_at(own.get("url")):
            options |= self.for_elsewhere()
        if "key" in own:
            options["headers"] = {
                name: each for name, each in options["headers"].items() if name.lower() != "authorization"
            }
        for name in own.keys() & TEXTS:
            if (field := f"{{params.{name}}}") in (options[name] or ""):
                own[name] = options[name].replace(field, str(own[name] or ""))
        own["headers"] = with_headers(options["headers"], own.get("headers", {}))
        own = {name: each for name, each in own.get("body", {}).items() if name in ("model", *self.sampling)} | own
        own["body"] = options["body"] | own.get("body", {})
        options |= own | self._conversation(arm, own, params)
        try:
            asking = Asking(**options | with_variables({name: options[name] for name in self.connection}, params))
        except ValidationError as error:
            fault = error.errors()[0]
            cause = fault["msg"].removeprefix("Value error, ")
            raise InputError(f'arm "{arm}": {".".join(map(str, fault["loc"]))}: {cause}') from None
        for name, value in (("url", asking.url), ("model", asking.model), ("prompt", asking.prompt or asking.messages)):
            if not value:
                why = ""
                if name in params and name in as_data:
                    why = f" Its param `{name}` does not set the option, since a template uses it as data."
                raise InputError(f'"{name}" is required, here or among the params of arm "{arm}".{why}')
        if "messages" in asking.body:
            raise InputError("`body` cannot hold the messages. Give them as the option `messages`.")
        return asking

    def _conversation(self, arm: str, own: dict[str, Any], params: dict[str, Any]) -> dict[str, Any]:
        """Choose between `messages` and the two texts. The arm's take the place of the worker's."""
        given = own.get("messages") or self.messages
        used = templates.fields(given)
        unused = [name for name in ("prompt", "system") if own.get(name) and f"params.{name}" not in used]
        if not given or ("prompt" in unused and "messages" not in own):
            return {"messages": None}
        if unused:
            raise InputError(f'arm "{arm}": `messages` leave out its `{unused[0]}`. Put in "{{params.{unused[0]}}}".')
        return {"messages": templates.with_params(given, params), "system": None, "prompt": None}

    def conversation(self, pull: Pull) -> list[Message]:
        if self.messages:
            return from_list(self.messages, pull)
        return from_texts(self.system, self.prompt or "", pull)

    def request(self, pull: Pull) -> dict[str, Any]:
        """Give what is sent beside the options that every model has."""
        tools, choice = map(parsed, templates.fill_data([self.tools, self.tool_choice], pull, environment=False))
        offered = {"tools": tools, "tool_choice": choice} if tools else {}
        return {"messages": self.conversation(pull)} | {name: each for name, each in offered.items() if each}


def overrides(params: dict[str, Any], as_data: Collection[str]) -> dict[str, Any]:
    """Pick the params that are options. An empty cell in a table of arms is none."""

    def is_option(name: str, value: Any) -> bool:
        if name not in UNLESS_DATA or name in as_data or value == "":
            return name in ALWAYS
        return isinstance(value, UNLESS_DATA[name]) or (name in ("messages", "tools") and templates.is_field(value))

    given = {name: parsed(value) if name in STRUCTURED else value for name, value in params.items()}
    return {name: value for name, value in given.items() if is_option(name, value)}
