"""Setting a text against those that were expected."""

import re
import unicodedata
from typing import Any

from ...nested import as_text


def plain(value: Any) -> str:
    """Make letter case, runs of white space and the ways to encode an accent all alike."""
    return " ".join(unicodedata.normalize("NFC", as_text(value)).casefold().split())


def accepted(expected: Any) -> list[str]:
    """List the texts that count as right. A blank one is none."""
    if isinstance(expected, list):
        return [text for item in expected for text in accepted(item)]
    return [text] if (text := plain(expected)) else []


def last_box(text: str) -> str | None:
    r"""Find what the last whole `\boxed{...}` holds."""
    for start in reversed([match.end() for match in re.finditer(r"\\(?:boxed|fbox) ?\{", text)][-3:]):
        depth = 1
        for brace in re.finditer(r"(?<!\\)[{}]", text[start:]):
            if not (depth := depth + (1 if brace[0] == "{" else -1)):
                if inside := text[start : start + brace.start()].strip():
                    return inside
                break
    return None
