"""Telling a row of names from a row of data, by how it compares with the rows under it."""

import re
from collections.abc import Sequence

USUAL = 20  # The weight of a word that headers often end in.
USUAL_NAMES = re.compile(
    r"(id|uuid|key|no|index|name|title|label|tag|class|category|type|group|split|subject|topic|language|level"
    r"|q|question|query|prompt|instruction|input|text|sentence|word|term|context|passage|content|message|description"
    r"|answer|output|response|expected|target|reference|solution|result|choice|option|score|value|number|count|size"
    r"|case|test|task|problem|instance|example|sample|item|seed|fold|file|filename|path|url|image|model|dataset"
    r"|benchmark|user|email|country|city|color|colour|code|date|time|timestamp|version|sha|md|hash|col|column|var)s?"
)
KINDS = {
    "year": re.compile(r"(19|20)\d\d"),
    "number": re.compile(r"[-+$]?[\d.,]*\d([eE][-+]?\d+)?%?"),
    "letter": re.compile(r"\(?[A-J]\)?"),
    "path": re.compile(r"\S*(/\S+|\\\S+|\.[A-Za-z]\w{0,4})"),
    "sentence": re.compile(r"(?s)(\S+\s+){11}.*|\S+\s+\S.*[?.!:_][\"')]?|.{5,}[?\u3002\uff1f]|[^\x00-\u2e7f]{12}.*"),
    "phrase": re.compile(r"(?s)(\S+\s+){3}.*"),
    "code": re.compile(r"\S*\d\S*"),
}
TOKENS, PROSE = {"path", "code"}, {"sentence", "phrase"}


def header_evidence(names: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    """Weigh a row: above 0 if it looks like the header of these rows, and below 0 if it looks like one of them."""
    rows = [row for row in rows if row != names or len(names) == 1]  # The header is repeated where files were joined.
    columns = ([row[place] for row in rows if place < len(row) and row[place]] for place in range(len(names)))
    return sum(_weight(name, cells, not place) for place, (name, cells) in enumerate(zip(names, columns, strict=True)))


def _weight(name: str, cells: list[str], is_first: bool) -> int:
    if not name:
        return 2 if is_first and cells else 0  # The index that pandas writes.
    kind, kinds = _kind(name), list(map(_kind, cells))
    if kind not in ("sentence", "number", "year") and _is_usual(name, cells):
        return USUAL
    if name in cells:
        return -2
    family = next((family for family in (TOKENS, PROSE) if kind in family), {kind})
    if kind != "word" and cells and sum(each in family for each in kinds) >= len(cells) / 3:
        is_of_a_survey = name.endswith("?") and not is_first and not any("?" in cell for cell in cells)
        return -30 if kind == "sentence" and not is_of_a_survey else -1
    return 1 if cells and kind not in ("number", "year") and not {"word", "code", kind} & set(kinds) else 0


def _kind(cell: str) -> str:
    return next((kind for kind, pattern in KINDS.items() if pattern.fullmatch(cell)), "word")


def _is_usual(name: str, cells: list[str]) -> bool:
    """A name such as `Question ID` is, but not `data/test`, nor `case 1` above `case 2`."""
    words = _words(name)
    if not 0 < len(words) <= 4 or "/" in name or not USUAL_NAMES.fullmatch(words[-1]):
        return False
    alike = [cell for cell in cells if cell != name and _words(cell)[-1:] == words[-1:]]
    return len(alike) <= len(cells) / 2


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())
