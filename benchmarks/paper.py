"""The paper's study, timed, and the figures behind each of its claims and theorems."""

import tempfile

import numpy as np
from common import DATA, ROOT, check, finish, watch
from simulate import BATCHES, REGRET, arms, play

import distbandit

COMPARED = {
    "regret": "btsd-/ts btsd-/btsd btsd/ts btsd/ucb btsi-/btsi btsi/btsd btsd/bse btsd/bae btsd/ucbi"
    " btsi/bse btsi/bae btsi/ucbi kms/btsd kms/btsi",
    "batches": "btsi/bse btsd/bae ucbi/btsi ucbi/btsd kms/btsd",
}
HORIZONS = [10**power for power in range(6, 13)]


def claims() -> None:
    summary = DATA / "ml-latest-2023-summary.csv"
    movies = ["--path", f"movie={summary}"] if summary.exists() else []  # Else MovieLens 25M is downloaded.
    with tempfile.TemporaryDirectory() as folder:
        taken = watch(folder, "study", str(ROOT / "jobs/paper.yaml"), "--out", "out", *movies)[0]
        table = distbandit.load(f"{folder}/out").table.query("horizon == 100000")
    check("minutes for the paper's study", taken / 60, at_most=10)
    for measure, pairs in COMPARED.items():
        means = table.pivot_table(measure, "policy", "instance")
        print(f"\n{measure} at horizon 100,000\n{means.round(1)}")
        for pair in pairs.split():
            above, below = pair.split("/")
            print(f"{pair:12}", *(f"{ratio:6.2f}" for ratio in means.loc[above] / means.loc[below]))


def worst(policy: dict[str, object], horizon: int, batches: int, power: int) -> tuple[float, float]:
    """Give the largest mean regret x gap^power over 24 gaps between two arms, and the most batches."""
    gaps, policy = np.geomspace(horizon**-0.5, 0.9, 24), policy | {"alpha": "theory"}
    runs = np.array([play(arms([0.5 + gap / 2, 0.5 - gap / 2]), policy, 40, horizon, batches=batches) for gap in gaps])
    return (runs[:, REGRET].mean(axis=1) * gaps**power).max(), runs[:, BATCHES].max()


def theorems() -> None:
    """Both bounds hold for every gap, so they are set against the worst. At any one gap, regret moves in steps."""
    print("\nexponent of T over horizons 10^6 to 10^12: measured | bound | most batches")
    for batches in (2, 3, 5, 20):
        for name, policy, power, logs, bound in (
            ("btsd, regret x gap / ln T", {"name": "btsd"}, 1, 1, 1 / batches),
            ("btsi, regret / sqrt(ln T)", {"name": "btsi", "opening_batch": True}, 0, 0.5, 0.5 / (1 - 0.5**batches)),
        ):
            regrets, most = np.transpose([worst(policy, horizon, batches, power) for horizon in HORIZONS])
            slope = np.polyfit(np.log(HORIZONS), np.log(regrets / np.log(HORIZONS) ** logs), 1)[0]
            print(f"M = {batches}, {name}: {slope:.3f} | {bound:.3f} | {most.max():.0f}", flush=True)


if __name__ == "__main__":
    claims()
    theorems()
    finish()
