"""Whole experiments on simulated arms, in one process."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.pulls import spelled_out, tally_of
from distbandit.beliefs.tally import PULLS
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch
from distbandit.errors import RunError
from distbandit.policies import streams
from distbandit.policies.sequential import Distributions, Sequential
from distbandit.policies.thompson import BatchedThompson
from distbandit.spec.instance import Instance
from distbandit.spec.rules import Rules

Row = tuple[float, int, int, bool]  # Regret, batches, pulls, and whether the best arm was found.
SIDE_BY_SIDE, FEW_ARMS = 40, 100  # The experiments that are played together, where they have up to so many arms.


class _Replication:
    """One experiment. It is never played again, so it keeps its bandit and no batches."""

    def __init__(self, rules: Rules, instance: Instance, seed: int) -> None:
        self.bandit = Bandit(rules, instance.arms, seed, cases=instance.cases)
        self._source, self._playback, self._rng = instance.source, instance.playback(seed), np.random.default_rng(seed)
        self._weighted = np.zeros(len(instance.arms))

    def pull(self, batch: Batch) -> None:
        """Give a batch its results."""
        if self._playback:
            due = self.bandit.design.lay_out(batch.asked)
            batch.pulls = self._playback(*due(*spelled_out(batch.asked)))
            batch.tally = tally_of(batch.asked, batch.pulls.rewards)
            batch.failed = batch.asked - batch.tally[PULLS].astype(np.int64)
            return
        factor = self._source.factor(self.bandit.seed, batch.number)
        batch.tally = self._source.draw(batch.asked, self._rng, 0, factor)
        if self._source.drifts:
            self._weighted += factor * batch.tally[PULLS]

    @property
    def weighted(self) -> Floats:
        """Each arm's pulls, weighted by their batch's level."""
        return self._weighted if self._source.drifts else self.bandit.tally[PULLS]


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
        # A user's policy might keep state between batches, and a large experiment needs the memory.
        is_small = len(self.instance.arms) <= FEW_ARMS and not self.instance.cases
        step = SIDE_BY_SIDE if is_small and type(rule).__module__.startswith("distbandit.") else 1
        return [row for first in range(0, len(seeds), step) for row in self._play(seeds[first : first + step])]

    def _play(self, seeds: list[int]) -> list[Row]:
        """Take each step for all the experiments in turn, which keeps its code in the processor's caches."""
        playing = experiments = [_Replication(self.rules, self.instance, seed) for seed in seeds]
        while planned := [(each, batch) for each in playing if (batch := each.bandit.plan())]:
            playing = [each for each, _ in planned]
            for each, batch in planned:
                each.pull(batch)
            for each, batch in planned:
                each.bandit.record(batch)
            for state in [each.bandit.state for each in playing]:  # The next plans find these worked out.
                if isinstance(self.rules.policy.rule, BatchedThompson):
                    _ = state.win_probability
        return [
            self._row(each.weighted, each.bandit.batch, each.bandit.tally[PULLS], each.bandit.verdict.chosen[0])
            for each in experiments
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
