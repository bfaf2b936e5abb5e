"""Reading a YAML or JSON file, with every value as it was typed and the line where it stands."""

import io
import json
import math
import re
from collections.abc import Container, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

from distbandit import limits
from distbandit.errors import InputError, shorten
from distbandit.reading.text import decode, read_bytes

Place = tuple[str | int, ...]
NULLS = ("", "~", "null", "Null", "NULL")
NUMBER = re.compile(r"[-+]?((0|[1-9](_?\d)*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
SURROGATE_PAIR = re.compile(r"\\\\|(\\ud[89ab]\w\w\\ud[c-f]\w\w)", re.IGNORECASE)


class Plain(str):
    """An unquoted value. The schema says what it is, so `007` and `no` can be names."""


def typed(value: Any) -> Any:
    """Give plain values their JSON types, in free-form data where no schema says what they are."""
    if isinstance(value, dict):
        return {str(key): typed(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [typed(item) for item in value]
    if not isinstance(value, Plain):
        return value
    if value in NULLS:
        return None
    if value.lower() in ("true", "false"):
        return value.lower() == "true"
    if len(value) < 100 and NUMBER.fullmatch(value) and math.isfinite(float(value)):
        return float(value) if set(value) & set(".eE") else int(value)
    return str(value)


def as_written(value: Any) -> Any:
    """Do the same, but leave as text a value such as 3.10, which would be written back in another way."""
    if isinstance(value, Mapping):
        return {key: as_written(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_written, value))
    if not isinstance(value, Plain):
        return value
    return kind if json.dumps(kind := typed(value)) == value else str(value)


def line_of(event: Any) -> int:
    return int(event.start_mark.line) + 1


def refusal(source: object, event: Any, cause: str) -> InputError:
    return InputError(f"{source}:{line_of(event)}: {cause}")


def yaml_events(data: bytes, source: object) -> Iterator[Any]:
    """Parse UTF-8 as it is taken. Tags, aliases of nothing, and nesting past the limit are refused."""
    opened: list[str | None] = []  # The anchors of the lists and mappings that are not finished.
    anchors: set[str | None] = set()
    try:
        for event in yaml.parse(data, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if (tag := getattr(event, "tag", None)) not in (None, "tag:yaml.org,2002:str"):
                raise refusal(source, event, f'YAML tags ("{tag}") are not read. Quote it if it is text.')
            if isinstance(event, yaml.ScalarEvent):
                anchors.add(event.anchor)
            elif isinstance(event, yaml.CollectionEndEvent):
                anchors.add(opened.pop())
            elif isinstance(event, yaml.CollectionStartEvent):
                if len(opened) == limits.JOB_DEPTH:
                    raise refusal(source, event, f"values are nested deeper than the limit of {limits.JOB_DEPTH}.")
                opened.append(event.anchor)
            elif isinstance(event, yaml.AliasEvent) and event.anchor not in anchors:
                cause = f'the alias "*{event.anchor}" has no complete anchor above it. Quote it if it is text.'
                raise refusal(source, event, cause)
            yield event
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        near = b"".join(islice(io.BytesIO(data), max(line - 2, 0), line)).decode()
        hint = " Indent with spaces, not tabs." if "\t" in near else ""
        if "\xa0" in near:
            hint += " There is a no-break space here or just above; type a plain one."
        raise InputError(f"{source}:{line}: not valid YAML: {error.problem}.{hint}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}.") from None


def check_key(key: Any, earlier: Container[str], source: object, event: Any) -> None:
    if not isinstance(key, str):
        raise refusal(source, event, "a key must be text. Quote any value that starts with `{`.")
    if key in earlier:
        raise refusal(source, event, f'the key "{shorten(key)}" is repeated. Keep one.')


class Document:
    """A parsed file. Repeated keys, and nesting or aliases past the limits, are refused."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[tuple[int, str], int] = {}  # By the identity of a container, and a key in it.
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        text = decode(read_bytes(path, limits.JOB_BYTES), path)
        if path.suffix.lower() == ".json":  # The two things in JSON that a YAML parser refuses.
            text = SURROGATE_PAIR.sub(
                lambda pair: json.loads(f'"{pair[0]}"') if pair[1] else pair[0], text.replace("\t", " ")
            )
        self._events = yaml_events(text.encode(), path)
        roots = [self._build(event) for event in self._events if isinstance(event, yaml.NodeEvent)]
        roots = [root for root in roots if root != ""]
        if len(roots) != 1 or not isinstance(roots[0], dict):
            raise InputError(f"{path}:1: expected one set of `key: value` lines, such as `batches: 20`.")
        self.data: dict[str, Any] = roots[0]

    def where(self, place: Place) -> str:
        """Give `file:line` of the value at `place`, or of the nearest value that holds it."""
        node: Any = self.data
        line = None
        for step in place:
            keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
            alike = [key for key in keys if str(key).lower() == str(step).lower()]
            if alike:
                key = step if step in alike else alike[-1]
                line, node = self._lines.get((id(node), str(key)), line), node[key]
        return f"{self.path}:{line}" if line else str(self.path)

    def _build(self, event: Any) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            value, size = self._anchors[str(event.anchor)]
        elif isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else Plain(event.value)
            size = 1 + len(value) // 100
        else:
            value = self._mapping() if isinstance(event, yaml.MappingStartEvent) else self._list()
            size = 1
        self._values += size
        if self._values > limits.JOB_VALUES:
            raise refusal(
                self.path, event, f"with aliases expanded, the file passes the limit of {limits.JOB_VALUES:,} values."
            )
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _list(self) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._lines[id(items), str(len(items))] = line_of(event)
            items.append(self._build(event))
        return items

    def _mapping(self) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, value = self._build(event), self._build(next(self._events))
            check_key(key, items, self.path, event)
            if key == "<<" and isinstance(value, dict):
                merged |= value
                continue
            self._lines[id(items), str(key)] = line_of(event)
            items[str(key)] = None if isinstance(value, Plain) and value in NULLS else value
        items |= {key: value for key, value in merged.items() if key not in items}
        return items
