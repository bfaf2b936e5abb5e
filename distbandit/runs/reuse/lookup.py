"""Looking a job up among earlier results, before it is run."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distbandit.core.known import Known
from distbandit.core.prepared import PreparedJob
from distbandit.errors import InputError
from distbandit.runs import stored_cases
from distbandit.runs.identity import identity
from distbandit.runs.reuse.folders import Run
from distbandit.runs.reuse.matching import call_keys, matches
from distbandit.runs.reuse.opening import opened
from distbandit.runs.reuse.source import Source
from distbandit.runs.reuse.supply import Part, copied
from distbandit.runs.reuse.tables import KnownCells
from distbandit.spec.content import is_among
from distbandit.store.folder import Folder
from distbandit.store.schemas import ARMS, read_notes, withdrawn_journal

PROBE = 8  # An arm's first pulls, which tell whether a run was of the same job.
MOST_NAMED = 3
NEARLY_ALL = 0.9  # Of a run's pulls. One whose budget ran out within a batch leaves a few behind a hole.
RULES = ("seed", "policy", "horizon", "budget", "batches", "batch_size", "stop_at", "find", "require", "min_share")


class Lookup(NamedTuple):
    """The job as it is to be run, the pulls that it may reuse, and what to tell the user."""

    prepared: PreparedJob
    parts: list[Part]
    sentences: list[str]


@contextmanager
def for_a_new_run(prepared: PreparedJob, out: str | None) -> Iterator[Lookup]:
    if not prepared.job.reuse:
        yield Lookup(prepared, [], [])
        return
    if obstacle := _obstacle(prepared):
        yield Lookup(prepared, [], [f"Nothing is reused, since {obstacle}."])
        return
    sources = opened(prepared.job.reuse, prepared, out, is_resumed=False)
    runs = [each for each in sources if isinstance(each, Run) and each.info["kind"] == "run"]
    to_follow = [run for run in runs if prepared.has_drawn_seed or run.info["job"]["seed"] == prepared.seed]
    with _looking_up(_in_earlier_order(prepared, to_follow), sources) as found:
        if found.parts and runs and not to_follow and prepared.cases:
            found.sentences.append(
                "The job has a seed of its own, so it takes the cases in another order than the earlier runs did, and"
                " may get to use fewer of their pulls."
            )
        if found.parts and any(run.has_scored_failures for run in runs):
            found.sentences.append(
                "Pulls that failed and got `reward.if_failed` are made again, which flatters an arm that fails at"
                " random. To keep them, amend the earlier run instead."
            )
        yield found


@contextmanager
def for_a_resume(prepared: PreparedJob, folder: Folder) -> Iterator[Lookup]:
    if _obstacle(prepared):
        yield Lookup(prepared, [], [])
        return
    sources = opened(folder.info().get("reuse") or prepared.job.reuse or [], prepared, str(folder), is_resumed=True)
    if (folder.path / "withdrawn.parquet").exists():
        withdrawn = {case for block in withdrawn_journal(folder).blocks(["case"]) for case in block["case"].to_pylist()}
        for table in (each for each in sources if isinstance(each, KnownCells)):
            table.left_out = withdrawn
        sources.insert(0, Run(folder, prepared, own=True))
    with _looking_up(prepared, sources) as found:
        yield found._replace(sentences=[])


def _obstacle(prepared: PreparedJob) -> str | None:
    if not prepared.has_pulls:
        return "this job makes no calls"
    if prepared.job.drift:
        return "under `drift` only pulls that were made together can be compared"
    return None


def _in_earlier_order(prepared: PreparedJob, runs: list[Run]) -> PreparedJob:
    """Take the seed and the order of the newest run that has the most of the job's arms."""

    def after(run: Run) -> PreparedJob:
        seeded, stored = prepared.with_seed(run.info["job"]["seed"]), stored_cases.read(run.folder)
        if not (stored and seeded.cases):
            return seeded
        return seeded.with_cases(seeded.cases.with_lots(stored.lots_for(seeded.cases, seeded.seed)))

    def shared_arms(run: Run) -> int:
        job = after(run)
        pulls = min(PROBE, job.cases.pulls) if job.cases else 1
        arms, indexes = np.divmod(np.arange(len(job.arms) * pulls), pulls)
        return len(np.unique(arms[is_among(job.keys.of_calls(arms, *job.cells(indexes)), call_keys(job, [run]))]))

    if not runs:
        return prepared
    return after(max(runs, key=shared_arms) if len(runs) > 1 else runs[0])


@contextmanager
def _looking_up(prepared: PreparedJob, sources: list[Source]) -> Iterator[Lookup]:
    if not sources:
        yield Lookup(prepared, [], ["There is no earlier run to reuse yet."] if prepared.job.reuse else [])
        return
    with tempfile.TemporaryDirectory(prefix="distbandit-") as scratch:
        try:
            parts = copied(prepared, sources, matches(prepared, sources), Path(scratch))
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"reuse: cannot read the earlier pulls, or copy them to {scratch}: {error}.") from None
        if not parts:
            reasons = [f"Nothing can be reused from {each.name}: {each.why_not(prepared)}." for each in sources]
            yield Lookup(prepared, [], reasons[:MOST_NAMED])
            return
        known = Known(np.concatenate([part.tickets for part in parts]))
        known = replace(known, ended_by=_earlier_ending(prepared, sources, known))
        yield Lookup(prepared.knowing(known), parts, [_summary(prepared, sources, parts)])


def _earlier_ending(prepared: PreparedJob, sources: list[Source], known: Known) -> str | None:
    """Find a run that made this very job's calls until its budget or its horizon ran out, and say which did."""
    for run in (each for each in sources if isinstance(each, Run) and not each.is_own):
        if run.info["status"] == "finished" and run.info["kind"] == "run":
            table = run.folder.read_table("arms.parquet", ARMS)
            ended_by = read_notes(table).get("ends_by")
            if ended_by in ("budget", "horizon") and _is_the_same_job(prepared, run, table, known):
                return str(ended_by)
    return None


def _is_the_same_job(prepared: PreparedJob, run: Run, table: pa.Table, known: Known) -> bool:
    rules, dropped, bandit = identity(prepared.job), run.info.get("roster", {}).get("dropped", ()), prepared.bandit()
    pulls = [arm["pulls"] + arm["failed"] for arm in table.to_pylist() if arm["arm"] not in dropped]
    indexes, arms = np.divmod(known.tickets, len(prepared.arms))
    return bool(
        all(run.info["identity"].get(key) == rules[key] for key in RULES)
        and run.info.get("cases") == (len(prepared.cases.ids) if prepared.cases else None)
        and len(pulls) == bandit.offered.sum()
        and is_among(prepared.keys.of_calls(arms, *prepared.cells(indexes)), call_keys(prepared, [run])).sum()
        >= sum(pulls)
        and known.extended(bandit.design, bandit.reused, bandit.offered).sum() >= NEARLY_ALL * sum(pulls)
    )


def _summary(prepared: PreparedJob, sources: list[Source], parts: list[Part]) -> str:
    counts = Counter[int]()
    for part in parts:
        counts[part.source] += len(part.tickets)
    names = [sources[number].name for number, _ in counts.most_common(MOST_NAMED)]
    where = ", ".join(names) + (f" and {len(counts) - MOST_NAMED} more" if len(counts) > MOST_NAMED else "")
    amount = f"{counts.total():,} {'pull' if counts.total() == 1 else 'pulls'}"
    if prepared.cases:
        cells = prepared.cases.pulls * (len(prepared.arms) - len(prepared.dropped))
        amount = f"{counts.total():,} of the {cells:,} pulls ({counts.total() / cells:.0%})"
    unscored = sum(part.unscored for part in parts)
    again = f" Of those, {unscored:,} will be scored again from their stored outputs." if unscored else ""
    return f"{amount} can be reused from {where}.{again}"
