"""Counting results once, though exports hold them again: as the same rows, or within running totals."""

import hashlib
import json
import logging
import re
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Ints
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SQUARES, SUM, Tally
from distbandit.by_hand.exports import Export
from distbandit.core.drawing import marks
from distbandit.errors import InputError, listed, shorten
from distbandit.reading.tables.table import fold
from distbandit.store.folder import Folder
from distbandit.store.schemas import TOLD

log = logging.getLogger("distbandit")
RESULTS = ""  # Stands for the columns that are used, together.
UNUSUAL = 30  # With this many rewards off the commonest one, two batches are not alike by chance.
DATED = re.compile(r"day|(?<!up)date|datum|week|month|hour|time|^tag|woche|jour|fecha")
DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
Earlier = dict[str, dict[str, Any]]  # A file's rows of `told.parquet`, by column.


class Fingerprint:
    """An export as hashes, by which its rows are known again. `told.parquet` keeps them."""

    def __init__(self, folder: Folder, export: Export) -> None:
        self._folder, self._export = folder, export
        rows = zip(export.arms.tolist(), *export.rows[: SUM + 1].tolist(), strict=True)
        texts = {RESULTS: [f"{arm} {pulls:.0f} {total + 0:.12g}" for arm, pulls, total in rows]}
        texts |= {fold(name): cells for name, cells in export.others().items() if fold(name)}
        self._marks = {name: marks(folder.info()["id"], cells) for name, cells in texts.items()}
        self.key = _digest(np.concatenate(list(self._marks.values())))
        # What tells a row that has changed: an arm's day, or who gave which reward.
        self._traces: dict[str, tuple[Ints, Bools]] = {}
        self._dated = {name for name, cells in texts.items() if name and (DATED.search(name) or DATE.match(cells[0]))}
        self._has_days = False
        for name in texts.keys() - {RESULTS}:
            own, everyone = self._marks[name], np.ones(len(export.arms), bool)
            if export.is_by_pull and len(np.unique(own)) > 0.9 * len(own):
                self._traces[f"{name} rewarded"] = own ^ self._marks[RESULTS], export.rows[SUM] != 0
            elif not export.is_by_pull and name in self._dated:
                self._traces[f"{name} by arm"] = own ^ export.arms, everyone
                self._has_days |= len(np.unique(own ^ export.arms)) > len(np.unique(export.arms))

    def old_key(self) -> str:
        """Give the digest that format 1 kept of a file."""
        table, columns = self._export.table, self._export.columns
        values = [table.numbers(name, whole=name != columns[-1], required=False).tolist() for name in columns]
        rows = zip(self._export.arms.tolist(), *values, *self._export.others().values(), strict=True)
        return hashlib.sha256("\n".join(sorted(map(json.dumps, rows))).encode()).hexdigest()

    def save(self) -> None:
        """A file counts as told only once the log of batches names its key."""
        results, stored = self._marks[RESULTS], self._folder.read_table("told.parquet", TOLD)
        whole = {"file": self.key, "rows": len(results), "results": _digest(results)}
        if self.key not in stored["file"].to_pylist():
            columns = self._marks | {name: each[which] for name, (each, which) in self._traces.items()}
            rows = [whole | {"column": name, "marks": np.unique(each)} for name, each in columns.items()]
            self._folder.write_table("told.parquet", pa.concat_tables([stored, pa.Table.from_pylist(rows, TOLD)]))

    def new_rows(self, told: dict[str, str]) -> tuple[Bools, list[str], list[str]]:
        """Leave out each file that was `told` and is here whole. Also give when those were, and the unknown keys."""
        stored = self._folder.read_table("told.parquet", TOLD).to_pylist()
        files = {key: {row["column"]: row for row in rows} for key, rows in groupby(stored, lambda row: row["file"])}
        results, found = self._marks[RESULTS], []
        new = np.ones(len(results), bool)
        for key in sorted(filter(files.get, told), key=lambda key: -files[key][RESULTS]["rows"]):
            whole = files[key][RESULTS]
            for rows in self._candidates(files[key], new):
                if len(rows) == whole["rows"] and _digest(results[rows]) == whole["results"]:
                    new[rows] = False
                    found.append(told[key])
                    break
        for key in filter(files.get, told):
            self._refuse_overlap(files[key], new, told[key])
        return new, found, [key for key in told if key not in files]

    def _candidates(self, file: Earlier, new: Bools) -> Iterator[Ints]:
        """List the sets of rows that might be an earlier file: those with its ids or its dates, or those at an end."""
        size, left, by_pull = file[RESULTS]["rows"], np.flatnonzero(new), self._export.is_by_pull
        counts = np.unique(self._export.rows[SUM], return_counts=True)[1]
        tell_apart = len(counts) >= 10 if by_pull else not self._has_days  # Whether the results alone can.
        columns = [name for name in file if name in self._marks and (name != RESULTS or tell_apart)]
        ids = [name for name in columns if len(file[name]["marks"]) == size > 1]
        by_ids_alone = by_pull and ids and counts.sum() - counts.max() < UNUSUAL  # Other people may have done the same.
        for name in ids if by_ids_alone else columns:
            yield np.flatnonzero(new & np.isin(self._marks[name], file[name]["marks"]))
        if not by_ids_alone:
            yield left
            if size >= 20 and len(left):
                yield from (rows for rows in (left[:size], left[-size:]) if np.ptp(self._export.rows[SUM, rows]))

    def _refuse_overlap(self, file: Earlier, new: Bools, occasion: str) -> None:
        """An export may hold an earlier one with late clicks, or a part of it. Which rows are right is not known."""
        export = self._export
        dates = [name for name in self._dated & file.keys() if not re.search("export|generat|updat", name)]
        if dates and not any(np.isin(self._marks[name], file[name]["marks"]).any() for name in dates):
            return
        for name in self._traces.keys() & file.keys():
            traces, which = self._traces[name]
            again = new & which & np.isin(traces, file[name]["marks"])
            if export.is_by_pull:  # Some people click on every mail, but not nine in ten.
                is_old = again.sum() >= max(10, 0.9 * min(len(file[name]["marks"]), (new & which).sum()))
            else:
                is_old = again.any() and len(np.unique(traces)) > len(np.unique(export.arms))
            if is_old:
                raise InputError(
                    f"{export.table.place(int(again.argmax()))}: this row and others were already told ({occasion}), in"
                    " a file that has since changed or lost rows. Add --replace if this file is all of that batch,"
                    " --cumulative if it is everything since the start, or --again if all of it is new."
                )


def _digest(hashes: Ints) -> str:
    return hashlib.sha256(np.sort(hashes).astype("<i8").tobytes()).hexdigest()[:32]


def since(total: Tally, before: Tally, arms: list[str]) -> Tally:
    """Take what was told `before` out of running totals."""
    new = tally.empty(len(arms))
    pulls, sums = np.where(total[PULLS] > 0, total[: SUM + 1] - before[: SUM + 1], 0)
    low, high = np.minimum(total[LOW], before[LOW]), np.maximum(total[HIGH], before[HIGH])
    for arm in np.flatnonzero(pulls):
        mean, old = sums[arm] / pulls[arm], before[PULLS, arm]
        slack = 0.05 * abs(total[SUM, arm]) / abs(pulls[arm])  # For rounded rates. The next totals make up for it.
        if pulls[arm] < 0 or not low[arm] - slack <= mean <= high[arm] + slack:
            raise InputError(
                f'arm "{shorten(arms[arm])}" has {total[PULLS, arm]:,.0f} pulls and a sum of {total[SUM, arm]:,.6g},'
                f" which cannot follow from the {old:,.0f} and {before[SUM, arm]:,.6g} told before. If these are not"
                " running totals, leave out --cumulative. If a batch has changed, tell it again with --replace."
            )
        if not low[arm] <= mean <= high[arm]:
            mean = min(max(mean, low[arm]), high[arm])
            sums[arm] = mean * pulls[arm]
        between = (mean - before[SUM, arm] / max(old, 1)) ** 2 * old * pulls[arm] / total[PULLS, arm]
        squares = max(total[SQUARES, arm] - before[SQUARES, arm] - between, 0)
        new[:, arm] = pulls[arm], sums[arm], squares, min(total[LOW, arm], mean), max(total[HIGH, arm], mean)
    if late := [arms[arm] for arm in np.flatnonzero((pulls == 0) & ~np.isclose(sums, 0))]:
        log.warning(
            "%s had rewards and no pulls since the last totals. They count with the arm's next pulls, or at once if"
            " you add --replace.",
            listed(late),
        )
    return new


def looks_cumulative(told: Tally, before: Tally, asked: Ints) -> bool:
    """Whether results hold all that was told before and more, and are not the batch that was asked."""
    heard = before[PULLS] > 0
    if not heard.any() or (told[PULLS] < before[PULLS]).any() or told[PULLS].sum() < 1.05 * before[PULLS].sum():
        return False
    has_grown = (told[SUM] >= before[SUM])[heard].all() or before[LOW].min() < 0
    return bool(has_grown and np.abs(told[PULLS] - asked).sum() > min(0.1 * asked.sum(), 0.9 * before[PULLS].sum()))
