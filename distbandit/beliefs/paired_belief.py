"""The belief on a test set, where arms are compared case by case."""

import math

import numpy as np

from distbandit.beliefs import constants, pairing
from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.cached import cached
from distbandit.beliefs.cells import Cells
from distbandit.beliefs.means import Means
from distbandit.beliefs.posterior import Normals, moderated
from distbandit.beliefs.pulls import tally_of
from distbandit.beliefs.sample import Sample, sample
from distbandit.beliefs.tally import PULLS, Tally

ROUNDING = 1e-12  # Finished arms whose means differ by this share of a reward's size are tied.
ENDLESS = 1e30  # The cases that a sample stands for.


class PairedBelief(Belief):
    """What the `cells` say of each arm's mean over all the cases. Only the cases that are left are in doubt.

    If they are a sample, there is no end to those, and the repeats of a case count as one reward.
    """

    looks = constants.LOOKS

    def __init__(self, total: Tally, reading: Reading, cells: Cells, is_sample: bool) -> None:
        super().__init__(total, reading)
        self._reading, self._is_sample = reading, is_sample
        self._counts = cells.counts.astype(float)
        self._cells = cells.averaged() if is_sample else cells
        self._own = sample(
            total if self._cells is cells else tally_of(self._cells.counts, self._cells.rewards), self.scale
        )
        broken, self._excused = cells.broken() if self.has_failures else (0, self._failed)
        self._cases = ENDLESS if is_sample else max(cells.cases - broken, 1)
        order = np.lexsort((-self._own.means, -self._own.pulls * self.heard))
        self._levels = pairing.levels(self._cells, order, self._own.pulls, self.scale.unit)
        self._first, self._longest = order[0], self._own.pulls.max()
        self._pairs: dict[int, pairing.Pairs] = {}

    def on_new_pulls(self) -> Belief:
        return self if self._is_sample else PairedBelief(self._total, self._reading, self._cells, is_sample=True)

    @cached
    def exact(self) -> Bools:
        exact: Bools = self._total[PULLS] >= self._cases
        return exact

    @cached
    def sample(self) -> Sample:
        own, exact = self._own, self.exact
        means = np.clip(own.means - self._levels.luck * ~exact, self.ends.floor, self.ends.ceiling)
        if exact.any():
            size = np.sqrt(own.squares / own.pulls + (means + self.scale.origin / self.scale.unit) ** 2)[exact].max()
            best = means[exact].max()
            means[exact & (best - means <= ROUNDING * size)] = best
        return own._replace(means=means)

    @cached
    def means(self) -> Means:
        pulls, means, squares, _ = self.sample
        variance = self._lagging + moderated(pulls, squares) * self._noise(self._longest)
        (up, down), step, noise = self.ends.rooms(means), self._step(pulls), self._noise(pulls)
        rise, fall = np.maximum((up * step, down * step), pairing.beyond(self._cells, self._first, self.scale.unit))
        return Means(means, variance, rise, fall, noise, variance)

    @property
    def as_shown(self) -> Means:
        """An arm's own best reward says little where its cases may all have been hard."""
        return self.means

    def beside(self, arm: int) -> Means:
        """Each gap is that of the pair's shared cases, or that of their levelled means if this is surer.

        Its variance is from the pair's own differences, so arms that are nearly the same are told apart on few cases.
        """
        pairs, means = self._paired(arm), self.sample.means
        others, shared = self.heard & (np.arange(len(means)) != arm), np.maximum(pairs.shared, 1)
        each = moderated(shared * others, pairs.squares)
        has_spread = (shared[others] > 2).any()  # One or two differences say little of how far the next may lie.
        direct = np.where((pairs.shared > 0) & has_spread, each * self._noise(shared), np.inf)
        levelled = self._lagging + self._lagging[arm] + each * self._noise(self._longest)
        is_direct = (direct <= levelled) & ~(self.exact & self.exact[arm])
        gaps, variance = np.where(is_direct, pairs.lead, means - means[arm]), np.minimum(direct, levelled)
        rise, fall = np.maximum(self._surprises(arm, gaps, others), pairing.beyond(self._cells, arm, self.scale.unit))
        own = variance[others].min() / 2 if others.any() else 0.0
        noise = self._noise(np.minimum(self._own.pulls, self._own.pulls[arm])) * others
        variance = np.where(others, variance - own, own)
        return Means(means[arm] + gaps, variance, rise * others, fall * others, noise, variance)

    def _surprises(self, arm: int, gaps: Floats, others: Bools) -> tuple[Floats, Floats]:
        """Give how far one unseen case could move each gap, up and down.

        With no range, an arm may beat this one by as much as any has on a case, so bad arms set no surprise.
        """
        pairs, ends, own = self._paired(arm), self.ends, self.means
        if ends.floor == ends.ceiling:
            return own.rise, own.fall
        if ends.known:
            step = self._step(self._own.pulls)
            rise, fall = ends.ceiling - ends.worst[arm] - gaps, ends.best[arm] - ends.floor + gaps
            return np.maximum(rise * step, own.fall[arm]), np.maximum(fall * step, own.rise[arm])
        step = self._step(np.minimum(self._own.pulls, self._own.pulls[arm]))
        rise = np.maximum(pairs.most[others].max(initial=0) - gaps, 0) * step
        fall = np.maximum(gaps - pairs.least, 0) * step
        if ends.is_capped and not ends.is_crowd:
            # One of a few arms may also take no time at all, until even a rare such case would have shown.
            rise = np.maximum(rise, own.rise * (self.chance_to_miss_rare() > 0.01))
        return rise, fall

    @cached
    def normals(self) -> Normals:
        if not self._posterior:
            return self.learned
        (means, stds), left = self._posterior(), self._noise(self._own.pulls) * self._own.pulls
        moved = np.where(left > 0, means - self.sample.means, 0) * left
        return self.sample.means + moved, stds * np.sqrt(left)

    @property
    def counts(self) -> Floats:
        """The cases that each arm has met, those that failed too."""
        return self._counts

    def pulls_for(self, counts: Floats, times: Floats) -> Floats:
        """Evidence grows faster than the pulls, since fewer cases are left in doubt."""
        return 1 / (self._noise(counts) / times + 1 / self._cases)

    def may_rise(self, leader: int) -> Bools:
        """A crowd on one test set has shown how good a score can be. Waiting would cost a third of the cells."""
        return super().may_rise(leader) & (not self.ends.is_crowd)

    def chance_to_miss_rare(self) -> Floats:
        """The rare rewards would all have to be among the cases left, and there is at least one."""
        with np.errstate(divide="ignore"):
            logs = np.log1p(-np.minimum(self._cells.counts / self._cases, 1))
        chances: Floats = np.exp(logs * math.ceil(constants.RARE * self._cases))
        return chances

    def pulls_to_meet_rare(self, chance: float) -> Floats:
        share = -math.expm1(math.log(chance) / math.ceil(constants.RARE * self._cases))
        lacking: Floats = np.maximum(min(math.ceil(share * self._cases), self._cells.cases) - self._cells.counts, 0)
        return lacking

    @cached
    def failure_rates(self) -> Floats:
        failed = self._failed - self._excused
        rates: Floats = failed / np.maximum(failed + self._total[PULLS], 1)
        return rates

    def _failed_alone(self, arm: int) -> Floats:
        pairs = self._paired(arm)
        rates: Floats = np.maximum(pairs.both_failed[arm] - pairs.both_failed, 0)
        return rates

    def _paired(self, arm: int) -> pairing.Pairs:
        if arm not in self._pairs:
            self._pairs[arm] = pairing.pairs(self._cells, arm, self.scale.unit)
        return self._pairs[arm]

    @cached
    def _lagging(self) -> Floats:
        """The variance that each mean has for having fewer cases than the longest."""
        pulls = self._own.pulls
        residual = moderated(pulls, self._levels.squares) * (1 / pulls - 1 / self._longest)
        lagging: Floats = residual + self._levels.variance * ~self.exact
        return lagging

    def _noise(self, pulls: Floats) -> Floats:
        return np.maximum(1 / pulls - 1 / self._cases, 0)

    def _step(self, pulls: Floats) -> Floats:
        """Give the share of the cases that so many would miss altogether with a chance of 1 / e."""
        with np.errstate(divide="ignore"):
            step: Floats = 1 / (1 - self._cases * np.log1p(-np.minimum(pulls / self._cases, 1)))
        return step
