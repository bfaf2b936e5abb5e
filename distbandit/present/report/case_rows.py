"""A run's cases as text. Its folder keeps only a digest of each, so they are read from the job's own file."""

import json
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from distbandit.reading.tables.table import as_text
from distbandit.runs import stored_cases
from distbandit.runs.result import Result
from distbandit.spec.cases import Cases
from distbandit.spec.secrets import Secrets

FEW = 20  # The most values that a column may have, for scores to be broken down by it.
MOST_COLUMNS = 100


class CaseRows:
    """`ids` has every case. Only those that are `at_hand`, and unchanged since the run, have `fields`."""

    def __init__(self, result: Result) -> None:
        stored, self._secrets = stored_cases.read(result._place), Secrets(result.info["job"])
        self.ids = stored.ids if stored else []
        self._cases, self._rows = Cases([]), np.full(len(self.ids), -1)
        self._left_out: list[str | None] = []
        if stored:
            self._find(stored, stored_cases.sources(result.info))
        self.missing = len(self.ids) - self.at_hand if result.info["job"].get("cases") else 0  # A replay has no text.

    def _find(self, stored: stored_cases.StoredCases, sources: Iterator[Cases]) -> None:
        """Take the source that has the most of the cases."""
        for cases in sources:
            match = stored.match(cases)
            if match.is_same.sum() > self.at_hand:
                self._cases, self._rows = cases, match.unchanged(len(self.ids))
                self._left_out = [cases.id_column, *match.new_columns]
            if self.at_hand == len(self.ids):
                return

    @property
    def at_hand(self) -> int:
        return int((self._rows >= 0).sum())

    def fields(self, case: int) -> dict[str, str]:
        """Give the columns of the case at this place among `ids`. A nested one goes by its path."""
        if self._rows[case] < 0:
            return {}
        row = self._secrets.hide_case(self._cases.rows[self._rows[case]])
        fields = _flattened({name: value for name, value in row.items() if name not in self._left_out})
        return dict(islice(fields, MOST_COLUMNS))

    def categories(self) -> dict[str, "pd.Series[str]"]:
        """Give each column that has few values, which repeat, by the cases' places. A case that lacks it has ""."""
        places, most = np.flatnonzero(self._rows >= 0), min(FEW, self.at_hand // 2)
        found: dict[str, dict[str, list[int]]] = {}  # By column and value, the cases.
        for case in places.tolist():
            for name, value in self.fields(case).items():
                if name in found or len(found) < MOST_COLUMNS:
                    values = found.setdefault(name, {})
                    if len(values) <= most:
                        values.setdefault(value, []).append(case)
        columns = {
            name: pd.Series({case: value for value in values for case in values[value]}).reindex(places, fill_value="")
            for name, values in found.items()
            if len(values) <= most
        }
        return {name: column for name, column in columns.items() if column.nunique() > 1}


def _flattened(row: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for name, value in row.items():
        if isinstance(value, Mapping) and value:
            yield from _flattened(value, f"{above}{name}.")
        elif isinstance(value, list):
            yield f"{above}{name}", json.dumps(value, ensure_ascii=False, default=str)
        else:
            yield f"{above}{name}", value if isinstance(value, str) else as_text(value)
