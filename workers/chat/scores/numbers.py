"""Reading the number that an answer gives."""

import re
import unicodedata
from decimal import Decimal
from fractions import Fraction
from typing import Any

from ...nested import as_text
from .texts import last_box

DECIMAL = r"(?:(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?|(?<![\w.])\.\d+)(?:[eE][-+]?\d{1,3}\b)?"
NUMBER = re.compile(
    r"(?:(?<![\w)])(?P<minus>-)[$€£]?)?"
    rf"(?:(?<![/\d])(?:(?P<whole>\d+) (?=\d+/))?(?P<above>{DECIMAL}) ?/ ?(?P<below>{DECIMAL})(?![/\d])"
    rf"|(?P<alone>{DECIMAL}))"
)
PLAINLY = [
    (r"\u2212|(?<![\w.])(?<!\w )\u2013(?=\d)|(?<=[a-z=] )\u2013(?=\d)", "-"),
    (r"(?<=\d)(?:\{,\}|,\\!|\\,|\u202f|\u2009)(?=\d{3})", ","),
    (r"\\[!,;: ]|\\(?=[$%])|\\(?:left|right|displaystyle|approx)|\^\{?\\circ\}?", ""),
    (r"~|(?<=\d)(?=\\(?:text\w*|math\w+|mbox)\{[A-Za-z])", " "),
    (r"\\(?:text\w*|math\w+|mbox)\{([^{}]*)\}", r"\1"),
    (r"\\[dtc]?frac ?(\d) ?(\d)", r"\\frac{\1}{\2}"),
    (r"(?<=\d) ?(?=\\[dtc]?frac\{\d+\}\{\d+\})", " "),
    (r"\\[dtc]?frac ?\{ ?(-?[\d.,]+) ?\} ?\{ ?([\d.,]+) ?\}", r"\1/\2"),
    (r"(?<=\d) ?(?:\\times|\\cdot|\u00d7) ?10\^\{?([-+]?\d{1,3})\}?", r"e\1"),
    (r"(?<=[ms])\^\{?-?\d\}?", ""),  # In a unit.
    (r"\\[dtc]?frac(?: ?\{(?:[^{}]|\{[^{}]*\})*\}){2}|\\sqrt ?\{[^{}]*\}", " 0/0 "),  # What is left is no number.
    (r"(?<=\d)(?=[¼-¾⅐-⅞])", " "),
    (r"[¼-¾⅐-⅞]|\u2044", lambda match: unicodedata.normalize("NFKD", match[0]).replace("\u2044", "/")),
]
"""From LaTeX and typeset numbers to plain ones, step by step."""
IN_A_BOX = re.compile(
    r"(?:.*=)?[\s$€£+]*(?P<number>-?[$€£]?[\d.][\d.,/ eE+-]*?)(?:[\s%$°]+[^\d\\]*|[A-Za-z]{2,}.*)?\.?"
)
LONGEST = 1000  # Characters of a number.


def _plainly(text: str) -> str:
    for pattern, replacement in PLAINLY:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    return text


def _value(match: re.Match[str] | None) -> Fraction | None:
    if not match or len(match[0]) > LONGEST:
        return None
    whole, above, below = (
        Fraction(Decimal(text.replace(",", "")))
        for text in (match["whole"] or "0", match["above"] or match["alone"], match["below"] or "1")
    )
    return (whole + above / below) * (-1 if match["minus"] else 1) if below else None


def said_number(text: str) -> Fraction | None:
    r"""Read the last box, or else the last number. The hyphen in `3-5` is no sign, and `\boxed{2\pi}` is no 2."""
    if (box := last_box(text)) is not None:
        found = IN_A_BOX.fullmatch(_plainly(box[:LONGEST]).strip())
        return _value(NUMBER.fullmatch(found["number"].strip())) if found else None
    return _value([None, *NUMBER.finditer(_plainly(text))][-1])


def expected_number(value: Any) -> Fraction | None:
    """It stands alone, or in a worked solution: after `####` as in GSM8K, or in a box as in MATH."""
    text = as_text(value).rpartition("####")[2]
    if last_box(text) is not None:
        return said_number(text)
    return _value(NUMBER.fullmatch(_plainly(text).strip().lstrip("+$€£").rstrip("%.$ ")))


def is_near(answer: str, expected: Any, tolerance: float) -> bool:
    said, right = said_number(answer), expected_number(expected)
    return said is not None and right is not None and abs(said - right) <= Fraction(str(tolerance))
