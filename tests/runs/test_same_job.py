import pytest

from distbandit.runs.identity import compare, identity
from distbandit.spec.job import read_job

JOB = {"horizon": 9, "policy": "btsd", "arms": {"a": {}, "b": {}}, "worker": {"name": "http", "url": "http://old"}}
FIXED = {"worker": {"name": "http", "url": "http://new"}}


def paths(**changes):
    jobs = read_job(JOB), read_job(JOB | changes)
    found = compare(*(identity(job) | {"arms": job.arms} for job in jobs), jobs[1])
    return [[change.path for change in changes] for changes in found[:2]]


def test_how_pulls_are_run_and_the_range_are_free_to_change():
    assert paths(execution={"retries": 9}, env=["HOME"], pip=["six"], reward={"range": [0, 5]}) == [[], []]


def test_a_fix_does_not_hide_the_obstacle():
    assert paths(**FIXED, arms={"a": {"t": 1}, "b": {}}) == [[("arms", "a", "t")], [("worker", "url")]]


@pytest.mark.parametrize(
    ("changes", "first"),
    [
        ({"worker": {"name": "command", "argv": ["true"]}, "horizon": 10}, ("worker", "name")),
        ({"worker": {"name": "bernoulli", "instance": "ds1"}, "arms": None}, ("worker", "name")),
        ({"worker": None}, ("worker",)),
        ({"arms": ["b", "a"]}, ("arm names",)),
        ({"arms": ["a", "b", "worker.url"]}, ("arm names",)),
        ({"reward": {"goal": "min", "range": [0, 2]}}, ("reward", "goal")),
    ],
)
def test_the_most_telling_obstacle_is_first(changes, first):
    assert paths(**changes)[0][0] == first
