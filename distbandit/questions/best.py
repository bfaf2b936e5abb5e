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
        if (count := np.count_nonzero(self._known)) == 0:
            return self._by_lot(self._belief.alive.astype(float))
        if self._against_top[self._top] > 0.5 + 1e-9:
            return self._top
        means, stds = self._belief.normals
        return self._by_lot(np.where(self._known, means + NormalDist().inv_cdf(1 / count) * stds, -np.inf))

    def _by_lot(self, worth: Floats) -> int:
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
        return self._with_upsets(self._chances)

    @cached
    def confidence(self) -> float:
        confidence = float(self._with_upsets(self._tested)[np.sort(self.chosen)].sum())
        return min(confidence, 0.5 if self._hangs_on_failures else 1.0)

    @cached
    def doubt(self) -> Floats:
        doubt = self._tested.copy()
        doubt[self.chosen] = 0
        return doubt

    @cached
    def shortfall(self) -> Floats | None:
        if self._question.error is None:
            return None
        belief = self._belief
        ratios = belief.shortfall(self._leader, self._margin, self._question.error)
        ratios = np.where(belief.heard, ratios, np.where(belief.alive, 1e100, 0))
        return np.where(self._offered & self._others, ratios, 0)

    @cached
    def _exposed(self) -> Bools:
        belief = self._belief
        if belief.ends.known or np.count_nonzero(belief.alive) < 2:
            return np.zeros(len(belief.alive), bool)
        return belief.alive & (belief.may_rise(self._leader) | ~self._others)

    @property
    def rests_on_failures(self) -> bool:
        if self.is_sure or not (self._belief.has_failures and self._known.any()):
            return False
        return self._hangs_on_failures or bool(
            self._within_margin(harshly=False)[self._leader] > self._tested[self._leader] + 0.05
        )

    @cached
    def _tested(self) -> Floats:
        """The chances that the confidence is read from."""
        if self._known.any() and (self._margin or self._belief.has_failures):
            return self._within_margin(harshly=True)
        return self._chances

    @cached
    def _chances(self) -> Floats:
        alive = self._belief.alive
        if not self._known.any():
            return np.where(alive, 1 / max(int(alive.sum()), 1), 0.0)
        return self._with_unheard(self._against_top if self._leader == self._top else self._against(self._leader))

    def _within_margin(self, harshly: bool) -> Floats:
        means, stds = self._belief.against(self._leader, harshly)
        return self._with_unheard(win.among(np.where(self._others, means, means + self._margin), stds, self._known))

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
    def _top(self) -> int:
        return int(np.where(self._known, self._belief.normals[0], -np.inf).argmax())

    @cached
    def _against_top(self) -> Floats:
        return self._against(self._top)

    def _against(self, arm: int) -> Floats:
        """Give the win probabilities among the arms that have been heard, when this arm's lead is tested."""
        chances, (means, stds) = win.among(*self._belief.against(arm), self._known), self._belief.normals
        alike = self._known & (means == means[arm]) & (stds == stds[arm])
        chances[alike] = chances[alike].mean()
        return chances

    def _with_unheard(self, chances: Floats) -> Floats:
        """Give the arms that have not been heard a half or more."""
        if (unheard := self._belief.alive & ~self._belief.heard).any():
            chances = chances + unheard / min(int(self._known.sum()), int(unheard.sum()))
            chances = chances / chances.sum()
        return chances

    def _with_upsets(self, chances: Floats) -> Floats:
        """Arms that look as if they hide a rare reward share the chance that one was missed, up to a half."""
        belief, leader = self._belief, self._leader
        if belief.ends.known or not self._known.any():
            return chances
        missed = belief.chance_to_miss_rare()
        upsets = np.where(self._exposed & belief.ends.lopsided(leader), missed, 0)
        if belief.sample.squares[leader] == 0:
            upsets = np.maximum(upsets, missed[leader])
        if not (upsets := upsets * (self._known & self._others)).any():
            return chances
        raised: Floats = np.maximum(chances, upsets * (min(upsets.max(), 0.5) / upsets.sum()))
        raised /= raised.sum()
        return raised
