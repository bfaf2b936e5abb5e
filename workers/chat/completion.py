"""One request to a server with OpenAI's chat completions, and the answer in its reply."""

import json
import re
from typing import Any

from distbandit import Pull, PullError

from .. import templates
from ..nested import parsed
from ..web.replies import REFUSAL, Rejection
from .messages import text_of
from .model import Model, endpoint, with_headers
from .usage import paid_for

ENDINGS = {
    "whole": r"|stop|eos|eos_token|end_turn|stop_sequence|complete|tool_calls?|tool_use|function_call",
    "refused": r"content_filter.*|refusal|sensitive|safety|recitation|prohibited_content|guardrail_intervened",
    "broken": r"error|network_error|abort(ed)?|insufficient_system_resource",
}
"""What a `finish_reason` means. Any other, such as `length`, marks an answer that was cut off."""
THINKING = re.compile(
    r"^.*(?:</think>|\[/THINK\]|◁/think▷|<\|channel\|>final<\|message\|>)"  # A chat template may hold the opening tag.
    r"|^\s*<thought>.*?</thought>"
    r"|^\s*(?:<think>|\[THINK\]|◁think▷|<thought>|<\|channel\|>analysis).*?(?=\n\[\{\"name\": [^\n]*\Z|\Z)",
    re.DOTALL,
)
CALLS = '[{"name": '  # How the line of an output that holds its tool calls begins.


class Completions:
    """One actor's connections to models."""

    def __init__(self) -> None:
        from ..web.client import Client

        self._client = Client(looks_inside=True)
        self.close = self._client.close

    async def ask(self, model: Model, request: dict[str, Any], pull: Pull, call: str) -> dict[str, Any]:
        """Give the `output`, its `cost` and its metrics. `call` is the idempotency key.

        The cost of a reply that fails goes into `pull.so_far`. Only the pull's own call sets its pace, since a judge
        has other limits.
        """
        key = templates.fill_text(model.key or "", pull).strip()
        headers = {"Idempotency-Key": call} | ({"Authorization": f"Bearer {key}"} if key else {})
        headers = with_headers(headers, templates.fill_headers(model.headers, pull))
        body = templates.fill_data(model.body, pull) | templates.fill_data(model.sampling, pull, environment=False)
        body |= request | {"model": templates.fill_text(model.model or "", pull)}
        url = endpoint(templates.fill_url(model.url or "", pull))
        try:
            reply = await self._client.call("POST", url, headers, body, pull if call == pull.id else None)
            answer = _answer(reply.data)
        except Rejection as error:
            paid = paid_for(error.reply, model.price)
            if error.meaning is REFUSAL:
                return paid | _flagged("", "refused") | {"no_usage": 0, "reason": str(error)}
            add_cost(pull, paid.get("cost") or None)
            raise
        if answer:
            asked = "".join(map(text_of, request["messages"])) + json.dumps(request.get("tools", ""))[1:-1]
            return answer | paid_for(reply, model.price, asked, answer["output"])
        add_cost(pull, paid_for(reply, model.price).get("cost") or None)
        raise PullError(f"the reply is not a chat completion, or the server aborted it: {reply.text}")


def add_cost(pull: Pull, cost: float | None) -> None:
    if cost is not None:
        pull.so_far["cost"] = pull.so_far.get("cost", 0) + cost


def _answer(reply: Any) -> dict[str, Any] | None:
    try:
        choice = reply["choices"][0]
        said = str(choice.get("finish_reason") or "")
        ending = next((kind for kind, words in ENDINGS.items() if re.fullmatch(words, said, re.IGNORECASE)), "cut_off")
        message = (choice["message"] if ending == "whole" else choice.get("message")) or {}
        content = message.get("content") or ""
        if isinstance(content, list):
            content = "".join(part["text"] for part in content if part.get("type") == "text")
        output = "\n".join(filter(None, [content or message.get("refusal"), _tool_calls(message)]))
    except (AttributeError, LookupError, TypeError):
        return None
    return None if ending == "broken" else _flagged(output, "refused" if message.get("refusal") else ending)


def _tool_calls(message: dict[str, Any]) -> str:
    """Write them as one line of JSON, without the ids that differ on every call."""
    functions = [call.get("function") or call[call["type"]] for call in message.get("tool_calls") or ()]
    calls = [
        {"name": each["name"], "arguments": parsed(each.get("arguments", each.get("input")) or {})}
        for each in functions or filter(None, [message.get("function_call")])
    ]
    return json.dumps(calls, ensure_ascii=False) if calls else ""


def _flagged(output: str, ending: str) -> dict[str, Any]:
    is_empty = ending != "refused" and not spoken(output)
    return {"output": output, "cut_off": ending == "cut_off", "refused": ending == "refused", "empty": is_empty}


def spoken(text: str) -> str:
    """Leave out the thinking that some servers put before an answer, and the white space around it."""
    return THINKING.sub("", text, 1).strip()
