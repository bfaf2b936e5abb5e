"""How soon `stop_at` ends a run, and how often the arm that it names is wrong."""

from common import DATA, check, finish
from simulate import FOUND, PULLS, arms, play

from distbandit_workers.bernoulli import PAPER
from distbandit_workers.replay import Replay

RUNS, HORIZON = 1000, 100_000

if __name__ == "__main__":
    cases = {
        "ds5": PAPER["ds5"],
        "close": [0.52, 0.5, 0.5, 0.5, 0.5],
        "very close": [0.505, 0.5],
        "equal, 2": [0.5] * 2,
        "equal, 5": [0.5] * 5,
    }
    print("stop_at 0.95: mean pulls, share stopped early, share that stopped early on an arm that is not the best")
    for name, means in cases.items():
        cells = []
        for policy in ("top-two", "uniform", "btsv", "btsd", "btsi"):
            rows = play(arms(means), policy, RUNS, stop_at=0.95)
            early = rows[PULLS] < HORIZON
            wrong = early & ((rows[FOUND] == 0) | name.startswith("equal"))
            cells.append(f"| {policy} {rows[PULLS].mean():,.0f}, {early.mean():.1%}, {wrong.mean():.1%}")
        print(name, *cells, flush=True)
    for name in ("equal, 2", "equal, 5"):
        rows = play(arms(cases[name]), "top-two", RUNS, stop_at={"probability": 0.95, "tolerance": 0.02})
        print(f"{name}, tolerance 0.02: {rows[PULLS].mean():,.0f} pulls, {(rows[PULLS] < HORIZON).mean():.1%} early")
    if DATA.exists():
        models = Replay(path=DATA / "humaneval-results.jsonl", arm="model", reward="pass1").load()
        for horizon in (HORIZON, 10 * HORIZON):
            ours, even = (play(models, policy, RUNS, horizon, stop_at=0.95) for policy in ("top-two", "uniform"))
            print(
                f"HumanEval, horizon {horizon:,}:",
                *(f"| {rows[PULLS].mean():,.0f} pulls, {1 - rows[FOUND].mean():.1%} wrong" for rows in (ours, even)),
            )
            check("top-two's pulls / an even split's", ours[PULLS].mean() / even[PULLS].mean(), at_most=1 / 3)
    finish()
