"""A run's roster as its folder keeps it, and as an edited job changes it."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from distbandit.beliefs.arrays import Ints
from distbandit.core.prepared import PreparedJob
from distbandit.core.roster import Roster
from distbandit.errors import InputError, listed, shorten
from distbandit.policies import streams
from distbandit.runs.differences import differences
from distbandit.spec.cases import as_sorted_json
from distbandit.store.folder import Folder
from distbandit.store.schemas import ARMS, CASES

CASES_AT_ONCE = 20_000  # Writing them takes memory.

NEW_NAME = "Undo that, or add the changed arm under a new name."


def written(roster: Roster) -> dict[str, Any]:
    """Give the `roster` of `run.json`."""
    return roster._asdict() | {"cases": len(roster.cases)}


def follow(folder: Folder, prepared: PreparedJob) -> PreparedJob:
    """Fit a run's job to what its amendments have left, if it has any."""
    return prepared.following(recorded(folder)) if "roster" in folder.info() else prepared


def recorded(folder: Folder) -> Roster:
    info, ids = folder.info(), folder.read_table("cases.parquet", CASES)["case"].to_pylist()
    if "roster" in info:
        if len(ids) < info["roster"]["cases"]:
            raise InputError(f"{folder}: cases.parquet has lost rows that the run needs.")
        return Roster(**info["roster"] | {"cases": ids[: info["roster"]["cases"]]})
    arms = info["job"]["arms"]
    if arms is None:
        table = folder.read_table("arms.parquet", ARMS).to_pydict()
        arms = {arm: {"mean": mean} for arm, mean in zip(table["arm"], table["true_mean"], strict=True)}
    return Roster(0, arms, {}, {}, ids[: info.get("cases")], [])


def save_cases(folder: Folder, prepared: PreparedJob) -> None:
    if cases := prepared.cases:
        digests = _digests(prepared)
        with folder.replacing("cases.parquet") as file, pq.ParquetWriter(file, CASES) as writer:
            for start in range(0, len(digests), CASES_AT_ONCE):
                part = slice(start, start + CASES_AT_ONCE)
                writer.write_table(pa.table([cases.ids[part], digests[part]], schema=CASES))


def _digests(prepared: PreparedJob) -> Ints:
    assert prepared.cases
    rows = prepared.cases.rows or [{}] * len(prepared.cases.ids)
    return np.fromiter((streams.key(as_sorted_json(row)) >> 1 for row in rows), np.int64, len(rows))


def with_arms(was: Roster, edited: PreparedJob) -> tuple[Roster, list[str]]:
    """Take in an edited job's arms, and word the changes."""
    given = edited.secrets.hide_arms(edited.job.arms or {})
    was = was._replace(arms=edited.secrets.hide_arms(was.arms))  # Formats 1 and 2 kept some secrets.
    if edited.instance:
        given = {arm: {"mean": mean} for arm, mean in zip(edited.arms, edited.instance.means.tolist(), strict=True)}
    aliases = _aliases(was, given, by_params=edited.job.grid is not None)
    now, changes = {aliases.get(arm, arm): params for arm, params in given.items()}, []
    for arm in (arm for arm in now if arm in was.arms):
        if edited.instance:  # The last bit of a mean may differ between machines. New cases move it for good.
            old, new = was.arms[arm]["mean"], now[arm]["mean"]
            if abs(old - new) > 1e-12 * abs(old) and not edited.cases:
                raise InputError(
                    f'the true mean of arm "{shorten(arm)}" was {old:.9g} and is now {new:.9g}. {NEW_NAME}'
                )
            continue
        for change in differences(was.arms[arm], now[arm], ("arms", arm)):
            if change.path[2:] != ("label",):
                raise InputError(f"{change}, and the arm's old rewards were for the old params. {NEW_NAME}")
            changes.append(str(change))
    dropped = {arm: was.dropped.get(arm, was.batch) for arm in was.arms if arm not in now}
    for verb, arms in (
        ("added", [arm for arm in now if arm not in was.arms]),
        ("brought back", [arm for arm in now if arm in was.dropped]),
        ("dropped", [arm for arm in dropped if arm not in was.dropped]),
    ):
        if arms:
            changes.append(f"arm {listed(arms)} is {verb}" if len(arms) == 1 else f"arms {listed(arms)} are {verb}")
    return was._replace(arms=was.arms | now, aliases=aliases, dropped=dropped), changes


def _aliases(was: Roster, given: dict[str, dict[str, Any]], by_params: bool) -> dict[str, str]:
    """Find the old arms that only have a new name: with other spaces in it, or because their grid has grown."""

    def sign(arm: str, params: dict[str, Any]) -> str:
        return json.dumps(params, sort_keys=True) if by_params else " ".join(arm.split())

    old = {sign(arm, params): arm for arm, params in was.arms.items() if given.get(arm) != params}
    found = {
        arm: old.pop(key)
        for arm, params in given.items()
        if was.arms.get(arm) != params and (key := sign(arm, params)) in old
    }
    for arm in given.keys() & set(found.values()) - found.keys():  # Its name belongs to an arm that has moved.
        found[arm] = f"{arm} ({len(was.arms)})"
    return {arm: name for arm, name in found.items() if arm != name}


def with_cases(folder: Folder, was: Roster, edited: PreparedJob) -> tuple[Roster, list[str]]:
    """Take in an edited job's cases, and word the change."""
    if not edited.cases:
        return was, []
    now = dict(zip(edited.cases.ids, _digests(edited).tolist(), strict=True))
    digests = folder.read_table("cases.parquet", CASES)["digest"].to_pylist()
    for case, digest in zip(was.cases, digests, strict=False):
        if now.get(case) != digest:
            raise InputError(
                f'case "{shorten(case)}" {"has changed" if case in now else "is gone"}, and the recorded rewards are of'
                " the test set that had it. Undo that, or start a new run. New cases need ids of their own, or with no"
                " id column, the last rows."
            )
    known = set(was.cases)
    added = [case for case in now if case not in known]
    if not (added and known):
        return was._replace(cases=was.cases or added), []
    words = f"{len(added):,} {'case is' if len(added) == 1 else 'cases are'} added to the {len(known):,}"
    return was._replace(cases=was.cases + added, added_at=[*was.added_at, len(known)]), [words]
