"""Beliefs where rewards come in blocks that lift or lower all arms alike: the cases of a test set, or batches.

Each takes the blocks' levels out of the tally, so that policies and stops read it as they read any other.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from distbandit.beliefs import betting, drift, evidence
from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.belief import Belief, Normals, Terms
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.intervals import Estimates, estimates
from distbandit.beliefs.levelling import level
from distbandit.beliefs.posterior import learned_posterior, learned_prior
from distbandit.beliefs.tally import PULLS, SUM, Tally
from distbandit.beliefs.unseen import RARE, Unseen, unseen

BEYOND = 3.0  # With no range, a surprise is at most this many times the widest gap within a case.
CAUTION = 1.12  # Times the standard error, since a run looks many times and close arms are the rule.
LIFT_STRETCH = 1.1  # In place of the intervals' own. Under drift, a floor keeps an arm that looks bad in play.


class BeliefInBatches(Belief):
    """What the `parts`, a tally for each batch, say of each arm's mean at the batches' average level."""

    def __init__(self, total: Tally, terms: Terms, parts: Sequence[Tally]) -> None:
        self._fit, self._parts = drift.fit(parts, total), parts
        worth = np.where(terms.alive & (total[PULLS] > 0), self._fit.means * terms.scale.unit, -np.inf)
        super().__init__(total, terms, drift.levelled(self._fit, parts, total, int(worth.argmax())))

    def estimates(self, control: int | None = None) -> Estimates:
        if control is None:
            return estimates(self._levelled, self._scale.bounds, self._total)
        beside = drift.levelled(self._fit, self._parts, self._total, control)
        return estimates(beside, self._scale.bounds, self._total, LIFT_STRETCH)


class BeliefOnCases(Belief):
    """What the `cells` so far say of each arm's mean over all the cases. Only the cases that are left are in doubt."""

    def __init__(self, total: Tally, terms: Terms, cells: Cells) -> None:
        levelled, self.unknown, self._reach = level(total, cells, terms.scale.bounds)
        super().__init__(total, terms, levelled)
        self.cells = cells

    def estimates(self, control: int | None = None) -> Estimates:
        mean, *ends = estimates(self._total, self._scale.bounds)
        pulls = self._total[PULLS]
        estimate = np.where(self.unknown * pulls, self._levelled[SUM] / np.maximum(pulls, 1), mean)
        low, high = (np.where(self.unknown, mean + (end - mean) * np.sqrt(self.unknown), mean) for end in ends)
        return Estimates(estimate, np.minimum(low, estimate), np.maximum(high, estimate))

    @cached_property
    def unseen(self) -> Unseen:
        return unseen(self._total, self._scale, one_score=True)

    @cached_property
    def learned(self) -> Normals:
        shown, width = self.sample, self.unseen.ceiling - self.unseen.floor
        if self._reach and not self._scale.bounds:  # What sets cases apart is no surprise in comparing arms.
            width = min(width, BEYOND * self._reach / abs(self._scale.unit))
            shown = shown._replace(spread=min(shown.spread, width))
        means, stds = learned_posterior(shown, learned_prior(shown, self.heard), width)
        return means, stds * CAUTION

    @cached_property
    def normals(self) -> Normals:
        means, stds = self._own() if self._own else self.learned
        moved = np.where(self.unknown > 0, means - self.sample.means, 0) * self.unknown
        return self.sample.means + moved, stds * np.sqrt(self.unknown)

    @cached_property
    def tied(self) -> Bools:
        leader, means = self.leader, self.sample.means
        tied: Bools = (self._both_exact & (means == means[leader])) | (np.arange(len(means)) == leader)
        return tied

    @property
    def is_exhausted(self) -> bool:
        going_on = self.alive & (self.cells.room > 0)
        if going_on[self.leader] or (going_on & ~self.heard).any():
            return False
        if self.claim.probability:
            return bool(self.win_probability[going_on].sum() <= (1 - self.claim.probability) / 2)
        return not (going_on & (self.shortfall > 1) if self.claim.error else going_on).any()

    @property
    def _both_exact(self) -> Bools:
        exact: Bools = self.unknown + self.unknown[self.leader] == 0
        return exact

    def _missed(self) -> Floats:
        """Rare rewards would all have to be among the cases left, and there is at least one."""
        missed: Floats = self.unknown ** max(RARE * self.cells.cases, 1)
        return missed

    def _shortfall(self, error: float) -> Floats:
        leader, (pulls, means, *_) = self.leader, self.sample
        width = (self.unseen.ceiling - self.unseen.floor) or 1.0
        found = betting.against(*self.cells[:3], leader, self._scale.unit, self._tolerance, width)
        found = evidence.capped(found, pulls, self.unseen, leader)
        found[self._both_exact & (means <= means[leader] + self._tolerance)] = np.inf
        ratios: Floats = np.log(max(len(pulls) - 1, 1) / error) / np.maximum(found, 1e-100)
        return ratios
