"""Whole experiments on simulated arms, in one process."""

import pickle
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.measured import COST, REWARD, with_shares
from distbandit.beliefs.pulls import FAILED
from distbandit.beliefs.sample import Scale
from distbandit.beliefs.tally import PULLS, SUM
from distbandit.core.bandit import Bandit
from distbandit.errors import RunError
from distbandit.policies import streams
from distbandit.policies.sequential import Distributions, Sequential
from distbandit.questions.base import Question
from distbandit.spec.instance import Instance
from distbandit.spec.rules import Rules
from distbandit.spec.simulated.recorded import Recorded
from distbandit.study.side_by_side import play

CERTAIN = 2.0**300  # So many pulls leave no doubt.


class Row(NamedTuple):
    """What came of one experiment."""

    regret: float
    batches: int
    pulls: int
    found_best: bool  # Whether the answer is right, whatever the question.
    cost: float | None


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
            self._row(weighted, bandit.batch, bandit.tally[PULLS], bandit.verdict.chosen, _cost(bandit))
            for bandit, weighted in play(self.rules, self.instance, seeds)
        ]

    def _play_pull_by_pull(self, rule: Sequential, seed: int) -> Row:
        rng, horizon = np.random.default_rng(seed), self.key[2]
        with self.rules.policy.answering():
            pulls = rule.play(self._distributions, horizon, rng)
        return self._row(pulls, horizon, pulls, np.array([rng.choice(np.flatnonzero(pulls == pulls.max()))]))

    def _row(self, weighted: Floats, batches: int, pulls: Floats, chosen: Ints, cost: float | None = None) -> Row:
        is_right = self._question.is_right(chosen, self._truth)
        return Row(float((weighted * self._gaps).sum()), batches, int(pulls.sum()), is_right, cost)

    @cached_property
    def _question(self) -> Question:
        return self.rules.question(self.instance.arms, **dict(self.rules.stop_at or {}))

    @cached_property
    def _truth(self) -> dict[str, Belief]:
        source, question = self.instance.source, self._question
        truth = {REWARD: _certain(source.means, Scale(0.0, 1.0 if self.rules.reward.goal == "max" else -1.0))}
        if question.measures and isinstance(source, Recorded):
            failed = np.nan if self.rules.reward.if_failed is None else self.rules.reward.if_failed
            rewards = np.where(source.matrix > FAILED, source.matrix, failed)
            matrices = with_shares({REWARD: rewards, **source.measures}, question.shares)
            truth |= {
                name: _certain(np.nanmean(matrices[name], 1), question.scale_of(name)) for name in question.measures
            }
        return truth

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


def _certain(means: Floats, scale: Scale) -> Belief:
    total = np.array([np.full(len(means), CERTAIN), means * CERTAIN, np.zeros(len(means)), means, means])
    return Belief(total, Reading(scale, np.ones(len(means), bool), np.zeros(len(means), np.int64)))


def _cost(bandit: Bandit) -> float | None:
    return float(bandit.measures.designs[COST].tally[SUM].sum()) if COST in bandit.measures.designs else None


def replicate(setting: Setting | bytes, replications: list[int]) -> tuple[list[Row], float]:
    """Play some replications of a setting, which may be pickled, and say how many seconds they took."""
    loaded: Setting = pickle.loads(setting) if isinstance(setting, bytes) else setting
    started = time.perf_counter()
    try:
        return loaded.replicate(replications), time.perf_counter() - started
    except RunError as error:
        raise RunError(f'instance "{loaded.name}", horizon {loaded.rules.horizon:,}: {error}') from error.__cause__
