"""Finding ratings and titles in a folder, a zip or a file of any release."""

import re
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from distbandit import Dialect, InputError, Table, read_table

from .ratings import STARS, Histograms, by_number, count_official, count_table

Entry = Path | zipfile.Path
RATINGS, TITLES = ("ratings.csv", "ratings.dat", "u.data"), ("movies.csv", "movies.dat", "u.item")
MOVIE = ("movieId", "movie", "itemId", "id", "title")
COUNT = ("count", "ratings", "num_ratings", "n_ratings", "rating_count", "n")
MEAN = ("mean", "avg_rating", "mean_rating", "average_rating", "rating_mean", "average", "avg", "rating")
LAYOUTS = [[MOVIE[0], "rating"], [MOVIE[0], COUNT[0], MEAN[0]]]
LAYOUTS += [[movie, "rating"] for movie in MOVIE] + [[a, b, c] for a in MOVIE for b in COUNT for c in MEAN]
LARGEST_ODD_FILE = 512 * 2**20


class Movies(NamedTuple):
    """Every rated movie, in the order of the ids."""

    ids: list[str]
    counts: NDArray[np.float64]
    means: NDArray[np.float64]
    histograms: NDArray[np.int64] | None
    titles: dict[str, str]


def read_movies(path: Path, dialect: Dialect) -> Movies:
    try:
        with ExitStack() as stack:
            root: Entry = path
            if path.suffix.lower() == ".zip" and path.is_file():
                root = zipfile.Path(stack.enter_context(zipfile.ZipFile(path)))
            ratings = _find(root, RATINGS, depth=2) if root.is_dir() else root
            if ratings is None:
                raise InputError(f"{path}: it holds none of {', '.join(RATINGS)}.")
            with ratings.open("rb") as file:
                counted = count_official(file)
            if counted is None:
                table = _table(ratings, dialect)
                if table.find(*COUNT):
                    return _summary(table)
                counted = count_table(table, str(table.find(*MOVIE)))
            return _movies(counted, _find(cast(Entry, ratings.parent), TITLES, depth=0), dialect)
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: cannot read it: {error}.") from None


def _find(folder: Entry, names: tuple[str, ...], depth: int) -> Entry | None:
    entries: list[Entry] = sorted(folder.iterdir(), key=str)
    if here := [entry for name in names for entry in entries if entry.name.lower() == name and entry.is_file()]:
        return here[0]
    inner = [entry for entry in entries if depth and entry.is_dir() and not entry.name.startswith((".", "__"))]
    found = [hit for entry in inner if (hit := _find(entry, names, depth - 1))]
    if len(found) > 1:
        raise InputError(f"{folder}: it holds several releases ({found[0]}, {found[1]}). Name one.")
    return found[0] if found else None


def _text(data: bytes) -> str:
    """Decode one of the old headerless files, which are UTF-8 or Latin-1 unless Windows saved them again."""
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _table(file: Entry, dialect: Dialect) -> Table:
    with file.open("rb") as stream:
        data = stream.read(LARGEST_ODD_FILE + 1)
    if len(data) > LARGEST_ODD_FILE:
        raise InputError(
            f"{file}: a file over 512 MB must be just as GroupLens wrote it, and this one is changed or cut short."
        )
    if not re.match(r"\s*\d+(::|\t)\d+\1", _text(data[:100])):
        return read_table(str(file), LAYOUTS, dialect, data)
    data = _text(data).replace("::", "\t").encode()
    return read_table(str(file), LAYOUTS, dialect, data, header=["user", "movieId", "rating", "time"])


def _movies(counted: Histograms, titles: Entry | None, dialect: Dialect) -> Movies:
    ids, histograms = counted
    named: dict[str, str] = {}
    if titles and titles.name.lower() == "movies.csv":
        dialect = dialect.model_copy(update={"columns": None, "rows_at": None})  # Those describe the ratings.
        table = read_table(str(titles), [["movieId", "title"]], dialect, titles.read_bytes())
        named = dict(zip(table.text("movieId"), table.text("title", required=False), strict=True))
    elif titles:
        rows = (line.split("::" if "::" in line else "|") for line in _text(titles.read_bytes()).split("\n"))
        named = {row[0].strip(): row[1].strip() for row in rows if len(row) > 1}
    counts = histograms.sum(axis=1).astype(float)
    return Movies(ids, counts, histograms @ STARS / counts, histograms, named)


def _summary(table: Table) -> Movies:
    """Read a table with one row a movie."""
    movie = str(table.find(*MOVIE))
    names = table.text(movie)
    table = table.take(sorted(range(len(table)), key=lambda row: by_number(names[row])))
    ids, counts = table.text(movie), table.numbers(str(table.find(*COUNT)), whole=True)
    means = table.numbers(table.find(*MEAN) or "mean")
    for row in range(len(ids)):
        if not 0 <= means[row] <= 5:
            raise InputError(f"{table.place(row)}: the mean rating is {means[row]:g}; expected 0 to 5.")
        if row and ids[row] == ids[row - 1]:
            raise InputError(f"{table.place(row)}: the movie {ids[row]} is listed twice.")
    titles = table.text("title", required=False) if table.find("title") else ids
    return Movies(ids, counts, means, None, dict(zip(ids, titles, strict=True)))
