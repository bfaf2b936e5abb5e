"""`distbandit --help` beside importing pandas, and the time to the first pull beside a bare Ray script."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import check, finish, side_by_side

ORACLE = """
import time

def reward(pull):
    with open("stamps", "a") as file:
        print(time.time(), file=file)
    return 1
"""
JOB = """
{horizon: 100, policy: btsd, arms: [a, b], worker: {name: python, target: 'oracle.py:reward'}, execution: {actors: 2}}
"""
BARE = """
import ray, oracle
ray.init(include_dashboard=False)

@ray.remote
class Actor:
    def pull(self):
        return oracle.reward(None)

actors = [Actor.options(num_cpus=0).remote() for _ in range(3)]  # As many as two workers and a coordinator.
ray.get([actor.pull.remote() for actor in actors])
"""


def python(*arguments: str, folder: str | None = None) -> None:
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)


def stamps(*arguments: str) -> list[float]:
    """Give the seconds from a command's start to each of its pulls."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in {"oracle.py": ORACLE, "job.yaml": JOB, "bare.py": BARE}.items():
            Path(folder, name).write_text(text)
        started = time.time()
        python(*arguments, folder=folder)
        return [float(stamp) - started for stamp in Path(folder, "stamps").read_text().split()]


if __name__ == "__main__":
    if not Path("~/ray_bootstrap_config.yaml").expanduser().exists():
        sys.exit("Run this inside tools/isolated: a bare Ray sends requests to cloud metadata addresses.")
    ours, theirs = side_by_side(lambda: python("-m", "distbandit", "--help"), lambda: python("-c", "import pandas"))
    check(f"--help / import pandas: {ours:.2f} s / {theirs:.2f} s", ours / theirs, at_most=1)
    rounds = [(min(stamps("-m", "distbandit", "run", "job.yaml")), max(stamps("bare.py"))) for _ in range(8)]
    ours, theirs = map(statistics.median, zip(*rounds[1:], strict=True))
    check(f"first pull / bare Ray's actors up: {ours:.2f} s / {theirs:.2f} s", ours / theirs, at_most=1.3)
    finish()
