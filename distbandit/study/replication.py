"""Whole experiments on simulated arms, in one process."""

import pickle
import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.cells import tally_of
from distbandit.beliefs.tally import PULLS
from distbandit.core.bandit import Bandit
from distbandit.core.bounds import Field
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
        regret, found = float((weighted * self._gaps).sum()), self._gaps[bandit.belief.leader] <= rules.tolerance
        return regret, bandit.batch, int(bandit.tally[PULLS].sum()), bool(found)

    def play(self, seed: int, rng: np.random.Generator) -> tuple[Bandit, Floats]:
        """Give the finished bandit, and each arm's pulls, weighted by their batch's level."""
        instance = self.instance
        bandit, weighted = Bandit(self.rules, Field(instance.arms, instance.cases), seed), np.zeros(len(instance.arms))
        rows_of = instance.cases.shuffled(seed) if instance.cases else None
        while plan := bandit.plan():
            factor, failed = instance.factor(seed, bandit.batch), None
            if bandit.cells and rows_of:
                arms, indexes = bandit.cells.next(plan.pulls)
                rewards = instance.look_up(arms, rows_of(indexes))
                part = tally_of(plan.pulls, rewards)
                failed = plan.pulls - part[PULLS].astype(np.int64)
                bandit.place(arms, indexes, rewards)
            else:
                part = instance.draw(plan.pulls, rng, 0, factor)
            bandit.record(part, plan.alive, failed)
            weighted += factor * part[PULLS]
        return bandit, weighted

    @cached_property
    def _gaps(self) -> Floats:
        return self.instance.gaps(self.rules.reward.goal)

    @cached_property
    def _distributions(self) -> Distributions:
        values, shares = zip(*self.instance.distributions(), strict=True)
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
