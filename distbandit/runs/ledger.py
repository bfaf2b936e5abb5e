"""The log of batches, from which a policy's state follows."""

import copy
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.cells import FAILED
from distbandit.beliefs.merge import merge
from distbandit.beliefs.tally import LOW, PULLS, Tally
from distbandit.core.prepared import PreparedJob
from distbandit.errors import InputError
from distbandit.runs.arms_table import arms_table
from distbandit.spec.answer import Extras
from distbandit.store.folder import Folder
from distbandit.store.schemas import BATCHES, TALLY, as_table, pulls_journal, read_notes, with_notes

HISTORY = -1
"""The number of the batch that holds results from before the start."""


@dataclass
class Batch:
    """A batch's plan, and what has come of it so far."""

    number: int
    in_play: Bools
    win_probability: Floats
    alive: Bools
    asked: Ints
    tally: Tally
    failed: Ints
    cost: Floats  # NaN where no pull reported one.
    closed: bool = False
    seconds: float = np.nan  # How long a real oracle has been at it.
    cells: tuple[Ints, Ints, Floats] | None = None  # On a test set, each pull's arm, index and reward.

    @classmethod
    def blank(cls, number: int, arms: int) -> "Batch":
        def zeros(kind: type) -> Any:
            return np.zeros(arms, kind)

        chances, cost = np.full((2, arms), np.nan)
        return cls(
            number, zeros(bool), chances, ~zeros(bool), zeros(np.int64), tally.empty(arms), zeros(np.int64), cost
        )


class Ledger:
    """`batches.parquet`, with the bandit that follows from it.

    The file is the whole state of a run, but for the pulls of its open batch and a test set's cells. So one replacement
    of it records a change whole or not at all, and `arms.parquet` can always be made again.
    """

    def __init__(self, folder: Folder, prepared: PreparedJob) -> None:
        self.folder, self.prepared = folder, prepared
        self._names = pa.array(prepared.arms, pa.string())
        table = folder.read_table("batches.parquet", BATCHES)
        self.notes: dict[str, Any] = read_notes(table)
        # By arm and index, what failed calls paid for, while their pull has no row.
        self.owed = {(arm, index): Extras(*paid) for arm, index, *paid in self.notes.pop("owed", [])}
        numbers, firsts = np.unique(table["batch"].to_numpy(), return_index=True)
        sizes = np.diff([*firsts, len(table)])
        self._rows = {int(number): table.slice(*span) for number, *span in zip(numbers, firsts, sizes, strict=True)}
        self._amendments = len(folder.info().get("amendments", ()))
        self._next_save = 0.0
        self.out_of_budget = False  # It ran out in the open batch, which therefore stays open.
        self.replay()

    def replay(self) -> None:
        """Rebuild the bandit, and find the open batch if there is one."""
        self.bandit, self.open = self.prepared.bandit(), None
        self.asked = np.zeros(len(self._names), np.int64)  # In the closed batches.
        for number in sorted(self._rows):
            batch = self.get(number)
            if number == HISTORY:
                self.bandit.learn(batch.tally)
            elif batch.closed:
                self.bandit.record(batch.tally, batch.alive, batch.failed, batch.cost)
                self.asked += batch.asked
            else:
                self.open = batch
        if self.bandit.cells and self.asked.any():
            arms, indexes, rewards = self._pulls(range(self.bandit.batch))
            if np.count_nonzero(rewards > FAILED) != self.bandit.tally[PULLS].sum():
                raise InputError(f"{self.folder}: pulls.parquet or its journal has lost rows that the run needs.")
            self.bandit.place(arms, indexes, rewards)

    def _pulls(self, batches: range) -> tuple[Ints, Ints, Floats]:
        """Read back the arm, the index and the reward of each pull of these batches."""

        def blocks() -> Iterator[tuple[Any, ...]]:
            for block in pulls_journal(self.folder).blocks(["batch", "arm", "index", "reward"]):
                block = block.filter((pc.field("batch") >= batches.start) & (pc.field("batch") < batches.stop))
                arms = pc.index_in(block["arm"], self._names).to_numpy()
                yield arms, block["index"].to_numpy(), block["reward"].fill_null(FAILED).to_numpy()

        arms, indexes, rewards = map(np.concatenate, zip(*blocks(), strict=True))
        return arms, indexes, rewards

    @property
    def is_stale(self) -> bool:
        """Whether the open batch was planned before the job, or a batch before it, was changed."""
        return self.open is not None and self.notes.get("planned_after", 0) != self._amendments

    def cut_short(self) -> None:
        """Cut the open batch to the pulls that have been made, and those between them. If there are none, forget it."""
        assert self.open
        batch, (arms, indexes, _) = self.open, self._pulls(range(self.open.number, self.open.number + 1))
        batch.asked = np.bincount(arms, minlength=len(batch.asked))
        if not self.bandit.cells:  # A test set keeps track of its gaps.
            np.maximum.at(batch.asked, arms, indexes + 1 - self.asked[arms])
        if not batch.asked.any():
            self._rows.pop(batch.number, None)
            self.open = None

    def ask(self, size: int | None = None) -> Batch | None:
        """Give the open batch, and plan one if there is none or a `size` is given. None means that the run is over."""
        if (self.open is None or size is not None) and (plan := self.bandit.plan(size)):
            self.open = batch = Batch.blank(self.bandit.batch, len(self.prepared.arms))
            batch.in_play, batch.win_probability = self.bandit.alive, self.bandit.belief.win_probability
            batch.alive, batch.asked = self.bandit.alive if plan.alive is None else plan.alive, plan.pulls
            self.notes["planned_after"] = self._amendments
        return self.open

    def close(self, batch: Batch) -> None:
        """Tell the bandit the open batch's tally."""
        batch.closed, self.open = True, None
        if self.prepared.instance and self.prepared.job.budget:
            batch.cost = batch.tally[PULLS] + batch.failed
        self.put(batch)
        self.owed = {pull: paid._replace(cost=None) for pull, paid in self.owed.items()}  # The batch has their cost.
        self.asked = self.asked + batch.asked
        self.bandit.record(batch.tally, batch.alive, batch.failed, batch.cost)
        if batch.cells is not None:
            self.bandit.place(*batch.cells)

    def revise(self, number: int, told: Tally, replace: bool) -> Batch:
        """Add to a closed batch or to HISTORY. Or replace its tally, which makes the open plan stale."""
        batch = self.get(number)
        if self.open:
            self.open.alive = self.open.alive | replace  # No arm is dropped for results that were wrong.
            self.put(self.open)
        if replace:
            batch.tally, self.notes["planned_after"] = tally.empty(len(self.prepared.arms)), -1
        merge(batch.tally, told)
        batch.closed = True
        self.put(batch)
        self.replay()
        return batch

    @property
    def closed(self) -> list[Batch]:
        """The closed batches, with HISTORY."""
        return [batch for number in sorted(self._rows) if (batch := self.get(number)).closed]

    def get(self, number: int) -> Batch:
        batch = Batch.blank(number, len(self.prepared.arms))
        if (rows := self._rows.get(number)) is not None:
            arms = pc.index_in(rows["arm"], self._names).to_numpy()
            batch.in_play[arms], batch.alive[arms] = True, ~rows["pruned"].to_numpy()
            batch.win_probability[arms] = rows["win_probability"].to_numpy()
            batch.asked[arms], batch.failed[arms] = rows["asked"].to_numpy(), rows["failed"].to_numpy()
            batch.cost[arms] = rows["cost"].to_numpy()
            batch.tally[:, arms] = [rows[name].to_numpy() for name in TALLY]
            batch.closed, batch.seconds = rows["closed"][0].as_py(), rows["seconds"].to_numpy()[0]
        return batch

    def put(self, batch: Batch) -> None:
        arms = np.flatnonzero(batch.in_play | (batch.tally[PULLS] > 0) | (batch.cost > 0))
        part, instance = batch.tally[:, arms], self.prepared.instance
        part[LOW:, part[PULLS] == 0] = np.nan
        gaps = instance.gaps(self.prepared.job.reward.goal)[arms] if instance else np.nan
        level = instance.factor(self.prepared.seed, batch.number) if instance else 1.0
        columns = {
            **dict(zip(TALLY, part, strict=True)),
            "batch": np.full(len(arms), batch.number),
            "arm": self._names.take(arms),
            "win_probability": batch.win_probability[arms],
            "regret": part[PULLS] * gaps * level,
            "asked": batch.asked[arms],
            "failed": batch.failed[arms],
            "pruned": ~batch.alive[arms] & (batch.in_play | self.bandit.bounds.offered)[arms],
            "closed": np.full(len(arms), batch.closed),
            "seconds": np.full(len(arms), batch.seconds),
            "cost": batch.cost[arms],
        }
        self._rows[batch.number] = as_table(columns, BATCHES)

    @property
    def save_is_due(self) -> bool:
        """Whether enough time has passed for a save that only keeps readers up to date."""
        return time.monotonic() >= self._next_save

    def save(self, arms: bool = True) -> None:
        """Write the log, with the open batch as far as it has come, and then the table of arms."""
        started = time.monotonic()
        if self.open:
            self.put(self.open)
        owed = {"owed": [[*pull, *paid] for pull, paid in self.owed.items()]} if self.owed else {}
        self.folder.write_table("batches.parquet", with_notes(self._table(), self.notes | owed))
        if arms:
            self.save_arms()
            self._next_save = time.monotonic() + max(1.0, 20 * (time.monotonic() - started))

    def _table(self) -> pa.Table:
        rows = [self._rows[number].replace_schema_metadata() for number in sorted(self._rows)]
        return pa.concat_tables(rows) if rows else BATCHES.empty_table()

    def save_arms(self) -> None:
        bandit, batches = self.bandit, self._table()
        if self.open:
            bandit = copy.copy(bandit)
            bandit.tally, bandit.failed = bandit.tally.copy(), bandit.failed + self.open.failed
            bandit.alive = bandit.alive & self.open.alive
            bandit.learn(self.open.tally)
            if bandit.cells:
                bandit.place(*self.open.cells or self._pulls(range(self.open.number, self.open.number + 1)))
        pruned = batches.filter(batches["pruned"])
        pruned_in = pruned["batch"].take(pc.index_in(self._names, pruned["arm"].combine_chunks())).to_numpy()
        costs = batches.group_by("arm", use_threads=False).aggregate([("cost", "sum")])
        cost = costs["cost_sum"].take(pc.index_in(self._names, costs["arm"].combine_chunks())).to_numpy()
        ends_by = "budget" if self.out_of_budget else bandit.ends_by
        self.folder.write_table("arms.parquet", arms_table(self.prepared, bandit, pruned_in, cost, ends_by))
