"""What an edited job changes about a run, and whether the recorded rewards can be kept true under it."""

import os
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from distbandit.beliefs.measured import REWARD
from distbandit.core.prepared import PreparedJob
from distbandit.core.roster import Roster
from distbandit.errors import InputError, shorten
from distbandit.runs import stored_cases, stored_roster
from distbandit.runs.differences import ARM_NAMES, DATA, TRUE_MEANS, Difference
from distbandit.runs.identity import changes_since, scorer_edits
from distbandit.runs.revising import Causes
from distbandit.runs.stored_roster import CaseChanges
from distbandit.store.folder import Folder
from distbandit.store.schemas import BATCHES, pulls_journal

AMENDABLE = (
    "cases.sample",
    "horizon",
    "budget",
    "batches",
    "batch_size",
    "stop_at",
    "find",
    "require",
    "drift",
    "control",
    "min_share",
    "policy",
)
UNDO_OR_RESTART = "Undo that, or start a new run, which may `reuse` this one."


class Review(NamedTuple):
    """The changes in words, and the run as it is to be."""

    changes: list[str]
    roster: Roster
    prepared: PreparedJob
    causes: Causes


def review(folder: Folder, edited: PreparedJob) -> Review:
    """Word the changes, and refuse those under which old and new rewards could not be made alike."""
    obstacles, fixes, free = changes_since(folder, edited)
    for change in (*obstacles, *fixes):
        if change.path == ("reward", "if_failed"):
            _check_none_failed(folder, change)
        elif not (
            change.path[0] in AMENDABLE or edited.only_scores(change.path) or _is_for_the_roster(folder, change, edited)
        ):
            message = f"{change}, so old and new rewards could not be compared. {UNDO_OR_RESTART}"
            if change in fixes:
                message += " If it is only a fix, amend without it, and then confirm it with `resume --job`."
            raise InputError(message)
    roster, of_arms = stored_roster.with_arms(
        stored_roster.recorded(folder)._replace(batch=batches_begun(folder)), edited
    )
    roster, cases, of_cases = stored_roster.with_cases(folder, roster, edited)
    paths = [change.path for change in obstacles]
    if not (edited.cases or of_arms) and (DATA,) in paths and (ARM_NAMES,) not in paths:
        raise InputError(f"the simulated rewards are not the same. {UNDO_OR_RESTART}")
    if ("batches",) in paths:
        roster = roster._replace(counted_from=0)
    elif folder.info()["status"] == "finished":
        roster = roster._replace(counted_from=roster.batch)
    of_rules = [str(change) for change in (*obstacles, *free) if change.path[0] in (*AMENDABLE, "reward")]
    of_scores, causes = of_scoring(folder, edited, [*obstacles, *fixes])
    changes = of_rules + of_scores + of_arms + of_cases or [str(change) for change in obstacles[:1]]
    if not changes:
        return Review([], roster, stored_roster.follow(folder, edited), Causes())
    return Review(changes, roster, _following(folder, edited, roster, cases), causes._replace(cases=cases))


def of_scoring(folder: Folder, edited: PreparedJob, found: list[Difference]) -> tuple[list[str], Causes]:
    """Word the changes that only score or price answers. Formats 1 and 2 do not say which of the two one does."""
    options, edits = [change for change in found if edited.only_scores(change.path)], scorer_edits(folder, edited)
    may_be_another = bool(options) and not folder.info().get("code")
    words = [str(change) for change in options if change.path[0] == "worker"]
    return words or edits, Causes(scorer=bool(edits) or may_be_another, prices=bool(options))


def _following(folder: Folder, edited: PreparedJob, roster: Roster, changes: CaseChanges | None) -> PreparedJob:
    prepared = edited.following(roster)
    if changes and prepared.cases:
        return prepared.with_cases(prepared.cases.with_lots(changes.lots, changes.stored.seeds_by_index))
    return stored_cases.in_stored_order(folder, prepared)


def _check_none_failed(folder: Folder, change: Difference) -> None:
    """A recorded failure keeps the reward that it got. One that was skipped may have been due to an outage."""
    failed = sum(len(block) - block["error"].null_count for block in pulls_journal(folder).blocks(["index", "error"]))
    if failed:
        raise InputError(
            f"{change}, and the pulls that have failed already ({failed:,}) cannot be scored again. {UNDO_OR_RESTART}"
        )
    if folder.info()["kind"] == "by-hand" and change.was is not None and batches_begun(folder):
        raise InputError(f"{change}, and the results that were told cannot be scored again. {UNDO_OR_RESTART}")


def _is_for_the_roster(folder: Folder, change: Difference, edited: PreparedJob) -> bool:
    """Arms, cases and a simulator's options may change as long as what is recorded stays true."""
    kind, rest = change.path[0], change.path[1:]
    if kind == "worker":
        return edited.instance is not None and rest not in ((), ("name",), ("factors",), ("jitter",))
    if kind == "cases":
        return rest in (("count",), ("digest",)) and (folder.path / "cases.parquet").exists()
    return kind in ("arms", ARM_NAMES, TRUE_MEANS, DATA)


def batches_begun(folder: Folder) -> int:
    """An open batch with no pulls is planned anew."""
    rows = folder.read_table("batches.parquet", BATCHES)
    begun = [pc.max(rows.filter(rows["closed"])["batch"]).as_py()]
    begun += [pc.max(block["batch"]).as_py() for block in pulls_journal(folder).blocks(["batch"])]
    return 1 + max((number for number in begun if number is not None), default=-1)


def check_variables(prepared: PreparedJob) -> None:
    """Without a variable that is no secret, calls and scores that are the same would seem to have changed."""
    unset = [name for name in (prepared.oracle.variables() if prepared.oracle else ()) if name not in os.environ]
    if not unset:
        return
    keys, arms = prepared.keys, [number for number, arm in enumerate(prepared.arms) if arm not in prepared.dropped]
    described = str([keys.calls.scorer, *(keys.calls.request(keys.pull(arm, 0)) for arm in arms)])
    if needed := [name for name in unset if f"${{{name}}}" in described]:
        raise InputError(
            f"to tell which pulls have changed, it needs the environment variable {needed[0]}, which is not set."
        )


def check_cells(folder: Folder, prepared: PreparedJob) -> None:
    playback = prepared.playback()
    assert playback
    numbers = {arm: number for number, arm in enumerate(prepared.arms)}
    for block in pulls_journal(folder).blocks(["arm", "index", REWARD, "case", *playback.measure_names]):
        names = block["arm"].to_pylist()
        arms = np.array([numbers[name] for name in names], np.int64)
        now = playback.measures(arms, block["index"].to_numpy())
        if (if_failed := prepared.job.reward.if_failed) is not None:
            now[REWARD][np.isnan(now[REWARD])] = if_failed
        for measure, values in now.items():
            was = block[measure].to_numpy()
            is_same = (values == was) | (np.isnan(was) & (np.isnan(values) | (measure != REWARD)))
            for row in np.flatnonzero(~is_same):
                if names[row] not in prepared.dropped:
                    cell = f'"{shorten(names[row])}" on case "{block["case"][row]}"'
                    raise InputError(f"the {shorten(measure)} of {cell} differs. {UNDO_OR_RESTART}")
