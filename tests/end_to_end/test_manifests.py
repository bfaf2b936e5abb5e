"""What cluster.yaml, rayjob.yaml and the docs tell Ray."""

import re

import pytest
import yaml
from helpers import ROOT

from distbandit.engine.interrupts import GRACE_ON_STOP
from distbandit.engine.on_ray.jobs_api import STOP_WAIT

CLUSTER, RAYJOB, DOCS = ((ROOT / name).read_text() for name in ("cluster.yaml", "rayjob.yaml", "docs/cluster.md"))
ROUTES = [
    yaml.safe_load(CLUSTER)["head_start_ray_commands"][-1],
    yaml.safe_load(RAYJOB)["spec"]["runtimeEnvYAML"],
    *re.findall(r"(?ms)^ray job submit .*?```", DOCS),
]


@pytest.mark.parametrize("route", ROUTES, ids=["cluster.yaml", "rayjob.yaml", "ray job submit"])
def test_every_route_lets_calls_in_flight_end_when_ray_stops_the_job(route):
    assert re.findall(r"RAY_JOB_STOP_WAIT_TIME_S\W+(\d+)", route) == [str(STOP_WAIT)]
    assert STOP_WAIT > 2 * GRACE_ON_STOP


def test_both_files_name_the_ray_that_is_installed_for_them():
    (pinned,) = re.findall(r"(?m)^ray==(\S+)", (ROOT / "constraints.txt").read_text())
    assert yaml.safe_load(RAYJOB)["spec"]["rayClusterSpec"]["rayVersion"] == pinned
    (needed,) = re.findall(r"`ray up` needs Ray (\d+)\.(\d+).*\nauth_mode: token", CLUSTER)
    assert (2, 61) == tuple(map(int, needed)) <= tuple(map(int, pinned.split(".")))
