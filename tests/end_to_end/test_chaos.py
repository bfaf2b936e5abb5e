"""Real kills at seeded moments. CHAOS_RUNS sets how many runs there are."""

import io
import os
import random
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import assert_same_tables, launch, lines, oracle_job, wait_for, write

import distbandit

ORACLE = """
import time
def reward(pull):
    time.sleep(0.02)
    with open("calls", "a") as calls:
        print(pull.id, time.time(), file=calls)
    reward = pull.rng.random() * (1 - 0.1 * int(pull.arm))
    if pull.case is None:
        return reward
    return {"reward": reward * pull.case["value"], "cost": 0.01 + 0.001 * int(pull.arm), "output": pull.arm, "n": 1}
"""
SHARED = {"batches": 8, "arms": [0, 1, 2], "execution": {"actors": 2, "concurrency": 3}}
JOBS = {
    "horizon": SHARED | {"horizon": 900},
    "cases and a budget": SHARED
    | {"horizon": None, "cases": [case / 400 for case in range(400)], "budget": 9.5, "policy": "top-two"},
}
RUNS = int(os.environ.get("CHAOS_RUNS", 4))
VICTIMS = ["worker", "coordinator", "driver", "everything"]


def strike(driver, victim, rng):
    family = driver.children(recursive=True)
    title = {"worker": "ray::OracleActor", "coordinator": "ray::CoordinatorActor"}.get(victim)
    targets = [driver, *family] if victim == "everything" else [driver]
    if title:
        targets = []
        for process in family:
            with suppress(psutil.Error):
                targets += [process] * "".join(process.cmdline()).startswith(title)
        targets = rng.sample(targets, min(len(targets), 1))
    for process in targets:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    return bool(targets)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(RUNS))
def test_a_killed_run_ends_with_the_rewards_of_an_undisturbed_one(seed):
    rng, kills, job = random.Random(seed), [], list(JOBS.values())[(seed + seed // 4) % 2]
    victims = [VICTIMS[seed % 4], *rng.choices(VICTIMS, k=rng.randrange(2))]
    driver = launch("run", oracle_job(ORACLE, **job), "--out", "out")
    for victim, moment in zip(victims, sorted(rng.sample(range(1, 750), len(victims))), strict=True):
        wait_for(lambda: len(lines("job/calls")) >= moment and strike(driver, victim, rng))  # noqa: B023
        kills.append(time.time())
        for file in Path("out").glob("*.parquet"):
            pd.read_parquet(io.BytesIO(file.read_bytes()))  # Given a path, pandas opens it twice.
        if victim in ("driver", "everything"):
            driver.wait()
            driver = launch("resume", "out")
    assert driver.wait() == 0, Path("log").read_text()

    calm = distbandit.run(oracle_job(ORACLE.replace("0.02", "0"), "calm", **job), "calm/out", "inline")
    assert_same_tables(distbandit.load("out"), calm)
    calls = pd.read_csv("job/calls", sep=" ", names=["id", "ended"])
    assert calls["id"].nunique() == (job["horizon"] or len(calm.pulls))
    if "cases" in job:
        assert not calm.pulls.duplicated(["arm", "case"]).any()
        assert calm.ended_by == "budget"
        assert 9.48 < calm.summary()["cost"] <= 9.5
    assert_only_the_last_second_is_made_again(calls, kills)


def assert_only_the_last_second_is_made_again(calls, kills):
    for ended in calls["ended"][calls.duplicated("id", keep="last")]:
        assert any(kill - 1 < ended < kill + 10 for kill in kills), "a call from before the last second was made again"


STRAGGLING = ORACLE.replace(
    "    time.sleep(0.02)",
    """    while pull.index == 1 and pull.arm == "0" and os.path.exists("hold"):
        time.sleep(0.05)
    time.sleep(random.lognormvariate(-5, 1.2))""",
).replace("import time", "import os, random, time")


def open_batches():
    batches = pd.read_parquet(io.BytesIO(Path("out/batches.parquet").read_bytes()))
    return batches.query("not closed")["batch"].nunique()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(max(RUNS // 4, 1)))
def test_kills_and_an_amendment_among_overlapping_batches_lose_no_pull(seed):
    """A pull of an early batch is held back, so that all later ones stay open."""
    rng, kills, job = random.Random(seed), [], list(JOBS.values())[1 - seed % 2] | {"policy": "top-two", "batches": 16}
    job["execution"] = job["execution"] | {"overlap": True, "group_by": "arm" if seed % 4 > 1 else None}
    victims, hold = [*rng.sample(VICTIMS[:2], 2), rng.choice(VICTIMS[2:])], write("job/hold", "")
    driver = launch("run", oracle_job(STRAGGLING, **job), "--out", "out")
    for victim, moment in zip(victims, sorted(rng.sample(range(60, 400, 20), 3)), strict=True):
        wait_for(lambda: len(lines("job/calls")) >= moment and strike(driver, victim, rng))  # noqa: B023
        kills.append(time.time())
        assert open_batches() >= 3
    driver.wait()
    hold.unlink()
    oracle_job(STRAGGLING, **job | {"arms": [0, 1, 2, 3]})
    assert wait_for(lambda: distbandit.load("out").status != "running") and distbandit.amend("out")
    result = distbandit.resume("out", "inline")

    pulls, batches = result.pulls, result.batches.set_index(["batch", "arm"])
    calls = pd.read_csv("job/calls", sep=" ", names=["id", "ended"])
    ids = result.info["id"] + "-" + pulls["arm"] + "-" + pulls["index"].astype(str)
    assert ids.is_unique
    assert set(ids) <= set(calls["id"])
    assert pulls.groupby(["batch", "arm"]).size().to_dict() == batches.query("pulls > 0")["pulls"].to_dict()
    assert batches["pulls"].tolist() == batches["asked"].tolist()
    assert result.arms["pulls"].min() > 0
    assert len(pulls) == 900 if job["horizon"] else 9.4 < pulls["cost"].sum() <= 9.5
    unrecorded = calls[~calls["id"].isin(ids)]  # After an amendment, a pull that was lost may not be wanted again.
    assert_only_the_last_second_is_made_again(pd.concat([calls, unrecorded]), kills)
