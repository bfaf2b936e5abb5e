"""Telling a row of names from a row of data, by how it compares with the rows under it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

USUAL_NAMES = re.compile(
    r"(id|uuid|key|no|index|name|title|label|tag|class|category|type|group|split|subject|topic|language|level"
    r"|q|question|query|prompt|instruction|input|text|sentence|word|term|context|passage|content|message|description"
    r"|answer|output|response|expected|target|reference|solution|result|choice|option|score|value|number|count|size"
    r"|case|test|task|problem|instance|example|sample|item|seed|fold|file|filename|path|url|image|model|dataset"
    r"|benchmark|user|email|country|city|color|colour|code|date|time|timestamp|version|hash|tweet|utterance)s?"
)
KINDS = {  # The first that fits counts. Any other cell is a word or two.
    "year": re.compile(r"(19|20)\d\d"),
    "number": re.compile(r"[-+$]?[\d.,]*\d([eE][-+]?\d+)?%?"),
    "letter": re.compile(r"\(?[A-J]\)?"),
    "path": re.compile(r"\S*(/\S+|\\\S+|\.[A-Za-z]\w{0,4})"),
    "question": re.compile(r"(?s)\S+\s+\S.*\?[\"')]?|.{5,}[?\uff1f]"),
    "sentence": re.compile(r"(?s)(\S+\s+){7}.*|(\S+\s+){2}.*[.!_][\"')]?|.{5,}\u3002|[^\x00-\u2e7f]{25}.*"),
    "phrase": re.compile(r"(?s)(\S+\s+){3}.*|[^\x00-\u2e7f]{12}.*"),
    "code": re.compile(r"\S*\d\S*"),
}
NUMBERS, PROSE = {"year", "number"}, {"question", "sentence", "phrase"}
SIGNS = {  # What a cell says for its row being a header. A sign counts once, however many cells show it.
    "a usual name, unlike its many cells": 4,
    "a usual name": 2,
    "a question, unlike its cells": 2,
    "unlike its cells": 1,
    "of its cells' kind": -1,
    "one of its cells": -1,
    "a number, like its cells": -1,
    "a letter, like its cells": -2,
    "named like its cells": -2,
    "a sentence, like its cells": -3,
    "only numbers": -3,
    "a multiple-choice question": -3,
}


class Likeness(NamedTuple):
    signs: set[str]
    usual_names: int

    @property
    def weight(self) -> int:
        return sum(SIGNS[sign] for sign in self.signs)

    @property
    def is_like_data(self) -> bool:
        return any(SIGNS[sign] < 0 for sign in self.signs)

    @property
    def is_data(self) -> bool:
        return self.weight <= -2

    @property
    def is_header(self) -> bool:
        return self.weight >= 2


def likeness(names: Sequence[str], rows: Sequence[Sequence[str]]) -> Likeness:
    rows = [row for row in rows if row != names or len(names) == 1]  # The header is repeated where files were joined.
    columns = ([row[place] for row in rows if place < len(row) and row[place]] for place in range(len(names)))
    signs = {sign for name, cells in zip(names, columns, strict=True) if name for sign in _signs(name, cells)}
    filled = list(filter(None, names))
    if "a number, like its cells" in signs and set(map(_kind, filled)) <= NUMBERS:
        is_of_pandas = filled == list(map(str, range(len(filled)))) and rows[0][0] != "1"
        signs = {"of its cells' kind" if is_of_pandas else "only numbers"}
    if "a letter, like its cells" in signs and PROSE & set(map(_kind, filled)):
        signs.add("a multiple-choice question")
    return Likeness(signs, sum(bool(USUAL_NAMES.fullmatch(name.lower())) for name in names))


def _signs(name: str, cells: list[str]) -> list[str]:
    kind, kinds = _kind(name), list(map(_kind, cells))
    if name in cells:
        return ["one of its cells", *_likenesses(name, kind, cells, kinds)]
    family = next((family for family in (NUMBERS, PROSE) if kind in family), {kind})
    is_unlike = bool(cells) and not family & set(kinds)
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if kind == "word" and words and USUAL_NAMES.fullmatch(words[-1]):
        if is_unlike and len(cells) > 2:
            return ["a usual name, unlike its many cells"]
        if len(words) == 1:
            return ["a usual name"]
    if is_unlike:
        return ["a question, unlike its cells" if kind == "question" else "unlike its cells"]
    return _likenesses(name, kind, cells, kinds)


def _likenesses(name: str, kind: str, cells: list[str], kinds: list[str]) -> list[str]:
    def many(family: set[str]) -> bool:
        return bool(cells) and sum(each in family for each in kinds) >= len(cells) / 3

    if kind in NUMBERS and many(NUMBERS):
        return ["a number, like its cells"]
    if kind == "letter" and set(kinds) == {kind}:
        return ["a letter, like its cells"]
    if kind in PROSE and many(PROSE):  # A survey's question stands above answers, none of which is a question.
        is_sentence = kind != "phrase" and (kind in kinds or (kind == "sentence" and "question" in kinds))
        return ["a sentence, like its cells" if is_sentence else "of its cells' kind"]
    if kind in ("path", "code") and many({kind}):
        return [
            "named like its cells" if any(_pattern(name) & _pattern(cell) for cell in cells) else "of its cells' kind"
        ]
    return []


def _kind(cell: str) -> str:
    return next((kind for kind, pattern in KINDS.items() if pattern.fullmatch(cell)), "word")


def _pattern(name: str) -> set[str]:
    """What the names of one series share: a folder, an extension, or all but their numbers."""
    return {re.sub(r"\d+", "0", name), *re.findall(r"^[^/\\]*[/\\]|\.[A-Za-z]\w*$", name)}
