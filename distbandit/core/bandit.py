"""The step that every driver repeats: plan a batch, and record what came of it."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from distbandit import limits
from distbandit.beliefs.arrays import Bools, Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.by_batch import ByBatch
from distbandit.beliefs.by_case import ByCase
from distbandit.beliefs.compiled import compiled
from distbandit.beliefs.design import Design
from distbandit.beliefs.independent import Independent
from distbandit.beliefs.measures import Measures
from distbandit.beliefs.posterior import Normals
from distbandit.beliefs.pulls import Pulls
from distbandit.beliefs.sample import Scale
from distbandit.beliefs.tally import PULLS, Tally
from distbandit.core.batch import HISTORY, Batch, Faults
from distbandit.core.budget import Budget, Plan
from distbandit.core.floors import Floors
from distbandit.core.known import Known
from distbandit.core.policy_calls import CheckedPolicy
from distbandit.core.retirement import RETIRE_AFTER, STRIKES, is_too_long
from distbandit.core.roster import Roster
from distbandit.core.sizes import Sizes
from distbandit.errors import InputError
from distbandit.policies.base import State
from distbandit.policies.racing import within
from distbandit.questions.base import Question, Verdict
from distbandit.questions.best import Best
from distbandit.spec.cases import Cases
from distbandit.spec.rules import Rules, keeps_its_sizes


class Bandit:
    """Decides what to pull next and when to stop, from the batches that it has been given. Arms are numbered from 0.

    Its design holds the results, its question reads them, and its policy splits the batch. The job's sizes, floors and
    budget then have the last word. The rules choose the design and the question, unless those are given.
    """

    def __init__(
        self,
        rules: Rules,
        arms: Sequence[str],
        seed: int,
        *,
        cases: Cases | None = None,
        priced: bool = False,
        roster: Roster | None = None,
        design: Design | None = None,
        question: Question | None = None,
        known: Known | None = None,
    ) -> None:
        self.rules, self.seed, self._policy = rules, seed, CheckedPolicy(rules.policy)
        self.sizes = Sizes(rules, len(arms), cases, priced, roster)
        self.design = design or _design(rules, len(arms), cases)
        self.measures = Measures(copy.copy(self.design), {})
        looks = self.sizes.batches or limits.HORIZON
        self.question = question or rules.question(arms, **dict(rules.stop_at or {}), seed=seed, most_looks=looks)
        self._seeks_best = isinstance(self.question, Best)
        self.budget = None
        if rules.budget and priced:
            self.budget = Budget.unspent(rules.budget, len(arms), alone=not (rules.horizon or cases))
        dropped = roster.dropped if roster else {}
        self.offered = np.array([arm not in dropped for arm in arms]) if dropped else np.ones(len(arms), bool)
        self._dropped, self._floors = ~self.offered, None
        least_share = self.design.least_share(len(arms) - len(dropped))
        if rules.min_share or least_share or rules.batch_size or roster:
            self._floors = Floors(np.array(rules.shares(arms, dropped), float), least_share)
        self._scale = _scale(rules)
        # A job that bounds what it pays, rather than setting its pulls, takes all that is known beside that.
        sets_its_pulls = (rules.horizon or rules.batch_size) and not (rules.stop_at or (known and known.ended_by))
        self._only_calls_count = bool(rules.budget) or (self.takes_a_size and not sets_its_pulls)
        self._known = known if self._only_calls_count else None

        self.alive, self.failed = self.offered, np.zeros(len(arms), np.int64)
        self.faults: Faults | None = None  # Of the run so far.
        self.batch = self.made = self.spent = 0  # Not every pull that is made counts against the horizon.
        self.reused = np.zeros(len(arms), np.int64)
        self._free_batches = 0  # Those that made no call, where only calls count.
        self._state: State | None = None
        self._out_of_cases = False

    @property
    def state(self) -> State:
        """What the policy sees."""
        if self._state is None:
            posterior = self._own_posterior if self._policy.has_own_posterior else None
            belief = self.design.belief(Reading(self._scale, self.alive, self.failed, posterior))
            horizon, batches, size = self.sizes.ahead(self.batch - self._free_batches, self.spent)
            pulls, means, squares, spread = belief.sample
            self._state = State(
                horizon=horizon,
                batches=batches,
                batch=self.batch - self._free_batches,
                spent=self.spent,
                pulls=pulls,
                means=means,
                squares=squares,
                spread=spread,
                alive=self.alive,
                may_stop=self.rules.stop_at is not None,
                batch_size=size,
                verdict=self.question.verdict(belief, self.offered, self.measures),
                _seed=self.seed,
                _belief=belief,
                _design=self.design,
            )
        return self._state

    def _own_posterior(self) -> Normals:
        return self._policy.posterior(self.state)

    @property
    def tally(self) -> Tally:
        return self.design.tally

    @property
    def belief(self) -> Belief:
        return self.state._belief

    @property
    def verdict(self) -> Verdict:
        return self.state.verdict

    @property
    def endings(self) -> int:
        """The batches after which an arm's pulls could have ended, which share the error of its interval.

        Reused pulls were chosen by an earlier run. That is taken to have used as many batches as this job allows.
        """
        return max(self.batch, self.sizes.batches or 0) if self.reused.any() else self.batch

    @property
    def retired(self) -> Bools:
        """The arms that only ever failed, or have begun to fail every call."""
        retired: Bools = (self.failed >= min(RETIRE_AFTER, self.design.most_pulls)) & (self.tally[PULLS] == 0)
        return retired | (self.faults.strikes >= STRIKES) if self.faults else retired

    @property
    def answered(self) -> Ints:
        """Each arm's pulls that did not fail."""
        pulls: Ints = self.tally[PULLS].astype(np.int64)
        return pulls - self.faults.scored if self.faults else pulls

    @property
    def unanswered(self) -> Ints:
        """Each arm's pulls that failed, whether they were skipped or scored."""
        return self.failed + self.faults.scored if self.faults else self.failed

    @property
    def _has_failing_arm(self) -> bool:
        """Whether a living arm is to be retired if it goes on failing while the others answer."""
        if not self.faults:
            return False
        streak, answered, failed = self.faults.streak, self.answered, self.unanswered
        arms = np.flatnonzero(self.alive & (streak > 0) & (self.design.room > 0))
        return any(is_too_long(streak[arm], answered[arm], failed[arm] - streak[arm]) for arm in arms)

    @property
    def ended_by(self) -> str:
        """Why the experiment is over, if it is over now."""
        if self.verdict.is_settled and self.design.catch_up(self.alive) is None:
            return "stop_at"
        if dead_end := self._dead_end:
            return dead_end
        if self._is_exhausted or self._out_of_cases:
            return "cases"
        if ended_by := self._ends_as_before:
            return ended_by
        if self.budget:
            is_short = self.budget.buys(np.where(self.alive, self.tally[PULLS], 0)) < self.state.left
        else:
            is_short = int(self.rules.budget or 0) == self.state.horizon
        return "budget" if is_short else "horizon"

    @property
    def _ends_as_before(self) -> str | None:
        """An unchanged job has had what its budget or its horizon buys, once it has taken in what is known."""
        return self._known.ended_by if self._known and self.made else None

    @property
    def _dead_end(self) -> str | None:
        """Name what leaves no pull worth making: the loss of the baseline, or limits that every arm breaks."""
        if self._seeks_best:
            return None
        if not self.alive[self.question.fixed_arms].all():
            return "baseline"
        return "require" if self.alive.any() and not self.verdict.eligible[self.alive].any() else None

    @property
    def _is_exhausted(self) -> bool:
        """Whether only arms that have run out of pulls stand in the way of the answer."""
        return self.design.is_finite and not self.verdict.needs_pulls_of(self.alive & (self.design.room > 0))

    def plan(self, size: int | None = None) -> Batch | None:
        """Plan the next batch, with `size` pulls if that is given. Give None when the experiment is over."""
        if self._known and (free := self._known.extended(self.design, np.zeros_like(self.failed), self.alive)).any():
            return Batch.planned(self.batch, free, self.alive, kept=self.alive | self._dropped)
        state = self.state
        if state.left <= 0 or not np.count_nonzero(self.alive) or self._ends_as_before:
            return None
        if size is not None:
            self._check_size(size)
            if self.plan() is None:
                return None
            horizon, _, size = self.sizes.ahead(state.batch, self.spent, int(size))
            state = dataclasses.replace(state, horizon=horizon, batch_size=size, _rng=None)
        if (plan := self._choose(state)) is None:
            return None
        pulls, alive = plan
        if self.budget and not (pulls := self.budget.trimmed(pulls)).any():
            return None
        if self._known:
            pulls = self._known.extended(self.design, pulls, alive)
        return Batch.planned(self.batch, pulls, self.alive, kept=alive | self._dropped)

    @property
    def takes_a_size(self) -> bool:
        return self._policy.rule.takes_batch_size

    def _check_size(self, size: object) -> None:
        if not self.takes_a_size:
            raise InputError(f"{keeps_its_sizes(self.rules.policy)}.")
        if not (isinstance(size, int | np.integer) and 1 <= size <= limits.HORIZON):
            raise InputError(f"a batch's size must be a whole number from 1 to {limits.HORIZON:,}; got {size!r}.")

    def _choose(self, state: State) -> Plan | None:
        if (lacking := self.design.catch_up(self.alive)) is not None:
            return state.split(min(lacking.sum(), state.batch_size or state.left), lacking), self.alive
        if state.verdict.is_settled or self._dead_end or self._is_exhausted:
            return None
        if self.budget:
            return self.budget.plan(state, self._allocate, self.design)
        return self._allocate(state)

    def _allocate(self, state: State) -> Plan | None:
        """Ask the policy, and hold its answer to the floors and to the pulls that each arm has left."""
        if (plan := self._policy.allocate(state)) is None:
            return None
        pulls, alive = plan
        if np.count_nonzero(alive) == 1 and self._seeks_best and not self.question.error:
            # The last arm gets all that remains, or just a pull if that settles a run that may stop.
            pulls = np.where(alive, state.batch_size or (1 if self.question.probability else state.left), 0)
        elif self._has_failing_arm:  # Only the other arms' pulls can show that the fault is its own.
            pulls = state.split(int(pulls.sum()), alive)
        if self._floors:
            pulls, alive = self._floors.raised(state, pulls, alive)
        if self.design.is_finite:
            pulls = within(state, pulls, self.design.reached, np.where(alive, self.design.room, 0))
            if not pulls.any():
                self._out_of_cases = True
                return None
        if self._known and state.may_stop and self.takes_a_size and not state.batch_size:
            calls = self.tally[PULLS].astype(np.int64) + self.failed - self.reused
            pulls = self._known.sparing(state, self.design, pulls, calls)
        return pulls, alive

    def record(self, batch: Batch) -> None:
        """Take in a batch that is over. History is learned from, and spends nothing."""
        if self.rules.drift and self.question.limits:  # Batches that leave an arm out make its mean less sure.
            ruled_out = tuple(np.flatnonzero(self.verdict.eligible == 0).tolist())
            self.question = dataclasses.replace(self.question, ruled_out=ruled_out)
        self._learn(batch)
        if batch.number == HISTORY:
            return
        rewarded, failed = _counts(batch.tally, batch.failed)
        self.batch += 1
        self.made += rewarded + failed
        self.spent += rewarded + failed
        if batch.reused is not None:
            self.reused = self.reused + batch.reused
            if self._only_calls_count:
                self.spent -= int(batch.reused.sum())
                if batch.reused.sum() == rewarded + failed:
                    self._free_batches += 1
        if failed or batch.faults:
            self._count_failures(batch)
        if self.budget:
            self.budget = self.budget.plus_batch(batch)

    def with_open(self, batches: Sequence[Batch]) -> "Bandit":
        """Give a copy that knows what has come of the open batches so far, to report on."""
        other = copy.copy(self)
        other.design = copy.copy(self.design)
        for batch in batches:
            other._learn(batch)
            other._count_failures(batch)
        return other

    def expecting(self, batches: Sequence[Batch]) -> "Bandit":
        """Give a copy for which the open batches are over, with guesses for their pending pulls. It only plans."""
        other = copy.copy(self)
        other.design, pending = copy.copy(self.design), np.zeros_like(self.failed)
        for batch in batches:
            other.record(batch)
            pending = pending + batch.pending
        other.design.expect(pending)
        other.measures = other.measures.expecting(pending)
        pending = np.where(other.offered & ~other.retired, pending, 0)
        other.spent += int(pending.sum())
        other.budget = other.budget.expecting(pending) if other.budget else None
        other._state = None
        return other

    def add_pulls(self, pulls: Pulls) -> None:
        """Take in the pulls of batches that are recorded without them."""
        self.design.add_pulls(pulls)
        self._state = None

    def _count_failures(self, batch: Batch) -> None:
        self.failed = self.failed + batch.failed
        if batch.faults:
            self.faults = (self.faults or Faults.none(len(self.failed))).plus(batch.faults, batch.alive)
        self.alive = self.alive & ~self.retired

    def _learn(self, batch: Batch) -> None:
        self.design.add(batch.tally, batch.asked)
        if batch.pulls:
            self.design.add_pulls(batch.pulls)
        if batch.measures:
            self.measures = self.measures.plus(batch.measures, batch.asked)
        if self._seeks_best:  # An arm that was pruned for not being the best may be part of any other answer.
            self.alive = self.alive & batch.kept
        self._state = None


def _design(rules: Rules, arms: int, cases: Cases | None) -> Design:
    if cases:
        return ByCase(arms, cases.layers, cases.repeats, cases.is_sample)
    return ByBatch(arms, is_sample=not rules.seeks_best) if rules.drift else Independent(arms)


def _scale(rules: Rules) -> Scale:
    """Make larger better, and put rewards in [0, 1] for a policy that needs a range."""
    needs_range = rules.policy.rule.needs_range
    low, high = (rules.bounds if needs_range else None) or (0.0, 1.0)
    if rules.reward.goal == "max":
        return Scale(low, high - low, rules.bounds)
    return Scale(high if needs_range else 0.0, low - high, rules.bounds)


@compiled
def _counts(part: Tally, failed: Ints) -> tuple[int, int]:
    return int(part[PULLS].sum()), int(failed.sum())
