"""Counting each movie's ratings."""

from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

from distbandit import InputError, Table

STARS = np.arange(1, 11) / 2
BLOCK_BYTES = 32 * 2**20
LARGEST_ID = 5_000_000
Histograms = tuple[list[str], NDArray[np.int64]]  # Movie ids, and how often each got each of STARS.


def _blocks(file: IO[bytes], start: bytes) -> Iterator[bytes]:
    while block := start + file.read(BLOCK_BYTES) + file.readline():
        yield block
        start = b""


def count_official(file: IO[bytes]) -> Histograms | None:
    """Count a file just as GroupLens writes it, a block at a time. Give None for any other."""
    first = file.readline(200)
    is_csv = first.removeprefix(b"\xef\xbb\xbf").strip().lower() == b"userid,movieid,rating,timestamp"
    read = pyarrow.csv.ReadOptions(column_names=["user", "movie", "rating", "time"])
    parse = pyarrow.csv.ParseOptions(delimiter="," if is_csv else "\t")
    types = {"movie": pa.int32(), "rating": pa.float64()}
    convert = pyarrow.csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[])
    counts = np.zeros(0, np.int64)
    for block in _blocks(file, b"" if is_csv else first):
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block if is_csv else block.replace(b"::", b"\t")), read, parse, convert
            )
        except pa.ArrowInvalid:
            return None
        cells = []
        for rows in table.to_batches():  # Each is small enough to stay in the processor's cache.
            movies, halves = np.from_dlpack(rows["movie"]), np.from_dlpack(rows["rating"]) * 2
            if not (halves.min(initial=1) >= 1 and halves.max(initial=1) <= 10):
                return None
            steps = halves.astype(np.int32)
            if movies.min(initial=0) < 0 or movies.max(initial=0) > LARGEST_ID or (steps != halves).any():
                return None
            cells.append(movies * 10 + (steps - 1))
        found: NDArray[np.int32] = np.concatenate(cells or [np.zeros(0, np.int32)])
        if (size := (int(found.max(initial=0)) // 10 + 1) * 10) > len(counts):
            counts = np.pad(counts, (0, size - len(counts)))
        np.add.at(counts, found, 1)
    histograms = counts.reshape(-1, 10)
    ids = np.flatnonzero(histograms.any(axis=1))
    return ([str(movie) for movie in ids], histograms[ids]) if len(ids) else None


def count_table(table: Table, movie: str) -> Histograms:
    """Count any table that has one row a rating."""
    movies, ratings = table.text(movie), table.numbers("rating")
    if (is_bad := ~np.isin(ratings, STARS)).any():
        row = int(is_bad.argmax())
        raise InputError(f"{table.place(row)}: the rating is {ratings[row]:g}; expected 0.5 to 5, in halves.")
    ids = sorted(set(movies), key=by_number)
    places = {name: place for place, name in enumerate(ids)}
    histograms = np.zeros((len(ids), 10), np.int64)
    np.add.at(histograms, ([places[name] for name in movies], (ratings * 2).astype(int) - 1), 1)
    return ids, histograms


def by_number(movie: str) -> tuple[int, str]:
    """Sort ids as numbers, without needing them to be numbers."""
    return len(movie), movie
