"""The messages of a request, from their templates."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from distbandit import Data, Pull

from .. import templates
from ..nested import as_text, parsed

Message = dict[str, Any]
EXAMPLE = '{role: user, content: "{case.question}"}'


def _as_typed(items: Any) -> Any:
    """Keep an unquoted content such as 3.10 from becoming a number."""
    if not isinstance(items, list):
        return items
    return [
        item | {"content": str(item["content"])} if _is_message(item) and isinstance(item.get("content"), str) else item
        for item in items
    ]


def _checked(items: Any) -> list[Any] | None:
    """A field may stand for any number of messages, and so may the list that a param has put in its place."""
    if items is None:
        return None
    groups = items if isinstance(items, list) else [items]
    flat = [item for group in groups for item in (group if isinstance(group, list) else [group]) if item]
    for number, item in enumerate(flat, 1):
        content = item.get("content") if _is_message(item) else item
        if isinstance(content, dict) and list(content.values()) == [None]:
            raise ValueError(f'put "{{{next(iter(content))}}}" in quotes')
        if not (_is_message(item) or templates.is_field(item)):
            raise ValueError(f"item {number} is neither a message, such as {EXAMPLE}, nor a field that holds some")
        if _is_message(item) and not item.keys() & {"content", "tool_calls", "function_call"}:
            raise ValueError(f"item {number} has no `content`")
    return flat


Messages = Annotated[Data, BeforeValidator(_as_typed), AfterValidator(_checked)]


def _is_message(item: Any) -> bool:
    return isinstance(item, dict) and isinstance(item.get("role"), str)


def _are_parts(value: Any) -> bool:
    """A part holds its data under the name of its type, as {type: text, text: ...} does."""
    return (
        isinstance(value, list)
        and bool(value)
        and all(isinstance(part, dict) and str(part.get("type")) in part for part in value)
    )


def from_texts(system: str | None, prompt: str, pull: Pull) -> list[Message]:
    """A prompt that is one field may hold messages, or the parts of one."""
    first = [{"role": "system", "content": templates.fill_text(system, pull, environment=False)}] if system else []
    value = templates.fill_data(prompt, pull, environment=False)
    data = parsed(value) if templates.is_field(prompt) else value
    if isinstance(data, list) and data and all(map(_is_message, data)):
        return first + data
    return [*first, {"role": "user", "content": data if _are_parts(data) else templates.as_filled_in(value)}]


def from_list(items: list[Any], pull: Pull) -> list[Message]:
    """Raise a `ValueError` if a field does not hold messages."""
    return [each for item in items for each in (held(item, pull) if isinstance(item, str) else [_filled(item, pull)])]


def held(field: str, pull: Pull) -> list[Message]:
    """Give the messages in a field, which may be none. They are data, and are not filled in."""
    value = parsed(templates.fill_data(field, pull, environment=False))
    found = value if isinstance(value, list) else [value] if value not in (None, "") else []
    if not all(map(_is_message, found)):
        raise ValueError(
            f"{field} holds no messages. Each needs a `role`. For text, write {{role: user, content: ...}}"
        )
    return found


def _filled(template: Message, pull: Pull) -> Message:
    message: Message = templates.fill_data(template, pull, environment=False)
    given, content = template.get("content"), message.get("content")
    if isinstance(given, list) and all(isinstance(part, dict | str) for part in content or ()):
        message["content"] = [_part(part) for part in content or ()]
    elif given is not None or "tool_calls" not in message:
        message["content"] = parsed(content) if _are_parts(parsed(content)) else as_text(content)
    return message


def _part(part: Any) -> Any:
    if isinstance(part, str):
        return {"type": "text", "text": part}
    return part | {"text": as_text(part["text"])} if "text" in part else part


def text_of(message: Message) -> str:
    """Give a message's words, with a mark for each part that has none, such as an image."""
    content = message.get("content")
    if _are_parts(content):
        return "\n".join(as_text(part.get("text", f"[{part['type']}]")) for part in content or ())
    return as_text(content or message.get("tool_calls"))
