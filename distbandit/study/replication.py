"""Whole experiments on simulated arms, in one process."""

import pickle
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.pulls import spelled_out, tally_of
from distbandit.beliefs.tally import PULLS
from distbandit.core.bandit import Bandit
from distbandit.errors import RunError
from distbandit.policies import streams
from distbandit.policies.sequential import Distributions, Sequential
from distbandit.spec.instance import Instance
from distbandit.spec.rules import Rules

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

    def replicate(self, replication: int) -> Row:
        """Play one experiment. Its seed follows from its names, so no other row of a study affects it."""
        rules, horizon = self.rules, self.key[2]
        seed = streams.key(rules.seed or 0, *self.key, replication)
        rng = np.random.Generator(np.random.PCG64(seed))
        if isinstance(rules.policy.rule, Sequential):
            with rules.policy.answering():
                pulls = rules.policy.rule.play(self._distributions, horizon, rng)
            regret, leader = float((pulls * self._gaps).sum()), int(rng.choice(np.flatnonzero(pulls == pulls.max())))
            return regret, horizon, int(pulls.sum()), bool(self._gaps[leader] <= rules.tolerance)
        bandit, weighted = self.play(seed, rng)
        regret, found = float((weighted * self._gaps).sum()), self._gaps[bandit.verdict.chosen[0]] <= rules.tolerance
        return regret, bandit.batch, int(bandit.tally[PULLS].sum()), bool(found)

    def play(self, seed: int, rng: np.random.Generator) -> tuple[Bandit, Floats]:
        """Give the finished bandit, and each arm's pulls, weighted by their batch's level."""
        instance, playback = self.instance, self.instance.playback(seed)
        bandit, weighted = Bandit(self.rules, instance.arms, seed, cases=instance.cases), np.zeros(len(instance.arms))
        while batch := bandit.plan():
            factor = instance.source.factor(seed, batch.number)
            if playback:
                batch.pulls = playback(*bandit.design.lay_out(batch.asked)(*spelled_out(batch.asked)))
                batch.tally = tally_of(batch.asked, batch.pulls.rewards)
                batch.failed = batch.asked - batch.tally[PULLS].astype(np.int64)
            else:
                batch.tally = instance.source.draw(batch.asked, rng, 0, factor)
            bandit.record(batch)
            weighted += factor * batch.tally[PULLS]
        return bandit, weighted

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
        return [loaded.replicate(replication) for replication in replications], time.perf_counter() - started
    except RunError as error:
        raise RunError(f'instance "{loaded.name}", horizon {loaded.rules.horizon:,}: {error}') from error.__cause__
