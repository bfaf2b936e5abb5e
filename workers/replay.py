"""Simulated arms that resample a real log."""

import logging
from collections import Counter
from contextlib import suppress
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from distbandit import Dialect, File, InputError, Instance, Simulator, Table, read_table

log = logging.getLogger("distbandit")


def _listed(value: object) -> list[object]:
    return [str(item) if isinstance(item, bool) else item for item in (value if isinstance(value, list) else [value])]


class Replay(Simulator, Dialect):
    """A row is a pull (`arm`, `reward`), or an arm (`successes`, `trials`). `where` keeps some rows."""

    path: File
    arm: str | None = None
    reward: str | None = None
    successes: str | None = None
    trials: str | None = None
    label: str | None = None
    where: dict[str, Annotated[list[str], BeforeValidator(_listed)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if bool(self.successes) != bool(self.trials) or (self.reward and self.trials):
            raise ValueError(
                "name `arm` and `reward` for one row a pull, or `successes` and `trials` for one row an arm"
            )
        return self

    def load(self) -> Instance:
        if self.successes and self.trials:
            return self._by_arm(self._rows([self.successes, self.trials]), self.successes, self.trials)
        arm, reward = self.arm or "arm", self.reward or "reward"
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
