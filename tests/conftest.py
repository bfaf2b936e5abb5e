import gc
import os
import sys

import pytest
from hypothesis import settings

from distbandit.engine.on_ray.connection import connect

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.pop("RAY_ADDRESS", None)
# A job's `python3` is this one, since a version manager's stand-in for it takes several times as long to start.
os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Its idle threads spin in every process that starts.
gc.set_threshold(50_000)  # As the command does.


@pytest.hookimpl(tryfirst=True)  # Before tests are chosen by their marks.
def pytest_collection_modifyitems(items):
    """An idle Ray takes a twentieth of a core, so the tests that share one come last. They are in the slow tier."""

    def shares_a_ray(item):
        params = item.callspec.params if hasattr(item, "callspec") else {}
        return "ray_address" in item.fixturenames or params.get("engine") == "ray"

    items.sort(key=shares_a_ray)
    for item in filter(shares_a_ray, items):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def ray_address():
    """One embedded Ray, started the product's way, which tests in this process use and commands can join."""
    with connect(None):
        import ray

        yield ray.get_runtime_context().gcs_address


@pytest.fixture(params=["inline", "ray"])
def engine(request):
    if request.param == "ray":
        request.getfixturevalue("ray_address")
    return request.param


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
