"""Walking through JSON without building more of it than one value at a time."""

import json
import re
from collections.abc import Iterator
from typing import Any

from distbandit.errors import InputError

SPACE = re.compile(rb"[ \t\r\n]*+")
BETWEEN_DOCUMENTS = re.compile(rb"(?:[\s,]++|(?:#|//)[^\r\n]*+|\xef\xbb\xbf)*+")
parse = json.JSONDecoder().raw_decode


class Cursor:
    """A place in UTF-8 JSON. Whoever is led to a value moves past it, with `value`, `skip` or `members`."""

    def __init__(self, data: bytes, source: str) -> None:
        self._data, self._source = data, source
        self._at, self._window = 0, 256
        self._line, self._counted = 1, 0

    @property
    def line(self) -> int:
        self._line += self._data.count(b"\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    @property
    def opens(self) -> bytes:
        """The next character: `{` at a mapping, `[` at a list, and none at the end."""
        return self._data[self._at : self._at + 1]

    def documents(self) -> Iterator[None]:
        """Lead to each value at the top, of which JSON Lines has many."""
        while self._pass(BETWEEN_DOCUMENTS):
            yield

    def members(self) -> Iterator[str]:
        """Lead to each value of a mapping or a list, and give its key, or "" in a list."""
        closing = b"}" if self.opens == b"{" else b"]"
        after = self._step()
        if after != closing:
            while True:
                yield self._key() if closing == b"}" else ""
                if (after := self._pass(SPACE)) != b",":
                    break
                self._step()
        if after != closing:
            raise self._fault(f"Expecting ',' or '{closing.decode()}'")
        self._at += 1

    def value(self) -> Any:
        """Decode only as much as the value needs. The guess is twice the size of the last one."""
        while True:
            text = self._data[self._at : self._at + self._window].decode(errors="ignore")
            is_all = self._at + self._window >= len(self._data)
            try:
                value, end = parse(text)
            except json.JSONDecodeError as error:
                if is_all or (error.pos < len(text) - 20 and not error.msg.startswith("Unterminated")):
                    self._at += len(text[: error.pos].encode())
                    raise self._fault(error.msg) from None
            except (RecursionError, ValueError):
                raise self._fault("it is nested too deeply, or a number is too long") from None
            else:
                if is_all or end < len(text) - 2:  # Or else a number may go on.
                    size = end if text.isascii() else len(text[:end].encode())
                    self._at, self._window = self._at + size, 256 + min(2 * size, 2**16)
                    return value
            self._window *= 4

    def skip(self) -> None:
        if self.opens == b"{":
            for _ in self.members():
                self.skip()
        elif self.opens == b"[":
            for _ in self.members():
                self.value()
        else:
            self.value()

    def _key(self) -> str:
        if self.opens != b'"':
            raise self._fault("Expecting a name in double quotes")
        key: str = self.value()
        if self._pass(SPACE) != b":":
            raise self._fault("Expecting ':'")
        self._step()
        return key

    def _step(self) -> bytes:
        self._at += 1
        return self._pass(SPACE)

    def _pass(self, pattern: re.Pattern[bytes]) -> bytes:
        if match := pattern.match(self._data, self._at):
            self._at = match.end()
        return self._data[self._at : self._at + 1]

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._source}:{self.line}: not valid JSON: {cause}.")
