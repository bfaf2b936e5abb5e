"""An earlier run, as a source of pulls."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pyarrow as pa

from distbandit.core.keys import NO_KEY
from distbandit.core.prepared import PreparedJob
from distbandit.runs import stored_answers, stored_roster
from distbandit.runs.batch_table import BatchTable
from distbandit.runs.differences import differences
from distbandit.runs.paid_calls import PaidCalls
from distbandit.runs.reuse.source import Block, Source
from distbandit.runs.stored_keys import COLUMNS, StoredKeys
from distbandit.spec.content import is_among
from distbandit.spec.options import dump
from distbandit.store.folder import Folder
from distbandit.store.schemas import BATCHES, pulls_journal, read_notes, withdrawn_journal


class Run(Source):
    """A results folder. Of the run's `own`, only withdrawn calls that have not been made good are of use."""

    def __init__(self, folder: Folder, prepared: PreparedJob, own: bool = False) -> None:
        self.folder, self.name, self.info, self.is_own = folder, str(folder), folder.info(), own
        for name in ("pulls", "withdrawn", "batches", "arms", "cases"):
            folder.open_table(f"{name}.parquet")  # One that is damaged is refused.
        self._keys = StoredKeys(folder, prepared.cases) if self.info["kind"] == "run" else None

    @property
    def age(self) -> tuple[str, int]:
        return self.info["started"], (self.folder.path / "run.json").stat().st_mtime_ns

    @property
    def has_scored_failures(self) -> bool:
        return bool(self.folder.read_table("batches.parquet", BATCHES)["scored"].fill_null(0).to_numpy().any())

    def blocks(self, prepared: PreparedJob, whole: bool) -> Iterator[Block]:
        """One call may be a pull's, be withdrawn and wait for a score. It is given once, to answer no second pull."""
        if not self._keys:
            return
        names, seen = None if whole else COLUMNS, [np.empty(0, np.int64)]
        pulls = pulls_journal(self.folder).blocks(COLUMNS if self.is_own else names)
        for blocks in (pulls, withdrawn_journal(self.folder).blocks(names), [self._unscored]):
            given = np.sort(np.concatenate(seen))
            for block in filter(len, blocks):
                calls, scores = self._keys(block)
                seen.append(calls)
                if not (self.is_own and blocks is pulls):
                    yield block, np.where(is_among(calls, given), NO_KEY, calls), scores

    @cached_property
    def _unscored(self) -> pa.Table:
        """The answers that waited for a score when the run ended."""
        table, arms = self.folder.read_table("batches.parquet", BATCHES), list(stored_roster.recorded(self.folder).arms)
        paid = PaidCalls(self.folder, BatchTable(table, arms).closed, read_notes(table)).by_pull
        return stored_answers.as_rows(
            {(arms[arm], index): each for (arm, index), each in paid.items() if each.call_key}
        )

    def why_not(self, prepared: PreparedJob) -> str:
        if not self._keys:
            return f"it holds a {'study' if self.info['kind'] == 'study' else 'run by hand'}, which makes no calls"
        was, now = self.info["job"], dump(prepared.job)
        if was["worker"]["name"] != now["worker"]["name"]:
            return f"its worker was {was['worker']['name']}, and this job's is {now['worker']['name']}"
        if (is_earlier_format := "code" not in self.info) and not self._keys.can_be_worked_out:
            return (
                "it is of an earlier format, which did not record the oracle's code or the scorer's. If that and the"
                " cases are unchanged, reuse its pulls.parquet as a table"
            )
        changes = [
            change
            for key in ("worker", "arms")
            for change in differences(was[key] or {}, now[key] or {}, (key, ""))
            if not {*change.path[2:4]} & {*prepared.keys.calls.scoring_options, "folder", "label"}
        ]
        if changes:
            return str(changes[0]._replace(path=tuple(filter(None, changes[0].path))))
        if is_earlier_format:
            return "none of its calls is known to be the same, since its earlier format kept no header's value"
        if (self.info.get("code") or {}).get("calls", prepared.keys.code) != prepared.keys.code:
            return "the oracle's code has changed. To keep results across later edits, give the worker a `version`"
        if not any((calls != NO_KEY).any() for _, calls, _ in self.blocks(prepared, whole=False)):
            return "it has no call that succeeded"
        return "it made none of these calls, since the cases, a variable, a program or a seed that is sent differs"
