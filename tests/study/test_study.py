import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import DS4, ROOT, here, launch, summary, wait_for, write
from pandas.testing import assert_frame_equal

import distbandit
from distbandit import InputError, RunError, run_study
from distbandit.reading.blocks import parse
from distbandit.spec.rules import Rules
from distbandit.study.replication import Setting

STUDY = {
    "horizons": [200, 2000],
    "replications": 6,
    "seed": 1,
    "policies": ["btsd", "ts", {"name": f"{ROOT}/jobs/policy/explore_first.py:ExploreFirst", "share": 0.5}],
    "instances": {
        "ds1": {"name": "bernoulli", "instance": "ds1"},
        "mine": {"name": "bernoulli", "means": [0.2, 0.3, 0.1]},
    },
}


def test_rows_do_not_depend_on_the_engine(ray_address):
    inline = run_study(STUDY, "inline", "inline")
    assert len(inline.runs) == 72
    assert inline.table.query("policy == 'ExploreFirst' and instance == 'ds1'")["regret"].tolist() == pytest.approx(
        [15, 150]
    )
    for actors in (1, 5):
        assert_frame_equal(run_study(STUDY, f"on-{actors}", actors=actors).runs, inline.runs, check_exact=True)


def test_adding_to_a_study_leaves_its_rows_as_they_were():
    before = run_study(STUDY, "out", "inline").runs
    larger = STUDY | {"replications": 9, "policies": ["bse", *STUDY["policies"]]}
    extended, fresh = run_study(larger, "out", "inline").runs, run_study(larger, "fresh", "inline").runs
    assert_frame_equal(extended, fresh)
    assert_frame_equal(fresh.query("policy != 'bse' and replication < 6").reset_index(drop=True), before)
    for other in (
        larger | {"seed": 2},
        larger | {"replications": 2},
        larger | {"policies": ["bse"]},
        larger | {"horizons": [200]},
    ):
        with pytest.raises(InputError, match="holds another study"):
            run_study(other, "out", "inline")


LONG_STUDY = STUDY | {"horizons": [50_000], "replications": 150}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run_study(LONG_STUDY, tmp_path_factory.mktemp("calm"), "inline").runs


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_resumes(number, undisturbed):
    process = launch("study", write("study.yaml", LONG_STUDY), "--out", "out", "--engine", "inline")
    wait_for(lambda: list(Path("out").glob("*.journal")) and len(distbandit.load("out").runs))
    process.send_signal(number)
    process.wait()
    assert distbandit.load("out").status == "interrupted"
    assert len(distbandit.load("out").runs) < 900
    assert summary("resume", "out", "--engine", "inline")["replications"] == 900
    assert_frame_equal(pd.read_parquet("out/runs.parquet"), undisturbed)


@pytest.mark.slow
def test_the_paper_study_runs_on_any_table_and_draws_four_figures():
    write("movies.csv", "movieId,count,mean\n1,30,4.4\n2,20,4.1\n3,10,3\n")
    small = (ROOT / "jobs/paper.yaml").read_text().replace("replications: 100", "replications: 2")
    printed = here(
        "study", write("paper.yaml", small), "--out", "out", "--path", "movie=movies.csv", "--engine", "inline"
    ).stdout
    assert "found best" in printed and "with 700 runs" in printed
    assert sorted(os.listdir("out/figures")) == [f"figure-{n}.{kind}" for n in (1, 2, 3, 4) for kind in ("pdf", "png")]


def test_sequential_policies_take_costs_in_any_range():
    instance = {
        "name": "replay",
        "path": write("log.csv", "arm,reward\nslow,80\nslow,100\nfast,10\nfast,20\nfast,60\n"),
    }
    study = STUDY | {
        "policies": ["ts", "ts-beta", "ucb"],
        "instances": {"ms": instance},
        "reward": {"range": [0, 100], "goal": "min"},
    }
    table = run_study(study | {"horizons": [2000]}, "out", "inline").table
    assert (table["found_best"] == 1).all()
    assert (table["regret"] < 60 * 100).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policies": ["btsd", {"name": "btsd", "prune": False}]}, "Give one a `label`"),
        ({"policies": ["missing.py:Mine"]}, "cannot load"),
        ({"horizons": [2]}, 'instance "mine": the horizon, 2, is less than the 3 arms'),
        ({"horizons": [10**12]}, "pull by pull"),
        ({"replications": 10**9}, "the limit is"),
        ({"instances": {"x": {"name": "http", "url": "u"}}}, "needs simulated arms"),
        ({"figures": {"f": {"policies": ["btds"]}}}, 'Did you mean "btsd"'),
        ({"figures": {"../f": {}}}, "figures"),
    ],
)
def test_a_bad_study_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        run_study(write("study.yaml", STUDY | change), "out")


def test_a_policy_that_raises_shows_its_own_line(engine):
    write("mine.py", "from distbandit import Policy\nclass Mine(Policy):\n    def allocate(self, state): return 1 / 0")
    with pytest.raises(RunError, match=r'(?s)policy Mine failed.*mine.py", line 3.*ZeroDivisionError'):
        run_study(STUDY | {"policies": ["mine.py:Mine"]}, "out", engine)
    with pytest.raises(RunError, match=r'(?s)policy Mine failed.*mine.py", line 3.*ZeroDivisionError'):
        distbandit.run(DS4 | {"policy": "mine.py:Mine"}, engine=engine)


def test_an_edited_policy_is_never_mixed_with_its_earlier_runs(engine):
    code = f"""
    from distbandit import Policy
    from size_{engine} import size
    class Mine(Policy):
        def allocate(self, state): return state.split(size(), state.alive)
    """
    study, neighbour = STUDY | {"policies": ["own/mine.py:Mine"]}, f"own/size_{engine}.py"
    write(neighbour, "def size(): return 100")
    write("own/mine.py", code.replace("size(),", "1 / 0,"))
    with pytest.raises(RunError, match="ZeroDivisionError"):
        run_study(study, "out", engine)
    write("own/mine.py", code)  # It has no runs yet, so it may be mended.
    assert run_study(study, "out", engine).table["batches"].tolist() == [2, 20, 2, 20]
    write(neighbour, "def size(): return 50")
    with pytest.raises(InputError, match="the code of policy Mine has changed"):
        run_study(study | {"replications": 9}, "out", engine)


@pytest.mark.parametrize("policy", ["btsd", "btsv", "bse"])
@pytest.mark.parametrize("arms", [3, 30])
def test_runs_played_side_by_side_are_those_played_alone(policy, arms):
    instance = distbandit.Instance.drifting(range(arms), np.linspace(0.3, 0.6, arms), [1, 0.5], jitter=0.2)
    setting = Setting("weeks", instance, parse(Rules, {"horizon": 2000, "batches": 5, "policy": policy, "seed": 1}))
    assert setting.replicate(range(45)) == [setting.replicate([run])[0] for run in range(45)]


def test_a_policy_of_ones_own_sees_one_run_at_a_time():
    seen = []

    class Watchful(distbandit.Policy):
        def allocate(self, state):
            seen.append(state.batch)
            return state.split(10, state.alive)

    instance = distbandit.Instance(["a", "b"], [0.3, 0.6])
    Setting("two", instance, parse(Rules, {"horizon": 30, "policy": Watchful()})).replicate(range(2))
    assert seen == [0, 1, 2, 0, 1, 2]
