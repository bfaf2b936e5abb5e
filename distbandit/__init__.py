"""Multi-armed bandits in a few parallel batches, on Ray.

These names are the public API. They load on first use, so that commands and actors start quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distbandit.engine.driver import resume as resume
    from distbandit.engine.driver import run as run
    from distbandit.errors import InputError as InputError
    from distbandit.errors import PullError as PullError
    from distbandit.errors import RunError as RunError
    from distbandit.experiment import Experiment as Experiment
    from distbandit.instance import Instance as Instance
    from distbandit.job import Job as Job
    from distbandit.loading import load_target as load_target
    from distbandit.options import Data as Data
    from distbandit.options import File as File
    from distbandit.policies.base import Allocation as Allocation
    from distbandit.policies.base import Policy as Policy
    from distbandit.policies.base import State as State
    from distbandit.policies.win import win_probabilities as win_probabilities
    from distbandit.results.result import Result as Result
    from distbandit.results.result import StudyResult as StudyResult
    from distbandit.results.result import load as load
    from distbandit.study.driver import run_study as run_study
    from distbandit.tables import Dialect as Dialect
    from distbandit.tables import Table as Table
    from distbandit.tables import read_table as read_table
    from distbandit.worker import Oracle as Oracle
    from distbandit.worker import Pull as Pull
    from distbandit.worker import Simulator as Simulator

_MODULES = {
    "engine.driver": ["resume", "run"],
    "errors": ["InputError", "PullError", "RunError"],
    "experiment": ["Experiment"],
    "instance": ["Instance"],
    "job": ["Job"],
    "loading": ["load_target"],
    "options": ["Data", "File"],
    "policies.base": ["Allocation", "Policy", "State"],
    "policies.win": ["win_probabilities"],
    "results.result": ["Result", "StudyResult", "load"],
    "study.driver": ["run_study"],
    "tables": ["Dialect", "Table", "read_table"],
    "worker": ["Oracle", "Pull", "Simulator"],
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _MODULES.values() for name in names)

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("distbandit")
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"distbandit.{module}"), name)
        raise AttributeError(f"module 'distbandit' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
