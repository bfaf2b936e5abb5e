"""Contract tests for workers and policies. Subclass one in a pytest file, with a name that starts with `Test`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pandas.testing import assert_frame_equal

from distbandit.core.experiment import Experiment
from distbandit.engine.run import run
from distbandit.policies.base import Policy
from distbandit.runs.result import Result
from distbandit.spec.job import read_job
from distbandit.spec.options import dump


class WorkerContract:
    """Set `job` to a job's `worker`, with `arms` and `reward` if it needs them. It makes under 200 pulls."""

    job: Mapping[str, Any]
    seeded: ClassVar[bool] = True
    """Set this to False if a pull's seed does not fix its reward."""

    def _job(self) -> dict[str, Any]:
        return {"horizon": 60, "batches": 3, "seed": 1, "policy": "btsv", **self.job}

    def _run(self, folder: Path, **changes: Any) -> Result:
        return run(self._job() | changes, folder, "inline")

    def test_every_pull_gives_a_reward(self, tmp_path: Path) -> None:
        arms = self._run(tmp_path / "results").arms
        assert arms["pulls"].sum() == self._job()["horizon"], "some pulls gave no reward"
        assert np.isfinite(arms["mean"]).all(), "an arm has no mean"

    def test_options_survive_the_trip_to_another_machine(self) -> None:
        written = dump(read_job(self._job()), secrets=True)
        assert dump(read_job(json.loads(json.dumps(written))), secrets=True) == written, (
            "its options changed on the way"
        )

    def test_concurrency_and_other_processes_change_nothing(self, tmp_path: Path) -> None:
        alone = self._run(tmp_path / "alone").arms
        together = self._run(tmp_path / "together", execution={"concurrency": 4, "timeout": 3600}).arms
        assert together["pulls"].sum() == alone["pulls"].sum(), "some pulls gave no reward"
        if self.seeded:
            untimed = "^(?!seconds_)"
            assert_frame_equal(alone.filter(regex=untimed), together.filter(regex=untimed))


class PolicyContract:
    """Set `policy` to what a job's `policy` would be."""

    policy: str | Mapping[str, Any] | Policy

    def _play(self, means: list[float], horizon: int, seed: int) -> tuple[Experiment, list[dict[str, int]]]:
        experiment = Experiment(range(len(means)), horizon=horizon, policy=self.policy, seed=seed)
        rng, splits = np.random.default_rng(seed), []
        while split := experiment.ask():
            splits.append(split)
            experiment.tell(
                {
                    arm: {"pulls": pulls, "reward_sum": rng.binomial(pulls, means[int(arm)])}
                    for arm, pulls in split.items()
                }
            )
        return experiment, splits

    def test_it_spends_the_horizon_whatever_the_rewards(self) -> None:
        for means in ([0.5], [0.0] * 3, [1.0] * 3, [0.9, 0.1], [0.2, 0.4, 0.5, 0.5, 0.6]):
            for horizon in (len(means), len(means) + 1, 37, 5000):
                experiment, splits = self._play(means, horizon, seed=horizon)
                spent = sum(sum(split.values()) for split in splits)
                assert spent == horizon, f"it spent {spent} of {horizon} pulls on the arms {means}"
                assert np.isclose(sum(experiment.win_probabilities.values()), 1), f"no win probabilities on {means}"

    def test_one_seed_gives_one_answer(self) -> None:
        first, second = (self._play([0.4, 0.5, 0.6], 2000, seed=7)[1] for _ in range(2))
        assert first == second, "it has state or randomness of its own; use state.rng"

    def test_it_finds_a_clearly_best_arm(self) -> None:
        for best in range(3):
            experiment, _ = self._play([0.9 if arm == best else 0.1 for arm in range(3)], 3000, seed=best)
            assert experiment.best_arm == str(best), f"it named arm {experiment.best_arm}, not {best}"
