"""YAML rewritten as JSON, line for line, so that one reader finds the rows of both."""

import io
import json
from typing import Any

import yaml

from distbandit import limits
from distbandit.errors import InputError
from distbandit.reading.document import NULLS, Plain, as_written, check_key, line_of, refusal, yaml_events
from distbandit.reading.tables.table import too_many

as_json = json.JSONEncoder(ensure_ascii=False).encode


def yaml_to_json(data: bytes, source: str, most: int) -> bytes:
    """Give the documents that are not empty, with a comma after each. No list may be longer than `most`."""
    if len(data) > limits.YAML_TABLE_BYTES:
        raise InputError(
            f"{source}: it is larger than the limit of {limits.YAML_TABLE_BYTES // 2**20} MB for YAML."
            " Save it as JSON Lines."
        )
    return _Writer(data, source, most).documents()


class _Writer:
    def __init__(self, data: bytes, source: str, most: int) -> None:
        self._source, self._most, self._events = source, most, yaml_events(data, source)
        self._json, self._line = io.BytesIO(), 1
        self._anchors: dict[str, slice] = {}  # Where each one's value was written.

    def documents(self) -> bytes:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", None) != "":
                self._value(event)
                self._json.write(b",")
        return self._json.getvalue()

    def _go_to(self, event: Any) -> None:
        if (line := line_of(event)) > self._line:
            self._json.write(b"\n" * (line - self._line))
            self._line = line

    def _aliased(self, event: Any) -> bytes:
        if event.anchor not in self._anchors:
            raise refusal(self._source, event, f'the alias "*{event.anchor}" names a key. Write it out.')
        if self._json.tell() > (most := 4 * limits.YAML_TABLE_BYTES):
            raise refusal(self._source, event, f"with aliases expanded, it passes the limit of {most // 2**20} MB.")
        return bytes(self._json.getbuffer()[self._anchors[event.anchor]]).replace(b"\n", b"")

    def _value(self, event: Any) -> None:
        self._go_to(event)
        start = self._json.tell()
        if isinstance(event, yaml.AliasEvent):
            self._json.write(self._aliased(event))
            return
        if isinstance(event, yaml.ScalarEvent):
            value: Any = event.value
            if not (event.style or event.tag):
                value = None if value in NULLS else as_written(Plain(value))
            self._json.write(as_json(value).encode())
        elif isinstance(event, yaml.MappingStartEvent):
            self._mapping()
        else:
            self._list()
        if event.anchor:
            self._anchors[event.anchor] = slice(start, self._json.tell())

    def _list(self) -> None:
        self._json.write(b"[")
        count = 0
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._json.write(b"," if count else b"")
            self._value(event)
            if (count := count + 1) > self._most:
                raise too_many(self._source, self._most)
        self._json.write(b"]")

    def _mapping(self) -> None:
        self._json.write(b"{")
        keys: set[str] = set()
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            check_key(key := getattr(event, "value", None), keys, self._source, event)
            if key == "<<":
                merged = self._merged(next(self._events)) | merged
            else:
                self._go_to(event)
                self._key(str(key), keys)
                self._value(next(self._events))
        for key in [key for key in merged if key not in keys]:
            self._key(key, keys)
            self._json.write(as_json(merged[key]).encode())
        self._json.write(b"}")

    def _key(self, key: str, earlier: set[str]) -> None:
        self._json.write(f"{',' if earlier else ''}{as_json(key)}:".encode())
        earlier.add(key)

    def _merged(self, event: Any) -> dict[str, Any]:
        """Give what `<<` brings in from an alias, or from a list of them, of which the first counts most."""
        merged: dict[str, Any] = {}
        if isinstance(event, yaml.SequenceStartEvent):
            while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
                merged = self._merged(event) | merged
            return merged
        if isinstance(event, yaml.AliasEvent) and isinstance(named := json.loads(self._aliased(event)), dict):
            return named
        raise refusal(self._source, event, "`<<` takes the alias of a mapping, such as `<<: *defaults`.")
