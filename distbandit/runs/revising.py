"""Withdrawing the pulls that a changed job makes untrue, and opening their batches again to make them good.

A withdrawn pull keeps its place in its batch. If only its score is out of date, its output waits among the paid calls,
so that the run scores it and makes no call.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Bools, Ints
from distbandit.core.keys import NO_KEY
from distbandit.core.prepared import PreparedJob
from distbandit.runs import stored_answers
from distbandit.runs.batch_table import BatchTable
from distbandit.runs.paid_calls import NO_PULL, PaidCalls, PullKey
from distbandit.runs.stored_keys import StoredKeys
from distbandit.runs.stored_roster import CaseChanges
from distbandit.runs.sums import Sums
from distbandit.spec.answer import Extras
from distbandit.store.folder import Folder
from distbandit.store.schemas import BATCHES, pulls_journal, read_notes, with_notes, withdrawn_journal


class Causes(NamedTuple):
    """Why a run's pulls have to be looked at again."""

    cases: CaseChanges | None = None
    scorer: bool = False
    prices: bool = False
    failures: bool = False  # Those that were skipped are to be made again.

    @property
    def new_columns(self) -> list[str]:
        return self.cases.new_columns if self.cases else []

    @property
    def change_requests(self) -> bool:
        """Whether a pull's id may come to stand for another request than it did."""
        return self.scorer or bool(self.cases and self.cases.touches_pulls)

    @property
    def touch_pulls(self) -> bool:
        return self.change_requests or self.prices


@dataclass
class Revised:
    """How many pulls have met each fate."""

    to_call: int = 0
    to_score: int = 0
    removed: int = 0

    @property
    def sentences(self) -> list[str]:
        fates = {"will be made again": self.to_call, "will be scored again from stored output": self.to_score}
        fates["of removed cases will no longer count"] = self.removed
        return [f"{count:,} {'pull' if count == 1 else 'pulls'} {fate}" for fate, count in fates.items() if count]


@dataclass
class _Remains:
    """What is left of one batch."""

    sums: Sums
    scored: Ints
    removed: Ints
    paid: defaultdict[int, list[float]] = field(default_factory=lambda: defaultdict(list))  # For each row that it had.
    repriced: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))
    lost: defaultdict[int, float] = field(default_factory=lambda: defaultdict(float))  # Paid, and now of no pull.


def has_skipped(folder: Folder) -> bool:
    return bool(pc.sum(folder.read_table("batches.parquet", BATCHES)["failed"]).as_py())


def revise(folder: Folder, draft: Folder, prepared: PreparedJob, causes: Causes) -> Revised:
    """Write a run's tables to a `draft`, as they have to be under the `prepared` job."""
    if any(folder.path.glob("pulls-*.journal")):
        pulls_journal(folder).fold()
    return _Revision(folder, draft, prepared, causes).write()


class _Revision:
    def __init__(self, folder: Folder, draft: Folder, prepared: PreparedJob, causes: Causes) -> None:
        self._folder, self._draft, self._prepared, self._causes = folder, draft, prepared, causes
        self._keys, self._stored_keys = prepared.keys, StoredKeys(folder, prepared.cases)
        self._names = pa.array(prepared.arms, pa.string())
        self._is_offered = np.array([arm not in prepared.dropped for arm in prepared.arms])
        arms = len(prepared.arms)
        self._remains = defaultdict[int, _Remains](lambda: _Remains(Sums(arms), *np.zeros((2, arms), np.int64)))
        self._waiting: dict[PullKey, Extras] = {}
        self._reopened_from, self.revised = math.inf, Revised()

    def write(self) -> Revised:
        table = self._folder.read_table("batches.parquet", BATCHES)
        notes = read_notes(table)
        batches = BatchTable(table, self._prepared.arms, self._prepared.regret)
        self._paid = PaidCalls(self._folder, batches.closed, notes).by_pull
        notes["revision"] = notes.get("revision", 0) + 1
        pulls, withdrawn = pulls_journal(self._folder), withdrawn_journal(self._folder)
        with (
            pulls.writing(self._draft, notes["revision"]) as keep,
            withdrawn.writing(self._draft, metrics=pulls.metrics()) as withdraw,
        ):
            for block in withdrawn.blocks():
                withdraw(_with(block, index=self._renumbered(block["index"].to_numpy())))
            for block in filter(len, pulls.blocks()):
                kept, gone = self._split(block)
                keep(kept)
                withdraw(gone)
        self._carry_over_paid_calls()
        self._reopen(batches)
        if self._reopened_from < math.inf:
            notes["reopened"] = True
        PaidCalls(self._draft, batches.closed, notes).replace(self._waiting)
        self._draft.write_table("batches.parquet", with_notes(batches.table(), notes))
        return self.revised

    def _renumbered(self, indexes: Ints) -> Ints:
        """A pull of a case that is gone has the index -1."""
        return self._causes.cases.renumbered(indexes, self._prepared.order) if self._causes.cases else indexes

    def _is_edited(self, rows: Ints) -> Bools:
        return self._causes.cases.is_edited[rows] if self._causes.cases else np.zeros(len(rows), bool)

    def _carry_over_paid_calls(self) -> None:
        """Keep the calls that have no row. Of one whose case has changed, only the cost is still true."""
        for (arm, was), answer in self._paid.items():
            indexes = self._renumbered(np.array([was]))
            rows, repeats = self._prepared.cells(np.maximum(indexes, 0))
            is_edited = self._is_edited(rows)[0]
            if indexes[0] < 0 or (
                is_edited and answer.call_key != self._keys.of_calls(np.array([arm]), rows, repeats)[0]
            ):
                self._keep_paid(arm, NO_PULL, Extras(answer.cost))
                continue
            if is_edited or self._causes.scorer:
                answer = stored_answers.without_scoring(answer, self._keys.calls)
            if self._causes.prices and self._is_offered[arm] and answer.whole_cost == answer.call_cost:
                answer = stored_answers.repriced(answer, self._keys, arm, int(rows[0]))
            self._keep_paid(arm, int(indexes[0]), answer)

    def _keep_paid(self, arm: int, index: int, answer: Extras) -> None:
        if answer != Extras():
            self._waiting[arm, index] = self._waiting.get((arm, index), Extras()).followed_by(answer)

    def _split(self, block: pa.Table) -> tuple[pa.Table, pa.Table]:
        """Split a block into the rows that stay and those that are withdrawn."""
        arms, indexes = pc.index_in(block["arm"], self._names).to_numpy(), self._renumbered(block["index"].to_numpy())
        rows, repeats = self._prepared.cells(np.maximum(indexes, 0))
        calls, scores = self._stored_keys(block)
        if self._paid:
            for pull in zip(arms.tolist(), block["index"].to_pylist(), strict=True):
                self._paid.pop(pull, None)  # Its row has all that.
        is_removed = indexes < 0
        to_call, calls = self._calls_to_make(arms, rows, repeats, calls)
        to_score = self._scores_to_make(arms, rows, scores) & ((calls != NO_KEY) | np.asarray(block["error"].is_null()))
        is_retried = np.asarray(block["reward"].is_null()) & self._is_offered[arms] & self._causes.failures
        has_output = stored_answers.has_whole_output(block) & ~(is_retried & (calls == NO_KEY))
        to_call = (to_call | ((to_score | is_retried) & ~has_output)) & ~is_removed
        to_score = (to_score | is_retried) & ~to_call & ~is_removed
        is_gone = to_call | to_score | is_removed

        answers, numbers = stored_answers.answers(block), block["batch"].to_pylist()
        for place, (number, arm, row) in enumerate(zip(numbers, arms.tolist(), rows.tolist(), strict=True)):
            remains, was = self._remains[number], answers[place]
            before = stored_answers.unscored(was, self._keys.calls) if to_score[place] else was
            now = before
            if self._causes.prices and self._is_offered[arm]:
                now = stored_answers.repriced(before, self._keys, arm, row)
            remains.paid[arm].append(was.cost or 0.0)
            remains.repriced[arm] += (now.cost or 0.0) - (before.cost or 0.0)
            remains.removed[arm] += is_removed[place]
            if to_score[place] or (to_call[place] and is_retried[place]):
                paid = now._replace(call_key=int(calls[place])) if to_score[place] else Extras(now.cost)
                self._keep_paid(arm, int(indexes[place]), paid)
                remains.lost[arm] += (was.cost or 0.0) - (before.cost or 0.0)
            elif is_gone[place]:
                remains.lost[arm] += now.cost or 0.0
            else:
                answers[place] = now
                if now.reused:
                    remains.sums.add_reused(arm, now.saved)
        self._reopened_from = min([self._reopened_from, *np.array(numbers)[to_call | to_score].tolist()])
        self.revised.to_call += int((to_call & self._is_offered[arms]).sum())
        self.revised.to_score += int((to_score & self._is_offered[arms]).sum())
        self.revised.removed += int(is_removed.sum())

        block = _with(
            block,
            index=indexes,
            call_key=calls,
            score_key=scores,
            cost=[answer.whole_cost for answer in answers],
            saved_cost=[answer.saved for answer in answers],
            call_cost=[answer.call_cost for answer in answers],
        )
        kept = block.filter(~is_gone)
        if cases := self._prepared.cases:
            kept = _with(kept, case=[cases.ids[row] for row in rows[~is_gone].tolist()])
        self._count(kept, arms[~is_gone])
        return kept, block.filter(is_gone)

    def _calls_to_make(self, arms: Ints, rows: Ints, repeats: Ints, calls: Ints) -> tuple[Bools, Ints]:
        """Find the calls that the cases have changed. Give the keys too, which a new column may have moved."""
        new_columns = self._causes.new_columns
        if not (new_columns or self._is_edited(rows).any()):
            return np.zeros(len(arms), bool), calls
        now = self._keys.of_calls(arms, rows, repeats)
        is_suspect = self._is_edited(rows)
        if new_columns and self._keys.calls.takes_whole_pull:  # The oracle has done without them so far.
            calls = np.where(calls == self._keys.of_calls(arms, rows, repeats, new_columns), now, calls)
        elif new_columns:
            is_suspect = is_suspect | (now != self._keys.of_calls(arms, rows, repeats, new_columns))
        return is_suspect & ((calls != now) | (calls == NO_KEY)), calls

    def _scores_to_make(self, arms: Ints, rows: Ints, scores: Ints) -> Bools:
        """A dropped arm has no params to be scored by, so its rewards go if they may be out of date."""
        if self._keys.calls.scorer is None or not (self._causes.cases or self._causes.scorer):
            return np.zeros(len(arms), bool)
        may_differ = self._is_edited(rows) | self._causes.scorer
        is_known = self._is_offered[arms] & (scores != NO_KEY)
        return np.where(is_known, scores != self._keys.of_scores(arms, rows), may_differ)

    def _count(self, kept: pa.Table, arms: Ints) -> None:
        numbers = kept["batch"].to_numpy()
        for number in np.unique(numbers).tolist():
            rows, own, remains = kept.filter(numbers == number), arms[numbers == number], self._remains[number]
            remains.sums.add_rewards(own.tolist(), rows["reward"].to_pylist())
            np.add.at(remains.scored, own[np.asarray(pc.and_(rows["error"].is_valid(), rows["reward"].is_valid()))], 1)

    def _reopen(self, batches: BatchTable) -> None:
        """An open batch adds up its cost anew, so what it paid for no row is put among the paid calls."""
        for number in sorted(batches):
            batch, remains = batches[number], self._remains[number]
            is_reopened = number >= self._reopened_from
            if is_reopened or not batch.closed:
                for arm in range(len(batch.asked)):
                    no_row = np.nan_to_num(batch.cost[arm]) - math.fsum(remains.paid[arm]) if batch.closed else 0.0
                    if (lost := no_row + remains.lost[arm]) > 1e-9 * math.fsum(remains.paid[arm]):
                        self._keep_paid(arm, NO_PULL, Extras(float(lost)))
            for arm, change in remains.repriced.items():
                if change:
                    batch.cost[arm] = np.nan_to_num(batch.cost[arm]) + change
            batch.tally, batch.asked = tally.empty(len(batch.asked)), batch.asked - remains.removed
            remains.sums.fill(batch.tally)
            batch.failed, (batch.reused, batch.saved) = remains.sums.failed, remains.sums.reuse()
            if batch.faults:
                batch.faults.scored[:] = remains.scored
                if is_reopened and self._causes.failures:
                    batch.faults.streak[:] = batch.faults.strikes[:] = 0
            if is_reopened:
                batch.closed = False
                if not self._causes.failures:  # No arm stays pruned for rewards that were withdrawn.
                    batch.kept = np.ones_like(batch.kept)
            batches[number] = batch


def _with(table: pa.Table, **columns: Any) -> pa.Table:
    for name, values in columns.items():
        field = table.field(name)
        table = table.set_column(table.column_names.index(name), field, pa.array(values, field.type))
    return table
