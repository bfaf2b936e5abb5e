"""Whole experiments on simulated arms, in one process."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.tally import PULLS
from distbandit.errors import RunError
from distbandit.policies import streams
from distbandit.policies.sequential import Distributions, Sequential
from distbandit.spec.instance import Instance
from distbandit.spec.rules import Rules
from distbandit.study.side_by_side import play

Row = tuple[float, int, int, bool]  # Regret, batches, pulls, and whether the best arm was found.


@dataclass(frozen=True)
class Setting:
    """One policy on one instance at one horizon."""

    name: str
    instance: Instance
    rules: Rules

    @property
    def key(self) -> tuple[str, str, int]:
        assert self.rules.horizon
        return self.name, self.rules.policy.label, self.rules.horizon

    def replicate(self, replications: Sequence[int]) -> list[Row]:
        """Play experiments. Each one's seed follows from its names, so no other row of a study affects it."""
        seeds = [streams.key(self.rules.seed or 0, *self.key, replication) for replication in replications]
        if isinstance(rule := self.rules.policy.rule, Sequential):
            return [self._play_pull_by_pull(rule, seed) for seed in seeds]
        return [
            self._row(weighted, bandit.batch, bandit.tally[PULLS], bandit.verdict.chosen[0])
            for bandit, weighted in play(self.rules, self.instance, seeds)
        ]

    def _play_pull_by_pull(self, rule: Sequential, seed: int) -> Row:
        rng, horizon = np.random.default_rng(seed), self.key[2]
        with self.rules.policy.answering():
            pulls = rule.play(self._distributions, horizon, rng)
        return self._row(pulls, horizon, pulls, rng.choice(np.flatnonzero(pulls == pulls.max())))

    def _row(self, weighted: Floats, batches: int, pulls: Floats, named: int) -> Row:
        is_found = bool(self._gaps[named] <= self.rules.tolerance)
        return float((weighted * self._gaps).sum()), batches, int(pulls.sum()), is_found

    @cached_property
    def _gaps(self) -> Floats:
        return self.instance.gaps(self.rules.reward.goal)

    @cached_property
    def _distributions(self) -> Distributions:
        values, shares = zip(*self.instance.source.distributions(), strict=True)
        low, high = self.rules.bounds or (0.0, 1.0)
        scaled = (np.concatenate(values) - low) / (high - low)
        cdf = np.concatenate([np.cumsum(share) for share in shares])
        return Distributions(
            scaled if self.rules.reward.goal == "max" else 1 - scaled, cdf, np.cumsum([0, *map(len, values)])
        )


def replicate(setting: Setting | bytes, replications: list[int]) -> tuple[list[Row], float]:
    """Play some replications of a setting, which may be pickled, and say how many seconds they took."""
    loaded: Setting = pickle.loads(setting) if isinstance(setting, bytes) else setting
    started = time.perf_counter()
    try:
        return loaded.replicate(replications), time.perf_counter() - started
    except RunError as error:
        raise RunError(f'instance "{loaded.name}", horizon {loaded.rules.horizon:,}: {error}') from error.__cause__
