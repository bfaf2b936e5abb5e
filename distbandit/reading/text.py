"""A user's file as bytes, and as text however it was saved."""

import codecs
import io
import logging
import re
from pathlib import Path

from distbandit.errors import InputError

log = logging.getLogger("distbandit")

CHUNK = 2**20
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What text in some other code page looks like when it is read as Windows-1252.
NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d\x83\x86-\x8b\x8e\x98\x9a\x9b\x9e\x9f]|[\xc0-\xff]{3}|[\xc2\xc3][\x80-\xbf]"
    rb"|[A-Za-z][\xa1-\xac\xaf\xb1-\xb3\xb6\xb8\xb9\xbc-\xbf\x82\x84][A-Za-z]|[a-z][\xc0-\xd6\xd8-\xde]|[\xa1-\xff]{4}"
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a whole file, or a pipe, of at most `limit` bytes."""
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as file:
                if len(data := read_at_most(file, limit + 1)) <= limit:
                    return data
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MB.")


def read_at_most(file: io.BufferedIOBase, most: int) -> bytes:
    """Unlike `file.read(most)`, this asks for no more memory than the content needs."""
    content = io.BytesIO()
    while chunk := file.read(min(CHUNK, most - content.tell())):
        content.write(chunk)
    return content.getvalue()


def write_bytes(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from None


def decode(data: bytes, source: object) -> str:
    return to_utf8(data, source).decode()


def to_utf8(data: bytes, source: object, encoding: str | None = None) -> bytes:
    """Read by the byte-order mark, else `encoding`, else as UTF-16, UTF-8 or Windows-1252 where it fits."""
    encoding = next((name for mark, name in MARKS.items() if data.startswith(mark)), encoding)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 8:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        data = _recoded(data, encoding or "utf-8")
    except LookupError:
        raise InputError(f'{source}: unknown encoding "{encoding}". Try utf-8, cp1252 or cp1251.') from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if encoding or b"\0" in head or NOT_WESTERN.search(data):
            raise InputError(
                f"{source}:{line}: this is not {encoding or 'UTF-8'} text, and its encoding cannot be detected"
                " reliably. Save it as UTF-8, or for a table set `encoding` (such as cp1250, cp1251 or shift_jis)."
            ) from None
        log.warning("%s:%d: this is not UTF-8, so it is read as Windows-1252.", source, line)
        data = _recoded(data, "cp1252")
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in (data := data.rstrip(b"\0\x1a")):
        raise InputError(f"{source}: this is not a text file: it holds NUL characters.")
    return data


def _recoded(data: bytes, encoding: str) -> bytes:
    """Go piece by piece, since one emoji makes a whole text take four bytes a character."""
    "".encode(encoding)  # This refuses a codec that is not for text.
    name = codecs.lookup(encoding).name
    if name in ("utf-16", "utf-32") and not data.startswith(tuple(MARKS)):
        name += "-le"
    decoder, recoded = codecs.getincrementaldecoder(name)(), io.BytesIO()
    for start in range(0, len(data), CHUNK):
        end = min(start + CHUNK, len(data))
        try:
            text = decoder.decode(data[start:end], final=end == len(data))
        except UnicodeDecodeError as error:
            error.start += end - len(error.object)
            raise
        if name != "utf-8":
            recoded.write(text.encode())
    return data if name == "utf-8" else recoded.getvalue()
