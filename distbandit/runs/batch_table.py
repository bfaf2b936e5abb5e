"""Batches as the rows of `batches.parquet`."""

from collections.abc import Callable, Iterator, MutableMapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.measured import Measured
from distbandit.beliefs.tally import LOW, PULLS
from distbandit.core.batch import Batch, Faults
from distbandit.store.schemas import BATCHES, FAULTS, MEASURE, TALLY, as_table


class BatchTable(MutableMapping[int, Batch]):
    """Batches by number. Each has a row only for the arms that took part in it, and is read out as a copy."""

    def __init__(
        self,
        table: pa.Table,
        arms: Sequence[str],
        regret: Callable[[Batch], Floats] | None = None,
        keeps_measures: bool = False,  # As it has to where there are no rows of single pulls.
    ) -> None:
        self._names, self._regret, self._keeps_measures = pa.array(arms, pa.string()), regret, keeps_measures
        numbers, firsts, sizes = np.unique(table["batch"].to_numpy(), return_index=True, return_counts=True)
        table = table.replace_schema_metadata()
        self._rows = {int(number): table.slice(*span) for number, *span in zip(numbers, firsts, sizes, strict=True)}

    def __getitem__(self, number: int) -> Batch:
        rows = self._rows[number]
        arms = pc.index_in(rows["arm"], self._names).to_numpy()

        def column(name: str, otherwise: float) -> Any:
            values = np.full(len(self._names), otherwise)
            values[arms] = rows[name].to_numpy()
            return values

        part, alive = np.array([column(name, 0.0) for name in TALLY]), np.zeros(len(self._names), bool)
        alive[arms], has_reused = True, pc.sum(rows["reused"]).as_py()
        return Batch(
            number,
            asked=column("asked", 0),
            alive=alive,
            kept=~column("pruned", False),
            win_probability=column("win_probability", np.nan),
            tally=np.where(np.isnan(part) | (part[PULLS] == 0), tally.empty(1), part),
            failed=column("failed", 0),
            cost=column("cost", np.nan),
            closed=rows["closed"][0].as_py(),
            seconds=rows["seconds"].to_numpy()[0],
            faults=None if rows["scored"].null_count else Faults(*(column(name, 0) for name in FAULTS)),
            measures=self._read_measures(arms, rows["measures"]),
            reused=column("reused", 0) if has_reused else None,
            saved=column("saved_cost", np.nan) if has_reused else None,
        )

    def _read_measures(self, arms: Ints, column: pa.ChunkedArray) -> dict[str, Measured]:
        found: dict[str, Measured] = {}
        if column.null_count == len(column):
            return found
        for arm, entries in zip(arms, column.to_pylist(), strict=True):
            for entry in entries or ():
                if entry["name"] not in found:
                    found[entry["name"]] = Measured(tally.empty(len(self._names)))
                found[entry["name"]].tally[:, arm] = [entry[key] for key in MEASURE]
        return found

    def _written_measures(self, arms: Ints, measures: dict[str, Measured]) -> list[Any]:
        if not (self._keeps_measures and measures):
            return [None] * len(arms)
        return [
            [
                {"name": name, **dict(zip(MEASURE, part[:, arm].tolist(), strict=True))}
                for name, (part, _) in measures.items()
                if part[PULLS, arm]
            ]
            for arm in arms
        ]

    def __setitem__(self, number: int, batch: Batch) -> None:
        arms = np.flatnonzero(batch.alive | (batch.tally[PULLS] > 0) | (batch.cost > 0))
        part = batch.tally[:, arms]
        part[LOW:] = np.where((part[PULLS] > 0) & np.isfinite(part[LOW:]), part[LOW:], np.nan)
        faults = np.array(batch.faults)[:, arms] if batch.faults else np.full((len(FAULTS), len(arms)), np.nan)
        columns = {
            **dict(zip(TALLY, part, strict=True)),
            **dict(zip(FAULTS, faults, strict=True)),
            "batch": np.full(len(arms), number),
            "arm": self._names.take(arms),
            "win_probability": batch.win_probability[arms],
            "regret": self._regret(batch)[arms] if self._regret else np.full(len(arms), np.nan),
            "asked": batch.asked[arms],
            "failed": batch.failed[arms],
            "pruned": ~batch.kept[arms],
            "closed": np.full(len(arms), batch.closed),
            "seconds": np.full(len(arms), batch.seconds),
            "cost": batch.cost[arms],
            "measures": self._written_measures(arms, batch.measures),
            "reused": np.zeros(len(arms), np.int64) if batch.reused is None else batch.reused[arms],
            "saved_cost": np.full(len(arms), np.nan) if batch.saved is None else batch.saved[arms],
        }
        self._rows[number] = as_table(columns, BATCHES)

    def __delitem__(self, number: int) -> None:
        del self._rows[number]

    def __iter__(self) -> Iterator[int]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def closed(self) -> int:
        return sum(rows["closed"][0].as_py() for rows in self._rows.values())

    def table(self) -> pa.Table:
        return pa.concat_tables([BATCHES.empty_table(), *(self._rows[number] for number in sorted(self._rows))])
