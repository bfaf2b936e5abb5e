"""The public surface. A line of public.txt never goes, and changes only to gain an optional argument."""

import dataclasses
import inspect
import re

import typer
from helpers import DS4, ROOT

import distbandit
from distbandit import testing
from distbandit.cli.commands import app
from distbandit.reading.blocks import Options
from distbandit.reading.user_code import installed
from distbandit.spec import job
from distbandit.spec.cases import CasesSource
from distbandit.spec.given_arms import ArmsTable
from distbandit.spec.question import Find, Requirement
from distbandit.spec.rules import Reward, Stop
from distbandit.study.schema import Panels, Study
from distbandit_workers.chat.model import Price
from distbandit_workers.chat.scores.documents import JsonCheck
from distbandit_workers.chat.scores.judge import Judge
from distbandit_workers.chat.scores.options import Score

NAMES = {name: getattr(distbandit, name) for name in distbandit.__all__}
NAMES |= {"WorkerContract": testing.WorkerContract, "PolicyContract": testing.PolicyContract}
BLOCKS = (job.Execution, job.Units, ArmsTable, CasesSource, Reward, Stop, Study, Panels, Score, Judge, Price)
BLOCKS += (Find, Requirement, JsonCheck)
PRIVATE = {
    "Instance": {"arranged", "check_range", "digest", "gaps", "playback"},
    "Job": {"check_names", "is_by_hand"},
    "Table": {"__init__", "percentages", "refuse_faults", "without_dashes"},
    "Verdict": {"__init__", "is_settled", "needs_pulls_of", "rests_on_failures", "assumed", "kept_limits", "reference"},
    **{name: {"__init__"} for name in ("Result", "StudyResult", "State")},
}


def call(name, function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return f"{name}{inspect.Signature(parameters)}"


def keys(name, kind):
    if issubclass(kind, Options):
        for key, field in kind.model_fields.items():
            plain = isinstance(field.default, str | int | float | None)
            yield f"{name} {key}" + (" required" if field.is_required() else f"={field.default!r}" * plain)
    elif dataclasses.is_dataclass(kind):
        for field in dataclasses.fields(kind):
            if not field.name.startswith("_"):
                yield f"{name} {field.name}" + f"={field.default!r}" * (field.default is not dataclasses.MISSING)


def members(name, kind):
    yield from keys(name, kind)
    for key, member in vars(kind).items():
        hidden = key.startswith(("_", "model_", "test_")) and key != "__init__"
        if not hidden and key not in PRIVATE.get(name, ()) and not inspect.ismemberdescriptor(member):
            yield call(f"{name}.{key}", getattr(kind, key)) if is_method(member) else f"{name}.{key}"


def is_method(member):
    return inspect.isfunction(member) or isinstance(member, classmethod)


def surface():
    for name, thing in NAMES.items():
        yield call(name, thing) if inspect.isfunction(thing) else name
        if isinstance(thing, type):
            yield from members(name, thing)
    study = {"horizons": [10], "replications": 1, "policies": ["btsd"], "instances": {"one": DS4["worker"]}}
    results = distbandit.run(DS4, engine="inline"), distbandit.run_study(study, "study", "inline")
    for thing in (*results, distbandit.Experiment([1], horizon=1, policy="btsd")):
        yield from (f"{type(thing).__name__}.{key}" for key in vars(thing) if not key.startswith("_"))
    yield from (f"{type(result).__name__} summary {key}" for result in results for key in result.summary())
    for kind in BLOCKS:
        yield from keys(f"keys of {kind.__name__.lower()}:", kind)
    for group in ("workers", "policies"):
        for name, point in installed(group).items():
            yield f"{group}: {name}"
            yield from keys(f"{group}: {name}", point.load())
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [parameter.metavar for parameter in command.params if parameter.param_type_name == "argument"]
        yield " ".join(["distbandit", name, *arguments])
        yield from (f"distbandit {name} {each.opts[0]}" for each in command.params if each.opts[0].startswith("--"))


def test_nothing_public_goes_changes_or_comes_unrecorded():
    recorded, now = set((ROOT / "tests/public.txt").read_text().splitlines()), set(surface())
    assert sorted(recorded - now) == [], "users' programs rely on these"
    assert sorted(now - recorded) == [], "add these to public.txt, or make them private"


def test_the_docs_list_every_name():
    listed = set(re.findall(r"`(\w+)", (ROOT / "docs/python.md").read_text()))
    assert set(NAMES) - listed == set()
