"""Weekly sends whose rates all move together: the winner named, the clicks lost, the lifts' intervals, the warning."""

import logging
from typing import Any

import numpy as np
from common import check, finish
from simulate import FOUND, PULLS, REGRET, arms, play

import distbandit
from distbandit import Experiment, Instance
from distbandit.beliefs.drift import is_drifting

RATES, SEND, WEEKS, RUNS = [0.030, 0.032, 0.034, 0.037], 20_000, 8, 2000
FALLING = np.linspace(1.33, 0.67, WEEKS).tolist()
SHAPES: dict[str, dict[str, Any]] = {
    "steady": {},
    "random": {"jitter": 0.4},
    "falling": {"factors": FALLING},
    "rising": {"factors": FALLING[::-1]},
}


def study(drift: bool) -> None:
    instances = {name: {"name": "bernoulli", "means": RATES, **shape} for name, shape in SHAPES.items()}
    keys = {"horizons": [SEND * WEEKS], "batch_size": SEND, "drift": drift, "replications": RUNS, "seed": 1}
    result = distbandit.run_study(keys | {"policies": ["btsv", "top-two", "uniform"], "instances": instances})
    print(f"drift: {drift}", result.table[["instance", "policy", "regret", "found_best"]].round(3), sep="\n")
    for row in result.table.query("policy == 'btsv'").itertuples() if drift else ():
        check(f"{row.instance}: wrong winners", 1 - row.found_best, at_most=0.03)
        check(f"{row.instance}: clicks lost", row.regret, at_most=220)


def by_hand(rates: np.ndarray, factors: np.ndarray, seed: int, **keys: Any) -> Experiment:
    """Make a send for each factor, in a run that has no end in view."""
    experiment, rng = Experiment(range(len(rates)), seed=seed, control=0, **keys), np.random.default_rng(seed)
    for factor in factors:
        sent = {int(arm): pulls for arm, pulls in experiment.ask().items()}
        experiment.tell(
            {arm: {"pulls": n, "reward_sum": rng.binomial(n, rates[arm] * factor)} for arm, n in sent.items()}
        )
    return experiment


def open_ended(shape: str) -> None:
    rates, lost, wrong, covered = np.array(RATES), [], [], []
    for seed in range(RUNS):
        factors = 1 + np.random.default_rng([seed, 1]).uniform(-0.4, 0.4, WEEKS) * (shape == "random")
        factors *= SHAPES[shape].get("factors", 1)
        experiment = by_hand(rates, factors, seed, policy="btsv", batch_size=SEND)
        lost.append(factors @ np.array([told[0] for told in tallies(experiment)]) @ (rates.max() - rates))
        wrong.append(experiment.best_arm != "3")
        covered.append(covers(experiment, rates))
    check(f"{shape}, open-ended: wrong winners", np.mean(wrong), at_most=0.03)
    check(f"{shape}, open-ended: clicks lost", np.mean(lost), at_most=220)
    check(f"{shape}, open-ended: the least covered lift", np.mean(covered, axis=0).min(), at_least=0.93)


def tallies(experiment: Experiment) -> list[np.ndarray]:
    return [batch.tally for batch in experiment._record.closed]


def covers(experiment: Experiment, rates: np.ndarray) -> np.ndarray:
    table, lifts = experiment.table, rates / rates[0] - 1
    return ((table["lift_low"] <= lifts) & (lifts <= table["lift_high"])).to_numpy()[1:]


def fresh(policy: str) -> None:
    """Instances of other sizes and rates, on which no constant was chosen."""
    covered, alarms = [], {0.0: [], 0.4: []}
    for seed in range(RUNS // 2):
        rng = np.random.default_rng([seed, 2])
        rates = 10 ** rng.uniform(-2.3, -0.5) * rng.uniform(0.7, 1.3, rng.integers(2, 9))
        keys, moves = (
            {"policy": policy, "batch_size": int(10 ** rng.uniform(3.5, 5))},
            rng.uniform(-1, 1, rng.integers(3, 13)),
        )
        covered += covers(by_hand(rates, 1 + 0.4 * moves, seed, **keys), rates).tolist()
        for jitter, found in alarms.items():
            parts = tallies(by_hand(rates, 1 + jitter * moves, seed, drift=False, **keys))
            found.append(any(is_drifting(parts[:weeks]) for weeks in range(2, len(parts) + 1)))
    check(f"{policy}, fresh instances: lifts covered", np.mean(covered), at_least=0.93)
    check(f"{policy}, without `drift`: runs warned though steady", np.mean(alarms[0.0]), at_most=0.02)
    check(f"{policy}, without `drift`: runs warned of a jitter of 0.4", np.mean(alarms[0.4]), at_least=0.75)


def many_arms(count: int) -> None:
    """Lucky arms fall back, which is no drift."""
    alarms: dict[float, list[bool]] = {0.0: [], 0.4: []}
    for seed in range(RUNS // 20):
        rng = np.random.default_rng([seed, 3])
        rates, moves = rng.beta(2, 20, count), rng.uniform(-1, 1, WEEKS)
        keys = {"policy": ("btsv", "top-two")[seed % 2], "horizon": 300 * count, "batches": WEEKS, "drift": False}
        for jitter, found in alarms.items():
            found.append(is_drifting(tallies(by_hand(rates, 1 + jitter * moves, seed, **keys))))
    check(f"{count} arms: runs warned though steady", np.mean(alarms[0.0]), at_most=0.02)
    print(f"{count} arms: runs warned of a jitter of 0.4: {np.mean(alarms[0.4]):.0%}")


def needless(count: int) -> None:
    """What `drift` costs on many arms whose rates are steady."""
    instances = list(map(arms, np.random.default_rng([count, 4]).beta(2, 20, (RUNS // 4, count))))
    for drift in (False, True):
        rows = np.mean([play(each, "btsv", 1, 300 * count, batches=WEEKS, drift=drift)[:, 0] for each in instances], 0)
        print(f"{count} steady arms, drift: {drift}: {rows[REGRET]:.0f} clicks lost, best named in {rows[FOUND]:.1%}")


def stops() -> None:
    """The bounded stop on arms that are alike, and batches that grow from a few pulls, as with no `batch_size`."""
    alike, apart = (Instance.drifting(range(len(rates)), rates, [1], 0.4) for rates in ([0.03] * 3, RATES))
    rules = {"batch_size": SEND, "drift": True, "stop_at": {"error": 0.05}}
    for policy in ("btsv", "top-two"):
        stopped = play(alike, policy, RUNS // 2, 20 * SEND, **rules)[PULLS] < 20 * SEND
        check(f"{policy}: false stops on three equal arms", stopped.mean(), at_most=0.05)
    for drift in (False, True):
        rows = play(apart, "btsv", RUNS // 2, WEEKS * SEND, batches=WEEKS, drift=drift).mean(1)
        print(f"growing batches, drift: {drift}: {rows[REGRET]:.0f} clicks lost, {1 - rows[FOUND]:.1%} wrong winners")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    study(drift=False)
    study(drift=True)
    for name in SHAPES:
        open_ended(name)
    for name in ("btsv", "top-two", "uniform"):
        fresh(name)
    for size in (30, 1000):
        many_arms(size)
        needless(size)
    stops()
    finish()
