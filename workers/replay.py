"""Simulated arms that resample a real log, or play a recorded test set."""

import logging
from collections import Counter
from contextlib import suppress
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from distbandit import Dialect, File, InputError, Instance, Simulator, Table, read_table

log = logging.getLogger("distbandit")
MOST_CELLS = 50_000_000
MOST_OUTPUT = 10_000  # Characters, as for a real oracle.


def _listed(value: object) -> list[object]:
    return [str(item) if isinstance(item, bool) else item for item in (value if isinstance(value, list) else [value])]


class Replay(Simulator, Dialect):
    """A row is a pull (`arm`, `reward`), a cell of a test set (with `case`), or an arm (`successes`, `trials`)."""

    path: File
    arm: str | None = None
    reward: str | None = None
    case: str | None = None
    successes: str | None = None
    trials: str | None = None
    label: str | None = None
    cost: str | None = None
    metrics: Annotated[list[str], BeforeValidator(_listed, str | list[str]), Field(max_length=100)] = Field(
        default_factory=list
    )
    output: str | None = None
    where: dict[str, Annotated[list[str], BeforeValidator(_listed, Any)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if bool(self.successes) != bool(self.trials) or ((self.reward or self.case) and self.trials):
            raise ValueError(
                "name `arm` and `reward` for one row a pull (with `case` for a test set), or `successes` and `trials`"
                " for one row an arm"
            )
        if (self.cost or self.metrics or self.output) and not self.case:
            raise ValueError("`cost`, `metrics` and `output` are played back from a test set. Name its `case` too")
        return self

    def load(self) -> Instance:
        if self.successes and self.trials:
            return self._by_arm(self._rows([self.successes, self.trials]), self.successes, self.trials)
        arm, reward = self.arm or "arm", self.reward or "reward"
        if self.case:
            return self._by_cell(self._rows([arm, self.case, reward]), arm, self.case, reward)
        return self._by_pull(self._rows([arm, reward]), arm, reward)

    def _rows(self, columns: list[str]) -> Table:
        table = read_table(self.path, [columns], self)
        for column, wanted in self.where.items():
            cells = table.text(column, required=False)
            kept = {_comparable(value) for value in wanted}
            table = table.take(row for row, cell in enumerate(cells) if _comparable(cell) in kept)
            if not len(table):
                some = ", ".join(list(dict.fromkeys(cells))[:5])
                raise InputError(f'{self.path}: no row has {" or ".join(wanted)} under "{column}". Some have: {some}.')
        return table

    def _by_pull(self, table: Table, arm: str, reward: str) -> Instance:
        names, rewards = table.text(arm), table.numbers(reward)
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows.setdefault(name, []).append(row)
        labels = table.text(self.label, required=False) if self.label else names
        outcomes = [np.unique(rewards[own], return_counts=True) for own in rows.values()]
        return Instance.resampling(rows, outcomes, [labels[own[0]] or name for name, own in rows.items()])

    def _by_cell(self, table: Table, arm: str, case: str, reward: str) -> Instance:
        names = table.text(arm)
        arms, cases = ({text: n for n, text in enumerate(dict.fromkeys(each))} for each in (names, table.text(case)))
        if (size := len(arms) * len(cases)) > MOST_CELLS:
            raise InputError(f"{self.path}: its arms and cases make {size:,} cells, and the limit is {MOST_CELLS:,}.")
        cells = np.array(
            [arms[name] * len(cases) + cases[text] for name, text in zip(names, table.text(case), strict=True)]
        )
        shape = len(arms), len(cases)

        def matrix(column: str) -> NDArray[np.float64]:
            values = table.numbers(column, required=False)
            known = ~np.isnan(values)
            counts, sums = np.bincount(cells[known], None, size), np.bincount(cells[known], values[known], size)
            return np.where(counts, sums / np.maximum(counts, 1), np.nan).reshape(shape)

        if several := int((np.bincount(cells[np.array(table.text(reward, required=False), bool)]) > 1).sum()):
            log.warning("%s: %s cells have several rows, so each is their mean.", self.path, f"{several:,}")
        columns = {name.lower() if name.lower() in ("cost", "seconds") else name: name for name in self.metrics}
        columns |= {"cost": self.cost} if self.cost else {}
        measures = {name: matrix(column) for name, column in columns.items()}
        outputs = None
        if self.output:
            outputs = np.full(shape, None)
            outputs.flat[cells] = [text[:MOST_OUTPUT] or None for text in table.text(self.output, required=False)]
        labels = dict(zip(names, table.text(self.label, required=False) if self.label else names, strict=True))
        named = [labels[name] or name for name in arms]
        return Instance.recorded(arms, cases, matrix(reward), named, measures=measures, outputs=outputs)

    def _by_arm(self, table: Table, successes: str, trials: str) -> Instance:
        won, tried = table.numbers(successes, whole=True), table.numbers(trials, whole=True)
        for row in np.flatnonzero((won > tried) | (tried == 0))[:1]:
            raise InputError(
                f"{table.place(row)}: {won[row]:.0f} {successes} in {tried[row]:.0f} {trials} is not a rate."
            )
        column = self.arm or table.find("arm")
        names = table.text(column) if column else [str(row) for row in range(len(table))]
        seen: Counter[str] = Counter()
        arms = []
        for name in names:
            seen[name] += 1
            arms.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        if arms != names:
            log.warning(
                '%s: names repeat under "%s". Each row is an arm, so repeats end in #2, #3, ...', self.path, column
            )
        labels = table.text(self.label, required=False) if self.label else arms
        return Instance(arms, won / tried, [label or arm for label, arm in zip(labels, arms, strict=True)])


def _comparable(text: str) -> str:
    """Let `1.0` match `1`, and `True` match `TRUE`."""
    with suppress(ValueError):
        if "." in text:
            return repr(float(text)).removesuffix(".0")
    return text.lower() if text.lower() in ("true", "false") else text
