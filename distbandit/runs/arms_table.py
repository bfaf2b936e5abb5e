"""`arms.parquet`: the standings, with the verdict in its notes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from distbandit.beliefs.by_case import ByCase
from distbandit.beliefs.ends import is_binary
from distbandit.beliefs.measured import REWARD
from distbandit.core.bandit import Bandit
from distbandit.core.prepared import PreparedJob
from distbandit.core.standings import Totals, lead, reference, standings, stems
from distbandit.store.schemas import ARMS, as_table, with_notes


class StoredVerdict(NamedTuple):
    """The notes of `arms.parquet`, from which all that is said of a run's answer comes. docs/results.md has them."""

    ended_by: str
    best_arm: str | None
    confidence: float | None
    tied: Sequence[str]
    chosen: Sequence[str]
    reference: str | None
    assumed: Sequence[str]
    measures: Mapping[str, bool]  # By what its columns begin with, whether each is a rate.
    rests_on_failures: bool
    lead: Mapping[str, Any] | None
    control: str | None
    cells: int | None
    failed_cases: Mapping[str, Any]

    @classmethod
    def read(cls, notes: Mapping[str, Any]) -> "StoredVerdict":
        return cls(
            ended_by=notes["ends_by"],
            best_arm=notes.get("best_arm"),
            confidence=notes.get("confidence"),
            tied=notes.get("tied", ()),
            chosen=notes["chosen"],
            reference=notes.get("reference"),
            assumed=notes["assumed"],
            measures=notes.get("measures", {}),
            rests_on_failures=notes.get("rests_on_failures", False),
            lead=notes.get("lead"),
            control=notes.get("control"),
            cells=notes.get("cells"),
            failed_cases=notes.get("failed_cases", {}),
        )


def arms_table(prepared: PreparedJob, bandit: Bandit, totals: Totals, ended_by: str) -> pa.Table:
    verdict, columns = bandit.verdict, standings(prepared, bandit, totals)
    notes: dict[str, Any] = {"ends_by": ended_by}
    designs = bandit.measures.designs
    notes["measures"] = {own: name in designs and is_binary(designs[name].tally) for name, own in stems(bandit).items()}
    if prepared.job.control is not None:
        notes["control"] = prepared.job.control
    if prepared.cases and isinstance(bandit.design, ByCase):
        notes["cells"] = prepared.cases.pulls * len(prepared.arms)
        rows = np.unique(prepared.rows_of(bandit.design.failed_indexes()))
        notes["failed_cases"] = {"count": len(rows), "first": [prepared.cases.ids[row] for row in rows[:5]]}
    if bandit.belief.heard[bandit.alive].any():
        chosen, assumed = [prepared.arms[arm] for arm in verdict.chosen], verdict.assumed
        notes |= {"chosen": chosen, "best_arm": next(iter(chosen), None), "confidence": verdict.confidence}
        notes |= {"assumed": assumed, "needs_range": REWARD in assumed, "rests_on_failures": verdict.rests_on_failures}
        if (beside := reference(bandit)) is not None:
            notes["reference"] = prepared.arms[beside]
        if chosen and not prepared.job.find:
            notes["lead"] = lead(prepared, bandit, columns)
        if len(chosen) > 1 and prepared.job.seeks_best:
            notes["tied"] = [prepared.arms[arm] for arm in sorted(verdict.chosen)]
    return with_notes(as_table(columns, ARMS), notes)
