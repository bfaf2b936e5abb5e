"""Rows of text that is parted by a separator. A quote that does not enclose its cell is kept as it was typed."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, dropwhile, islice

from distbandit.errors import InputError
from distbandit.reading.tables.table import Row

QUOTED = r'"(?:[^"]++|"")*+"'
STRAY_QUOTE = re.compile(rb'"(?<![^\t\r\n]")(?!(?:[^"\t\r\n]++|"")*+" *(?:[\t\r\n]|\Z))')
# A writer has quoted a cell if its next line has an indent, or if the quotes inside it are doubled.
BY_A_WRITER = re.compile(rb'"(?<![^\t\r\n]")(?:[^"\t\r\n]*+(?:""[^"\t\r\n]*+)++"[\t\r\n]|[^"\t\r\n]*+\r?\n\t)')
END = "\ue000\n"  # A last line of our own. It arrives inside a cell if a quote was left open.
QUOTE_HINT = 'If the quote is part of the text, put the whole cell in quotes and write that one as "".'


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")


def whole_lines(data: bytes) -> Iterator[Row]:
    return ((line, [text.rstrip("\r\n")]) for line, text in enumerate(_lines(data), 1))


def has_bare_quotes(data: bytes) -> bool:
    """Whether this is a TSV whose writer quoted nothing: a cell opens a stray quote, yet each line is a whole row."""
    if b"\t" not in data[:100_000] or not STRAY_QUOTE.search(data) or BY_A_WRITER.search(data):
        return False
    lines = (text for text in _lines(data) if text.strip() and not text.startswith("# "))
    tabs = dropwhile(lambda count: not count, (text.count("\t") for text in lines))
    first = next(tabs, 0)
    return all(count == first for count in tabs)


def delimited_rows(
    data: bytes, source: str, separator: str, top: int, is_bare: bool, skip_spaces: bool = False
) -> Iterator[Row]:
    """Give the rows below the first `top` lines."""
    if is_bare:
        yield from ((line, text.split(separator)) for line, (text,) in islice(whole_lines(data), top, None))
        return
    csv.field_size_limit(max(csv.field_size_limit(), 2**24))
    mark, spaces = re.escape(separator), " *+" if skip_spaces else ""
    cell = rf'{spaces}(?:{QUOTED}[^\S{mark}]*+|(?!")[^{mark}]*+)'
    well_quoted = re.compile(rf"{cell}(?:{mark}{cell})*+")
    with_tail = re.compile(
        rf"{spaces}(?:({QUOTED}[^\S{mark}]*+[^\s{mark}][^{mark}\r\n]*)|(?:{QUOTED})?[^{mark}]*){mark}?"
    )
    taken: list[str] = []

    def lines() -> Iterator[str]:
        for text in chain(islice(_lines(data), top, None), [END]):
            taken.append(text)
            yield text

    line = top + 1
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=skip_spaces):
            if taken[-1] is END:
                if len(taken) > 1:
                    raise InputError(f"{source}:{line}: a quote opens here and is never closed. {QUOTE_HINT}")
                return
            if '"' in (text := "".join(taken)) and not well_quoted.fullmatch(text):
                typed = with_tail.findall(text)
                if any("\n" in each or "\r" in each for each in typed):
                    raise InputError(f"{source}:{line}: a quote opens here, and swallows the next line. {QUOTE_HINT}")
                cells = [as_typed or parsed for as_typed, parsed in zip(typed, cells, strict=False)]
            yield line, cells
            line += len(taken)
            taken.clear()
    except csv.Error as error:
        raise InputError(f"{source}:{line}: {error}. Is a quote left open?") from None
