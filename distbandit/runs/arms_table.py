"""`arms.parquet`: the standings, and the notes that name the answer."""

from typing import Any

import numpy as np
import pyarrow as pa

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.tally import PULLS
from distbandit.core.bandit import Bandit
from distbandit.core.prepared import PreparedJob
from distbandit.core.standings import standings
from distbandit.store.schemas import ARMS, as_table, with_notes


def arms_table(prepared: PreparedJob, bandit: Bandit, pruned_in: Floats, cost: Floats, ends_by: str) -> pa.Table:
    pulls, belief = bandit.tally[PULLS], bandit.belief
    notes: dict[str, Any] = {"ends_by": ends_by}
    if prepared.job.control is not None:
        notes["control"] = prepared.job.control
    if (cells := bandit.cells) and prepared.cases:
        notes["cells"] = cells.cases * len(pulls)
        rows = np.unique(prepared.rows_of(cells.failed_indexes()))
        notes["failed_cases"] = {"count": len(rows), "first": [prepared.cases.ids[row] for row in rows[:5]]}
    if pulls[bandit.alive].any():
        notes |= {"best_arm": prepared.arms[belief.leader], "confidence": belief.confidence}
        notes["needs_range"] = bool(belief.suspect.max() > 0.05)
        if belief.tied.sum() > 1:
            notes["tied"] = [prepared.arms[arm] for arm in np.flatnonzero(belief.tied)]
    return with_notes(as_table(standings(prepared, bandit, pruned_in, cost), ARMS), notes)
