"""Playing several experiments of a batched policy together.

A small experiment's time is nearly all the interpreter's. Taking each step for many in turn keeps that step's code in
the processor's caches. Each has its own random stream, so its results are those that it would have alone.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from distbandit.beliefs.arrays import Floats
from distbandit.beliefs.measured import COST, REWARD, Measured, with_shares
from distbandit.beliefs.pulls import FAILED, Pulls, spelled_out, tally_of
from distbandit.beliefs.tally import PULLS, SUM
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch
from distbandit.policies.thompson import BatchedThompson
from distbandit.spec.instance import Instance
from distbandit.spec.rules import Rules
from distbandit.spec.simulated.recorded import Playback
from distbandit.spec.simulated.source import Source

TOGETHER, MOST_ARMS = 40, 100  # The experiments in a group, and the arms up to which there are groups.


class _Experiment:
    """It is never played again, so it keeps its bandit and no batches."""

    def __init__(self, rules: Rules, instance: Instance, seed: int) -> None:
        self.bandit = Bandit(rules, instance.arms, seed, cases=instance.cases, priced=COST in instance.source.measures)
        self.playback, self.rng = instance.playback(seed), np.random.default_rng(seed)
        self.weighted = np.zeros(len(instance.arms))


def play(rules: Rules, instance: Instance, seeds: Sequence[int]) -> Iterator[tuple[Bandit, Floats]]:
    """Give each seed's finished bandit, and each arm's pulls, weighted by their batch's level."""
    is_small = len(instance.arms) <= MOST_ARMS and not instance.cases
    is_ours = type(rules.policy.rule).__module__.startswith("distbandit.")  # Another might keep state between batches.
    size = TOGETHER if is_small and is_ours else 1
    for first in range(0, len(seeds), size):
        playing = group = [_Experiment(rules, instance, seed) for seed in seeds[first : first + size]]
        while planned := {each: batch for each in playing if (batch := each.bandit.plan())}:
            playing = list(planned)
            if instance.cases:
                for each, batch in planned.items():
                    assert each.playback
                    play_back(each.bandit, batch, each.playback)
            else:
                _draw(planned, instance.source)
            for each, batch in planned.items():
                each.bandit.record(batch)
            states = [each.bandit.state for each in playing]  # The next plans find these worked out.
            if isinstance(rules.policy.rule, BatchedThompson):
                for state in states:
                    _ = state.win_probability
        for each in group:
            yield each.bandit, each.weighted if instance.source.drifts else each.bandit.tally[PULLS]


def _draw(planned: dict[_Experiment, Batch], source: Source) -> None:
    factors = [source.factor(each.bandit.seed, batch.number) for each, batch in planned.items()]
    parts = source.draw_each([batch.asked for batch in planned.values()], [each.rng for each in planned], factors)
    for (each, batch), part, factor in zip(planned.items(), parts, factors, strict=True):
        batch.tally = part
        if source.drifts:
            each.weighted += factor * part[PULLS]


def play_back(bandit: Bandit, batch: Batch, playback: Playback) -> None:
    """Fill in a batch from a recorded test set. Arms take turns, as in a real run, until a budget is spent."""
    arms, nths = spelled_out(batch.asked)
    _, indexes = bandit.design.lay_out(batch.asked)(arms, nths)
    if bandit.budget:
        turns = np.argsort((nths + 0.5) / batch.asked[arms], kind="stable")
        paid = np.sort(turns[: playback.affordable(arms[turns], indexes[turns], bandit.budget.left)])
        arms, indexes, batch.asked = arms[paid], indexes[paid], np.bincount(arms[paid], minlength=len(batch.asked))
    values = playback.measures(arms, indexes)
    if (if_failed := bandit.rules.reward.if_failed) is not None:
        values[REWARD] = np.nan_to_num(values[REWARD], nan=if_failed)
    batch.pulls = Pulls(arms, indexes, np.where(np.isnan(values[REWARD]), FAILED, values[REWARD]))
    batch.tally = tally_of(batch.asked, batch.pulls.rewards)
    batch.failed = batch.asked - batch.tally[PULLS].astype(np.int64)
    for name, each in with_shares(values, bandit.question.shares).items():
        known = ~np.isnan(each)
        batch.measures[name] = Measured(tally_of(batch.asked, each), Pulls(arms[known], indexes[known], each[known]))
    if COST in batch.measures:
        costs = batch.measures[COST].tally
        batch.cost = np.where(costs[PULLS] > 0, costs[SUM], np.nan)
