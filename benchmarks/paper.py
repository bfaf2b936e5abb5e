"""The paper's study, timed, and the figures behind each of its claims and theorems."""

import math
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
    movies = ["--path", f"movie={summary}"] * summary.exists()  # Else MovieLens 25M is downloaded, or in the cache.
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


def two_arms(policy: dict[str, object], gap: float, horizon: int, batches: int) -> tuple[float, float]:
    """Give the mean regret and the most batches, with the theorems' alpha."""
    rows = play(arms([0.5 + gap / 2, 0.5 - gap / 2]), policy | {"alpha": "theory"}, 100, horizon, batches=batches)
    return rows[REGRET].mean(), rows[BATCHES].max()


def exponent(sizes: list[int] | list[float], values: list[float]) -> float:
    return float(np.polyfit(np.log(sizes), np.log(values), 1)[0])


def theorems() -> None:
    print("\nexponent of T over horizons 10^6 to 10^12: measured | bound | most batches")
    for batches in (2, 3, 5, 20):
        regrets, most = zip(*(two_arms({"name": "btsd"}, 0.1, size, batches) for size in HORIZONS), strict=True)
        grown = exponent(HORIZONS, [regret / math.log(size) for regret, size in zip(regrets, HORIZONS, strict=True)])
        print(f"btsd, M = {batches}, regret / ln T at gap 0.1: {grown:.3f} | {1 / batches:.3f} | {max(most):.0f}")
    gaps = [0.4, 0.1, 0.025, 0.00625]
    grown = exponent(gaps, [two_arms({"name": "btsd"}, gap, 10**9, 30)[0] for gap in gaps])
    print(f"btsd, M = 30, T = 10^9, exponent of the gap: {grown:.3f} | -1")
    for batches in (2, 3, 5, 20):
        policy, worst, most = {"name": "btsi", "opening_batch": True}, [], []
        for size in HORIZONS:
            runs = np.array([two_arms(policy, gap, size, batches) for gap in np.geomspace(size**-0.5, 0.9, 16)])
            worst.append(runs[:, 0].max() / math.sqrt(math.log(size)))
            most.append(runs[:, 1].max())
        grown, bound = exponent(HORIZONS, worst), 1 / (2 - 2 ** (1 - batches))
        print(f"btsi, M = {batches}, worst regret of 16 gaps / sqrt(ln T): {grown:.3f} | {bound:.3f} | {max(most):.0f}")


if __name__ == "__main__":
    claims()
    theorems()
    finish()
