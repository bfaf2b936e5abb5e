"""A user's own policy: what it is given, and what is said when it fails."""

import re
import subprocess

import numpy as np
import pytest
from helpers import COMMAND, DS4, ROOT, assert_same_tables, write

from distbandit import Experiment, InputError, Policy, RunError, Verdict, run, run_study, win_probabilities
from distbandit.policies.btsv import BTSV
from distbandit.policies.top_two import TopTwo
from distbandit.policies.uniform import Uniform

EVEN = """
import numpy as np
from distbandit import Allocation, Policy
class Mine(Policy):
    def allocate(self, state): return Allocation(state.split(50, state.alive))
    {}
"""
FAULTS = {
    "def posterior(self, state): return 1 / 0": (RunError, r'mine.py", line 6.*ZeroDivisionError'),
    "def posterior(self, state): return state.means": (RunError, "too many values"),
    "def posterior(self, state): return state.means[:2], state.pulls[:2]": (RunError, "must give each arm"),
    "def posterior(self, state): return state.means, state.pulls * np.nan": (RunError, "must give each arm"),
    "def allocate(self, state): return Allocation(state.split(9, state.alive), [True] * 2)": (RunError, "shapes"),
    "def allocate(self, state): return [[1], []]": (RunError, "inhomogeneous"),
    "def check(self, arms, horizon): {}['key']": (InputError, r'mine.py", line 6.*KeyError'),
}


@pytest.mark.parametrize("line", FAULTS)
@pytest.mark.parametrize("stop_at", [None, 0.9])
def test_every_call_words_its_error_and_a_study_names_the_instance(line, stop_at):
    kind, cause = FAULTS[line]
    write("mine.py", EVEN.format(line))
    study = {"horizons": [200], "policies": ["mine.py:Mine"], "instances": {"ten": DS4["worker"]}, "stop_at": stop_at}
    with pytest.raises(kind, match=f'(?s)instance "ten".*policy Mine failed.*{cause}') as raised:
        run_study(study, "out", "inline")
    assert str(raised.value).count("policy Mine") == 1


@pytest.mark.parametrize(("method", "code"), [("__init__(self)", 2), ("posterior(self, state)", 1)])
def test_the_command_shows_the_users_line_and_none_of_ours(method, code):
    write("mine.py", EVEN.format(f"def {method}: 1 / 0"))
    job = write("job.yaml", DS4 | {"policy": "mine.py:Mine"})
    said = subprocess.run([*COMMAND, "run", job, "--engine", "inline"], capture_output=True, text=True)
    assert said.returncode == code
    assert said.stderr.count("File ") == 1
    assert "policy Mine failed" in said.stderr
    assert 'mine.py", line 6' in said.stderr


def test_its_posterior_sets_the_win_probabilities_and_the_arm_named():
    class Contrary(Policy):
        def allocate(self, state):
            self.seen = state.win_probability
            return state.split(20, state.alive)

        def posterior(self, state):
            return -state.means, np.full(len(state.means), 0.5)

    experiment = Experiment(list("abc"), horizon=99, policy=(policy := Contrary()))
    experiment.tell({"a": [1] * 9, "b": [0] * 9, "c": [0, 1] * 5})
    expected = pytest.approx(win_probabilities([-1, 0, -0.5], [0.5] * 3))
    assert list(experiment.win_probabilities.values()) == expected == policy.seen
    assert experiment.best_arm == "b"


class Documented:
    """A `State` or a `Verdict` with only the members that public.txt promises."""

    PROMISED = frozenset(re.findall(r"(?m)^(State|Verdict)[. ](\w+)", (ROOT / "tests/public.txt").read_text()))

    def __init__(self, inner, kind):
        self.__inner, self.__kind = inner, kind

    def __getattr__(self, name):
        assert (self.__kind, name) in self.PROMISED
        value = getattr(self.__inner, name)
        return Documented(value, "Verdict") if isinstance(value, Verdict) else value


@pytest.mark.parametrize("policy", [TopTwo, BTSV, Uniform])
@pytest.mark.parametrize("stop_at", [None, 0.99, {"error": 0.01}], ids=str)
@pytest.mark.parametrize("design", [{}, {"drift": True}, {"cases": range(70)}], ids=["independent", "drift", "cases"])
def test_our_own_policies_need_only_what_a_plug_in_is_promised(policy, stop_at, design):
    class PlugIn(Policy):
        needs_range = False

        def allocate(self, state):
            return policy().allocate(Documented(state, "State"))

    job = {"arms": [2, 5, 6], "horizon": 200, "batches": 4, "seed": 1, "stop_at": stop_at, **design}
    job["worker"] = lambda pull: pull.rng.random() < int(pull.arm) / 10
    assert_same_tables(*(run(job | {"policy": each()}, engine="inline") for each in (policy, PlugIn)))
