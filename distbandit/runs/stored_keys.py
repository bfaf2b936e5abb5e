"""The keys of a folder's pulls. Formats 1 and 2 stored none, so theirs are worked out from the job that they record."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pydantic import TypeAdapter

from distbandit.beliefs.arrays import Ints
from distbandit.core.keys import NO_KEY, Keys
from distbandit.runs import stored_cases
from distbandit.spec.cases import Cases
from distbandit.spec.job import WorkerChoice
from distbandit.spec.worker import Oracle
from distbandit.store.folder import Folder

COLUMNS = ["arm", "index", "error", "call_key", "score_key"]


class StoredKeys:
    """If the folder's own cases are gone, those of today's `cases` that it had stand in for them."""

    def __init__(self, folder: Folder, cases: Cases | None) -> None:
        self._folder, self._info, self._present = folder, folder.info(), cases
        self._arms = self._info.get("roster", {}).get("arms") or self._info["job"]["arms"] or {}

    def __call__(self, block: pa.Table) -> tuple[Ints, Ints]:
        """Give the keys of the calls and of the scores, from a block that has the `COLUMNS`."""
        calls, scores = (block[name].fill_null(NO_KEY).to_numpy().copy() for name in ("call_key", "score_key"))
        lacking = np.flatnonzero(np.asarray(pc.and_(block["call_key"].is_null(), block["error"].is_null())))
        if not (len(lacking) and self._keys):
            return calls, scores
        keys, is_scorer_known = self._keys
        arms = pc.index_in(block["arm"], pa.array(list(self._arms), pa.string())).to_numpy()[lacking]
        rows, repeats = self._cells(block["index"].to_numpy()[lacking])
        lacking, arms, rows, repeats = (each[rows >= 0] for each in (lacking, arms, rows, repeats))
        calls[lacking] = keys.of_calls(arms, rows, repeats)
        scores[lacking] = keys.of_scores(arms, rows) if is_scorer_known else NO_KEY
        return calls, scores

    @property
    def can_be_worked_out(self) -> bool:
        return self._keys is not None

    @cached_property
    def _keys(self) -> tuple[Keys, bool] | None:
        """Users' code was not recorded, so neither a call nor a score that runs some can be known."""
        job = self._info["job"]
        with suppress(ValueError, OSError):
            if isinstance(oracle := TypeAdapter(WorkerChoice).validate_python(job["worker"]).options, Oracle):
                calls = oracle.with_arms(self._arms).describe_calls()
                if calls.code is None and (self._cases or not job.get("cases")):
                    cases = self._cases[0] if self._cases else None
                    return Keys(calls, self._arms, cases, job["seed"]), oracle.home() is None
        return None

    @cached_property
    def _cases(self) -> tuple[Cases, stored_cases.StoredCases, Ints] | None:
        """Some cases, and for each stored row the one of them that it is, or -1."""
        info = self._info
        own = (each for each in stored_cases.sources(info) if each.digest == info["identity"]["cases"]["digest"])
        stored, cases = stored_cases.read(self._folder), next(own, self._present)
        if not (stored and cases):
            return None
        return cases, stored, stored.match(cases).unchanged(len(stored.ids))

    def _cells(self, indexes: Ints) -> tuple[Ints, Ints]:
        if not self._cases:
            return np.zeros_like(indexes), indexes
        _, stored, rows = self._cases
        stored_rows, repeats = stored.order.at(indexes)
        return rows[stored_rows], repeats
