"""Running a study, or going on with one."""

import logging
import os
import tempfile
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distbandit.beliefs.measured import COST
from distbandit.core.answerable import check_simulated
from distbandit.core.sizes import Sizes
from distbandit.engine.inline_or_ray import Engine, choose
from distbandit.engine.interrupts import Interrupts
from distbandit.engine.progress import progress
from distbandit.engine.task_pool import task_pool
from distbandit.errors import InputError
from distbandit.policies.sequential import Sequential
from distbandit.reading.blocks import parse
from distbandit.runs.differences import differences, with_if_failed
from distbandit.spec.options import dump
from distbandit.spec.rules import Batching, Rules, draw_seed
from distbandit.spec.worker import Simulator
from distbandit.store.folder import Folder, is_vacant
from distbandit.store.places import writing
from distbandit.store.schemas import runs_journal
from distbandit.study.replication import Row, Setting, replicate
from distbandit.study.schedule import Schedule
from distbandit.study.schema import Study, StudySource, read_study

if TYPE_CHECKING:
    from distbandit.runs.result import StudyResult

log = logging.getLogger("distbandit")


def run_study(
    study: StudySource,
    out: str | os.PathLike[str] | None = None,
    engine: str = "ray",
    *,
    address: str | None = None,
    actors: int | None = None,
    seed: int | None = None,
    paths: Mapping[str, str | os.PathLike[str]] | None = None,
) -> "StudyResult":
    """Run a study, given as a path or a dict. If `out` holds a part of it, run just the rest."""
    from distbandit.runs.result import StudyResult

    chosen, checked = choose(engine, address, actors), read_study(study, paths)
    with writing(tempfile.mkdtemp(prefix="distbandit-") if out is None else out) as folder:
        _start_or_extend(folder, checked, chosen, seed, str(study) if isinstance(study, str | os.PathLike) else "study")
    return StudyResult(folder)


def _start_or_extend(folder: Folder, checked: Study, chosen: Engine, seed: int | None, source: str) -> None:
    old = folder.info() if not is_vacant(folder.path) and (folder.path / "run.json").exists() else {}
    seeds = (seed, checked.seed, old.get("study", {}).get("seed"), draw_seed())
    checked = checked.model_copy(update={"seed": next(choice for choice in seeds if choice is not None)})
    settings = _settings(checked, source)
    fields: dict[str, Any] = {"study": dump(checked), "identity": _identity(checked, settings)}
    fields["code"] = {policy.label: policy.digest() for policy in checked.policies if policy.files}

    if old.get("kind") != "study":
        with folder.create("study", **fields), folder.tracking(new=True):
            _play(folder, checked, settings, chosen)
    else:
        with folder.lock():
            _check_extends(folder, fields)
            with folder.tracking(**fields):
                _play(folder, checked, settings, chosen)


def recorded_study(folder: Folder) -> Study:
    """Load the study that a folder holds."""
    return parse(Study, folder.info()["study"], folder.path)


def _settings(study: Study, source: str) -> list[Setting]:
    settings = []
    shared = {key: getattr(study, key) for key in Batching.model_fields}
    for name, worker in study.instances.items():
        assert isinstance(worker.options, Simulator)
        try:
            instance = worker.options.load()._scoring(study.reward.if_failed)
            for policy in study.policies:
                if (instance.cases or instance.source.drifts) and isinstance(policy.rule, Sequential):
                    kind = "a test set takes" if instance.cases else "drifting means take"
                    raise InputError(f"{policy.label} is sequential, and {kind} only batched policies.")
                for horizon in study.horizons:
                    rules = parse(Rules, {"horizon": horizon, "policy": policy, **shared})
                    Sizes(rules, len(instance.arms), instance.cases, COST in instance.source.measures)
                    check_simulated(rules.question(instance.arms), instance)
                    rules.shares(instance.arms)
                    settings.append(Setting(name, instance, rules))
                instance.check_range(rules.bounds)
        except InputError as error:
            raise InputError(f'{source}: instance "{name}": {error}') from None
    return settings


def _identity(study: Study, settings: list[Setting]) -> dict[str, Any]:
    """Give all that recorded rows depend on."""
    written = dump(study, lambda path: Path(path).name)
    instances = {setting.name: setting.instance for setting in settings}
    return {key: written[key] for key in Batching.model_fields} | {
        "policies": {policy["label"]: policy for policy in written["policies"]},
        "instances": {name: instance.digest()[:16] for name, instance in instances.items()},
    }


def _check_extends(folder: Folder, new: dict[str, Any]) -> None:
    old = folder.info()
    recorded = dict.fromkeys(Batching.model_fields) | with_if_failed(old["identity"])
    changes = list(map(str, differences(recorded, new["identity"])))
    if not set(old["study"]["horizons"]) <= set(new["study"]["horizons"]):
        changes.append("a horizon was removed")
    if new["study"]["replications"] < old["study"]["replications"]:
        changes.append(f"it has {old['study']['replications']:,} replications, and this has fewer")
    for label, digest in old.get("code", {}).items():
        if new["code"].get(label) != digest and any(
            label in block["policy"].unique().to_pylist() for block in runs_journal(folder).blocks()
        ):
            changes.append(f"the code of policy {label} has changed since its runs")
    if changes:
        raise InputError(
            f"{folder} holds another study ({changes[0]}), and results are never overwritten. Policies,"
            " instances, horizons and replications may be added; for anything else, choose another --out."
        )
    changed = {policy["name"] for policy in old["study"]["policies"]} & {"btsv", "top-two"}
    if old["format_version"] == 1 and (changed or old["study"]["stop_at"]):
        log.warning(
            "%s was begun under earlier rules for btsv, top-two and stop_at. Its runs are kept, and new ones follow"
            " today's rules. For figures under one set of rules, choose another --out.",
            folder,
        )


def _play(folder: Folder, study: Study, settings: list[Setting], engine: Engine) -> None:
    journal = runs_journal(folder)
    schedule = Schedule(settings, study.replications, journal.blocks())
    running: dict[Future[Any], tuple[int, list[int]]] = {}
    with Interrupts(folder) as interrupts:
        if schedule:
            with (
                closing(journal),
                task_pool(engine, replicate, settings, study.pip, folder.path) as pool,
                progress(study.size, "runs") as show,
            ):
                while (schedule or running) and not interrupts.count:
                    while len(running) < pool.width() and schedule:
                        task = schedule.take()
                        running[pool.submit(*task)] = task
                    for future in wait(running, 0.1, FIRST_COMPLETED).done:
                        (place, replications), (rows, seconds) = running.pop(future), pool.result(future)
                        columns = zip(Row._fields, map(list, zip(*rows, strict=True)), strict=True)
                        names = zip(("instance", "policy", "horizon"), settings[place].key, strict=True)
                        journal.append({**dict(names), "replication": replications, **dict(columns)})
                        schedule.finish(place, len(rows), seconds)
                    journal.sync()
                    show(schedule.done, "study")
        journal.fold()
    if schedule or running:
        raise KeyboardInterrupt
