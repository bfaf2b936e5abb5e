"""Writing CSV in which users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from distbandit.errors import InputError
from distbandit.reading.text import write_bytes

FORMULA = re.compile(r"(?!-\d+(\.\d+)?$)(\s*[=+\-@']|[\t\r])")


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Write a table. Text that a spreadsheet would run gets an apostrophe, which `ArmFinder` takes off."""
    return "".join(
        _line([f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in row])
        for row in (header, *rows)
    )


def _line(cells: list[object]) -> str:
    """The writer quotes only the line breaks that its own lines end in, so it is given both."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\r\n").writerow(cells)
    return buffer.getvalue().removesuffix("\r\n") + "\n"


def save_csv(path: Path, text: str) -> None:
    """Write a new file, marked as UTF-8 for Excel. One that holds anything else is left alone."""
    content = text.encode("utf-8-sig")
    if path.is_file() and path.read_bytes() not in (b"", content):
        raise InputError(f"{path} exists and may hold results, so it is left alone. Choose another --out.")
    write_bytes(path, content)
