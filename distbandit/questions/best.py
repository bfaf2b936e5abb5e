"""Which arm has the best mean?"""

from statistics import NormalDist

import numpy as np

from distbandit.beliefs import win
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.cached import cached
from distbandit.questions.base import Question, Verdict


class Best(Question):
    """An arm within the tolerance of the best counts as right too."""

    def verdict(self, belief: Belief, offered: Bools) -> Verdict:
        return _Best(self, belief, offered)


class _Best(Verdict):
    @cached
    def _leader(self) -> int:
        """The arm to name: one that is more likely the best than not, or else the one with the highest lower bound.

        Among many arms that are little known, some lucky one has the largest chance. So the bound is as many standard
        deviations down as the luckiest of that many would be up.
        """
        worth = self._among_heard
        if worth.max() <= 0.5 + 1e-9 and (count := int(self._known.sum())) > 1:
            means, stds = self._belief.normals
            worth = np.where(self._known, means + NormalDist().inv_cdf(1 / count) * stds, -np.inf)
        tied = np.flatnonzero(worth == worth.max())
        return int(tied[self._question.seed % len(tied)])

    @cached
    def chosen(self) -> Ints:
        leader, exact, means = self._leader, self._belief.exact, self._belief.sample.means
        if not exact[leader]:
            return np.array([leader])
        return np.append(leader, np.flatnonzero(exact & (means == means[leader]) & self._others))

    @cached
    def win_probability(self) -> Floats:
        return self._doubted(self._among_heard)

    @cached
    def confidence(self) -> float:
        if not (self._margin and self._known.any()):
            return min(float(self.win_probability[np.sort(self.chosen)].sum()), 1.0)
        means, stds = self._belief.normals
        lifted = np.where(self._others, means, means + self._margin)
        return float(self._doubted(win.among(lifted, stds, self._known))[self._leader])

    @cached
    def shortfall(self) -> Floats | None:
        if self._question.error is None:
            return None
        belief = self._belief
        ratios = belief.shortfall(self._leader, self._margin, self._question.error)
        ratios = np.where(belief.heard, ratios, np.where(belief.alive, 1e100, 0))
        return np.where(self._offered & self._others, ratios, 0)

    @property
    def needs_range(self) -> bool:
        return bool(self._upsets.max() > 0.05)

    def needs_pulls_of(self, arms: Bools) -> bool:
        if arms[self._leader] or (arms & ~self._belief.heard).any():
            return True
        if self.confidence_needed:
            return bool(self.win_probability[arms].sum() > (1 - self.confidence_needed) / 2)
        return bool(arms.any() if self.shortfall is None else (self.shortfall[arms] > 1).any())

    @property
    def _margin(self) -> float:
        return self._question.tolerance / abs(self._belief.scale.unit)

    @cached
    def _others(self) -> Bools:
        others: Bools = np.arange(len(self._offered)) != self._leader
        return others

    @cached
    def _known(self) -> Bools:
        return self._belief.alive & self._belief.heard

    @cached
    def _upsets(self) -> Floats:
        return np.where(self._known & self._others, self._belief.chance_of_upset(self._leader), 0)

    @cached
    def _among_heard(self) -> Floats:
        belief = self._belief
        if not self._known.any():
            return np.where(belief.alive, 1 / max(int(belief.alive.sum()), 1), 0.0)
        if belief.heard[belief.alive].all():
            return belief.win_probability
        return win.among(*belief.normals, self._known)

    def _doubted(self, chances: Floats) -> Floats:
        """Give all upsets together the likeliest one's chance, up to a half, and the unheard arms a half or more."""
        known, unheard = int(self._known.sum()), self._belief.alive & ~self._belief.heard
        if known and (upsets := self._upsets).any():
            chances = np.maximum(chances, upsets * (min(upsets.max(), 0.5) / upsets.sum()))
            chances = chances / chances.sum()
        if known and unheard.any():
            chances = chances + unheard / min(known, int(unheard.sum()))
            chances = chances / chances.sum()
        return chances
