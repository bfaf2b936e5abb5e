"""A run's roster as its folder keeps it, and as an edited job changes it."""

import json
from typing import Any, NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Bools, Ints
from distbandit.core.prepared import PreparedJob
from distbandit.core.roster import Roster
from distbandit.errors import InputError, listed, shorten
from distbandit.runs import stored_cases
from distbandit.runs.differences import differences
from distbandit.runs.stored_cases import StoredCases
from distbandit.spec.order import Order
from distbandit.store.folder import Folder
from distbandit.store.schemas import ARMS

NEW_NAME = "Undo that, or add the changed arm under a new name."


def written(roster: Roster) -> dict[str, Any]:
    """Give the `roster` of `run.json`."""
    return roster._asdict() | {"cases": len(roster.cases)}


def follow(folder: Folder, prepared: PreparedJob) -> PreparedJob:
    """Fit a run's job to what its amendments have left, if it has any, and to the order of its cases."""
    amended = prepared.following(recorded(folder)) if "roster" in folder.info() else prepared
    return stored_cases.in_stored_order(folder, amended)


def recorded(folder: Folder) -> Roster:
    info, stored = folder.info(), stored_cases.read(folder)
    ids = stored.ids if stored else []
    if "roster" in info:
        return Roster(**info["roster"] | {"cases": ids})
    arms = info["job"]["arms"]
    if arms is None:
        table = folder.read_table("arms.parquet", ARMS).to_pydict()
        arms = {arm: {"mean": mean} for arm, mean in zip(table["arm"], table["true_mean"], strict=True)}
    return Roster(0, arms, {}, {}, ids, [])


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
            if change.path[2:] != ("label",) and not edited.only_scores(change.path):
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

    def signature(arm: str, params: dict[str, Any]) -> str:
        return json.dumps(params, sort_keys=True) if by_params else " ".join(arm.split())

    old = {signature(arm, params): arm for arm, params in was.arms.items() if given.get(arm) != params}
    found = {
        arm: old.pop(key)
        for arm, params in given.items()
        if was.arms.get(arm) != params and (key := signature(arm, params)) in old
    }
    for arm in given.keys() & set(found.values()) - found.keys():  # Its name belongs to an arm that has moved.
        found[arm] = f"{arm} ({len(was.arms)})"
    return {arm: name for arm, name in found.items() if arm != name}


class CaseChanges(NamedTuple):
    """What became of a run's cases. Those that stay keep their order, and those that are added come after them."""

    stored: StoredCases
    rows: Ints  # For each stored row, the one that it is now, or -1.
    lots: Ints  # This and the next are of the rows as they are now.
    is_edited: Bools
    new_columns: list[str]
    touches_pulls: bool  # Whether there is more to it than new cases.

    def renumbered(self, indexes: Ints, order: Order) -> Ints:
        """Give the indexes that pulls have now. That of a case which is gone is -1, and stays so."""
        was, repeats = self.stored.order.at(np.maximum(indexes, 0))
        rows = self.rows[was]
        return np.where((indexes < 0) | (rows < 0), -1, order.indexes(np.maximum(rows, 0), repeats))


def with_cases(folder: Folder, was: Roster, edited: PreparedJob) -> tuple[Roster, CaseChanges | None, list[str]]:
    """Take in an edited job's cases, and word the changes."""
    cases, stored = edited.cases, stored_cases.read(folder)
    if not (cases and stored):
        return was._replace(cases=list(cases.ids) if cases else []), None, []
    match = stored.match(cases)
    old, added = np.flatnonzero(match.rows >= 0), np.flatnonzero(match.rows < 0)
    old = old[np.argsort(match.rows[old])]
    staying, rows = match.rows[old], np.full(len(stored.ids), -1)
    rows[staying] = np.arange(len(old))
    ids = [cases.ids[row] for row in (*old.tolist(), *added.tolist())]
    layers = {*np.searchsorted(staying, was.added_at).tolist(), len(old)} - {0, len(ids)}
    is_edited = np.append(~match.is_same[old], np.zeros(len(added), bool))
    renamed = sum(ids[now] != stored.ids[row] for now, row in enumerate(staying.tolist()))

    counts = {"edited": int(is_edited.sum()), "removed": len(stored.ids) - len(old)}
    counts["given another id"] = renamed if cases.id_column else 0
    words = [f"{_cases_are(count)} {fate}" for fate, count in counts.items() if count]
    words += [f"the column {listed([name])} is added" for name in match.new_columns]
    touches_pulls = bool(words or renamed)
    if len(added):
        words.append(f"{_cases_are(len(added))} added to the {len(old):,}")
    lots = np.append(stored.lots[staying], cases.lots(edited.seed)[added])
    changes = CaseChanges(stored, rows, lots, is_edited, match.new_columns, touches_pulls)
    return was._replace(cases=ids, added_at=sorted(layers)), changes, words


def _cases_are(count: int) -> str:
    return "1 case is" if count == 1 else f"{count:,} cases are"
