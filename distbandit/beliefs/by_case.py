"""The design for a finite test set, in which each case may lift or lower all arms alike."""

from collections.abc import Iterable, Sequence

import numpy as np

from distbandit.beliefs import betting, evidence
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief, Normals, Posterior
from distbandit.beliefs.cached import cached
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.design import Design, Due
from distbandit.beliefs.intervals import Estimates, estimates
from distbandit.beliefs.levelling import level
from distbandit.beliefs.posterior import learned_posterior, learned_prior
from distbandit.beliefs.pulls import Pulls, joined, starts
from distbandit.beliefs.sample import Scale
from distbandit.beliefs.tally import PULLS, SUM, Tally
from distbandit.beliefs.unseen import RARE, Unseen, unseen

BEYOND = 3.0  # With no range, a surprise is at most this many times the widest gap within a case.
CAUTION = 1.12  # Times the standard error, since a run looks many times and close arms are the rule.
FIRST_CASES = 8  # The fewest that a new arm meets while the others catch up.


class ByCase(Design):
    """All arms go through the cases in one order. `layers` counts the first cases, and each lot that was added."""

    is_finite = has_blocks = True

    def __init__(self, arms: int, layers: Sequence[int]) -> None:
        super().__init__(arms, sum(layers))
        self._cells = Cells.untried(arms, layers)

    def add_pulls(self, pulls: Pulls) -> None:
        self._cells = self._cells.filled(pulls)
        self.reached = self._cells.counts

    def belief(self, scale: Scale, alive: Bools, posterior: Posterior | None) -> Belief:
        return BeliefByCase(self.tally, scale, alive, posterior, self._cells)

    def lay_out(self, asked: Ints, made: Iterable[Pulls] = ()) -> Due:
        pulls = joined(made)
        counts = self.extent(pulls)
        indexes, offsets = self._cells.filled(pulls).next(asked - counts), starts(asked - counts) - counts

        def due(arms: Ints, nths: Ints) -> tuple[Ints, Ints]:
            is_due = nths >= counts[arms]
            return arms[is_due], indexes[(offsets[arms] + nths)[is_due]]

        return due

    def extent(self, made: Pulls) -> Ints:
        return np.bincount(made.arms, minlength=len(self.reached))

    @property
    def room(self) -> Ints:
        return super().room + self._cells.gaps

    def catch_up(self, alive: Bools) -> Ints | None:
        """Cases that were added lie among those that an arm has met. Until it meets them, its sample is not fair."""
        gaps = np.where(alive, self._cells.gaps, 0)
        if not gaps.any():
            return None
        is_new = alive & (self.tally[PULLS] == 0)
        return np.where(is_new, np.minimum(max(gaps.max(), FIRST_CASES), self.room), gaps)

    def failed_indexes(self) -> Ints:
        return self._cells.failed_indexes()


class BeliefByCase(Belief):
    """What the `cells` so far say of each arm's mean over all the cases. Only the cases that are left are in doubt."""

    def __init__(self, total: Tally, scale: Scale, alive: Bools, posterior: Posterior | None, cells: Cells) -> None:
        levelled, self._unknown, self._reach = level(total, cells, scale.bounds)
        super().__init__(total, scale, alive, posterior, levelled)
        self._cells = cells

    def estimates(self, control: int | None = None) -> Estimates:
        mean, *ends = estimates(self._total, self.scale.bounds)
        pulls = self._total[PULLS]
        estimate = np.where(self._unknown * pulls, self._levelled[SUM] / np.maximum(pulls, 1), mean)
        low, high = (np.where(self._unknown, mean + (end - mean) * np.sqrt(self._unknown), mean) for end in ends)
        return Estimates(estimate, np.minimum(low, estimate), np.maximum(high, estimate))

    @property
    def exact(self) -> Bools:
        exact: Bools = self._unknown == 0
        return exact

    @cached
    def unseen(self) -> Unseen:
        return unseen(self._total, self.scale, one_score=True)

    @cached
    def learned(self) -> Normals:
        shown, width = self.sample, self.unseen.ceiling - self.unseen.floor
        if self._reach and not self.scale.bounds:  # What sets cases apart is no surprise in comparing arms.
            width = min(width, BEYOND * self._reach / abs(self.scale.unit))
            shown = shown._replace(spread=min(shown.spread, width))
        means, stds = learned_posterior(shown, learned_prior(shown, self.heard), width)
        return means, stds * CAUTION

    @cached
    def normals(self) -> Normals:
        means, stds = self._posterior() if self._posterior else self.learned
        moved = np.where(self._unknown > 0, means - self.sample.means, 0) * self._unknown
        return self.sample.means + moved, stds * np.sqrt(self._unknown)

    def shortfall(self, arm: int, margin: float, error: float) -> Floats:
        cells, (pulls, means, *_) = self._cells, self.sample
        width = (self.unseen.ceiling - self.unseen.floor) or 1.0
        found = betting.against(cells.cases, cells.counts, cells.rewards, arm, self.scale.unit, margin, width)
        found = evidence.capped(found, pulls, self.unseen, arm)
        found[self.exact & self.exact[arm] & (means <= means[arm] + margin)] = np.inf
        ratios: Floats = np.log(max(len(pulls) - 1, 1) / error) / np.maximum(found, 1e-100)
        return ratios

    def _missed(self) -> Floats:
        """Rare rewards would all have to be among the cases left, and there is at least one."""
        missed: Floats = self._unknown ** max(RARE * self._cells.cases, 1)
        return missed
