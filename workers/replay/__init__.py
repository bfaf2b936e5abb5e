"""Simulated arms that resample a real log, or play a recorded test set."""

import logging
from collections import Counter
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from distbandit import Dialect, InputError, Instance, Simulator

from .files import Files, named
from .rows import Rows, comparable

log = logging.getLogger("distbandit")
MOST_CELLS = 50_000_000
MOST_OUTPUT = 2**24  # Characters, as for a real oracle.


def _listed(value: object) -> list[Any]:
    return [str(item) if isinstance(item, bool) else item for item in (value if isinstance(value, list) else [value])]


class Replay(Simulator, Dialect):
    """A row is a pull (`arm`, `reward`), a cell of a test set (with `case`), or an arm (`successes`, `trials`)."""

    path: Files
    arm: str | list[str] | None = None
    reward: str | None = None
    values: dict[str, float] | None = None
    case: str | list[str] | None = None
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
                "name `arm` and `reward` for one row per pull (with `case` for a test set), or `successes` and `trials`"
                " for one row per arm"
            )
        if (self.cost or self.metrics or self.output) and not self.case:
            raise ValueError("`cost`, `metrics` and `output` are played back from a test set. Name its `case` too")
        if self.values and self.trials:
            raise ValueError("`values` is for words under `reward`. Leave it out if you give `successes` and `trials`")
        return self

    def load(self) -> Instance:
        if self.successes and self.trials:
            return self._by_arm(self._rows([self.successes, self.trials]), self.successes, self.trials)
        arm, reward = _listed(self.arm or "arm"), self.reward or "reward"
        if self.case:
            case = _listed(self.case)
            return self._by_cell(self._rows([*arm, *case, reward]), arm, case, reward)
        return self._by_pull(self._rows([*arm, reward]), arm, reward)

    @property
    def _source(self) -> str:
        """The log's name in messages."""
        if isinstance(self.path, Path):
            return str(self.path)
        return f"{self.path[0]} and {len(self.path) - 1:,} more" if len(self.path) > 1 else str(self.path[0])

    def _rows(self, columns: list[str]) -> Rows:
        table = Rows.read(named(self.path), columns, self)
        for column, wanted in self.where.items():
            cells = table.text(column, required=False)
            kept = {comparable(value) for value in wanted}
            table = table.keep(comparable(cell) in kept for cell in cells)
            if not len(table):
                some = ", ".join(list(dict.fromkeys(cells))[:5])
                raise InputError(
                    f'{self._source}: no row has {" or ".join(wanted)} under "{column}". Some have: {some}.'
                )
        return table

    def _by_pull(self, table: Rows, arm: list[str], reward: str) -> Instance:
        names, rewards = table.names(arm), table.rewards(reward, self.values or {}, required=True)
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(names):
            rows.setdefault(name, []).append(row)
        labels = table.text(self.label, required=False) if self.label else names
        outcomes = [np.unique(rewards[own], return_counts=True) for own in rows.values()]
        return Instance.resampling(rows, outcomes, [labels[own[0]] or name for name, own in rows.items()])

    def _by_cell(self, table: Rows, arm: list[str], case: list[str], reward: str) -> Instance:
        names, ids = table.names(arm), table.names(case)
        arms, cases = ({text: n for n, text in enumerate(dict.fromkeys(each))} for each in (names, ids))
        if (size := len(arms) * len(cases)) > MOST_CELLS:
            raise InputError(
                f"{self._source}: its arms and cases make {size:,} cells, and the limit is {MOST_CELLS:,}."
            )
        cells = np.array([arms[name] * len(cases) + cases[text] for name, text in zip(names, ids, strict=True)])
        shape = len(arms), len(cases)

        def matrix(values: NDArray[np.float64]) -> NDArray[np.float64]:
            known = ~np.isnan(values)
            counts, sums = np.bincount(cells[known], None, size), np.bincount(cells[known], values[known], size)
            return np.where(counts, sums / np.maximum(counts, 1), np.nan).reshape(shape)

        rewards = table.rewards(reward, self.values or {}, required=False)
        if several := int((np.bincount(cells[~np.isnan(rewards)]) > 1).sum()):
            log.warning("%s: %s cells have several rows, so each is their mean.", self._source, f"{several:,}")
        columns = {name.lower() if name.lower() in ("cost", "seconds") else name: name for name in self.metrics}
        columns |= {"cost": self.cost} if self.cost else {}
        measures = {name: matrix(table.numbers(column, required=False)) for name, column in columns.items()}
        outputs = None
        if self.output:
            outputs = np.full(shape, None)
            for cell, text in zip(cells, table.outputs(self.output), strict=True):
                if text:
                    outputs.flat[cell] = text[:MOST_OUTPUT]
        labels = dict(zip(names, table.text(self.label, required=False) if self.label else names, strict=True))
        shown = [labels[name] or name for name in arms]
        return Instance.recorded(arms, cases, matrix(rewards), shown, measures=measures, outputs=outputs)

    def _by_arm(self, table: Rows, successes: str, trials: str) -> Instance:
        won, tried = table.numbers(successes, whole=True), table.numbers(trials, whole=True)
        if (is_bad := (won > tried) | (tried == 0)).any():
            row = int(is_bad.argmax())
            raise InputError(
                f"{table.place(row)}: {won[row]:.0f} {successes} in {tried[row]:.0f} {trials} is not a rate."
            )
        column = self.arm or ("arm" if table.has("arm") else None)
        names = table.names(_listed(column)) if column else [str(row) for row in range(len(table))]
        seen: Counter[str] = Counter()
        arms = []
        for name in names:
            seen[name] += 1
            arms.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        if arms != names:
            log.warning(
                '%s: names repeat under "%s". Each row is an arm, so repeats end in #2, #3, ...', self._source, column
            )
        labels = table.text(self.label, required=False) if self.label else arms
        return Instance(arms, won / tried, [label or arm for label, arm in zip(labels, arms, strict=True)])
