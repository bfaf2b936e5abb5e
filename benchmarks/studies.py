"""How a study's time and memory follow its cores and its replications."""

import tempfile
from pathlib import Path

import yaml
from common import check, finish, watch

STUDY = {
    "horizons": [100_000],
    "seed": 1,
    "policies": ["btsd", "btsi", "ts", "bse"],
    "instances": {"ds4": {"name": "bernoulli", "instance": "ds4"}},
}


def study(replications: int, *flags: str) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(yaml.safe_dump(STUDY | {"replications": replications}))
        return watch(folder, "study", "study.yaml", "--out", "out", *flags)


if __name__ == "__main__":
    study(2)  # Compile the kernels.
    (short, small, _), (long, large, _) = study(3000), study(30_000)
    alone = study(30_000, "--actors", "1")[0]
    check(f"one core / two, start-up included: {alone:.0f} s / {long:.0f} s", alone / long, at_least=1.7)
    check(f"time, 10 times the replications: {long:.0f} s / {short:.0f} s", long / short, at_most=10)
    check(f"memory, 10 times the replications: {large:.0f} MB / {small:.0f} MB", large / small, at_most=1.2)
    finish()
