"""Rows of `pulls.parquet` as the answers that they came from, to be used, priced or scored again."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distbandit.beliefs.arrays import Bools
from distbandit.core.keys import Keys
from distbandit.spec.answer import Extras
from distbandit.spec.calls import Calls
from distbandit.store.schemas import PULLS

CUT_TO, CUT_MARK = 10_000, "\n...\n"  # Format 2 took the middle out of a longer output.


def answers(block: pa.Table) -> list[Extras]:
    """Columns that the block lacks are taken to be empty."""
    names = ("cost", "saved_cost", "output", "reason", "seconds", "call_cost", "reused")
    metrics = {name: block[name].to_pylist() for name in block.column_names if name not in PULLS.names}
    columns = (block[name].to_pylist() if name in block.column_names else [None] * len(block) for name in names)
    found = []
    for row, cells in enumerate(zip(*columns, strict=True)):
        cost, saved, output, reason, seconds, call_cost, reused = cells
        numbers = {name: column[row] for name, column in metrics.items() if column[row] is not None}
        paid = cost - saved if saved else cost
        found.append(Extras(paid, output, numbers or None, reason, seconds, call_cost, bool(reused), saved))
    return found


def as_rows(unscored: dict[tuple[str, int], Extras]) -> pa.Table:
    """Make rows of answers that have no score, by their arms and indexes."""
    rows = [
        {"arm": arm, "index": index, "error": "", "call_key": each.call_key, "cost": each.call_cost}
        | {"output": each.output, "seconds": each.seconds}
        for (arm, index), each in unscored.items()
    ]
    names = sorted({name for each in unscored.values() for name in each.metrics or ()} - set(PULLS.names))
    schema = pa.schema([*PULLS, *((name, pa.float64()) for name in names)])
    return pa.Table.from_pylist(
        [(each.metrics or {}) | row for each, row in zip(unscored.values(), rows, strict=True)], schema
    )


def has_whole_output(block: pa.Table) -> Bools:
    outputs = block["output"]
    is_cut = pc.and_(
        pc.equal(pc.utf8_length(outputs), CUT_TO),
        pc.equal(pc.utf8_slice_codeunits(outputs, CUT_TO // 2, CUT_TO // 2 + len(CUT_MARK)), CUT_MARK),
    )
    return ~np.asarray(is_cut.fill_null(True))


def as_reused(answer: Extras) -> Extras:
    whole = answer.whole_cost
    return answer._replace(cost=None if whole is None else 0.0, saved=whole, reused=True)


def repriced(answer: Extras, keys: Keys, arm: int, row: int) -> Extras:
    """Put what the worker can price anew in the place of what it cost then."""
    if type(keys.calls).costs is Calls.costs:
        return answer
    call, scoring = keys.calls.costs(keys.pull(arm, row), answer.metrics or {})
    if call in (None, answer.call_cost) and scoring is None:
        return answer
    call = _call_cost(answer) if call is None else call
    scoring = (answer.whole_cost or 0.0) - (_call_cost(answer) or 0.0) if scoring is None else scoring
    whole = (call or 0.0) + scoring
    if answer.reused:
        return answer._replace(call_cost=call, cost=answer.cost or 0.0, saved=max(whole - (answer.cost or 0.0), 0.0))
    return answer._replace(call_cost=call, cost=whole)


def unscored(answer: Extras, calls: Calls) -> Extras:
    """Take an answer back to how its call left it."""
    cost = _call_cost(answer)
    paid, saved = (None if cost is None else 0.0, cost) if answer.reused else (cost, None)
    return without_scoring(answer, calls)._replace(
        cost=paid, saved=saved, call_cost=cost, seconds=answer.seconds or 0.0
    )


def without_scoring(answer: Extras, calls: Calls) -> Extras:
    metrics = answer.metrics or {}
    kept = {name: metrics[name] for name in metrics if calls.call_metrics is None or name in calls.call_metrics}
    return answer._replace(metrics=kept or None, reason=None)


def _call_cost(answer: Extras) -> float | None:
    return answer.whole_cost if answer.call_cost is None else answer.call_cost
