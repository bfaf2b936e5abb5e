"""Which arm has the best mean?"""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np

from distbandit.beliefs import evidence, win
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.cached import cached
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.measures import Measures
from distbandit.questions.base import USUAL_ERROR, Question, Verdict


class Best(Question):
    """An arm within the tolerance of the best counts as right too."""

    def verdict(self, belief: Belief, offered: Bools, measures: Measures) -> Verdict:
        return _Best(self, belief, offered)

    def is_right(self, chosen: Ints, truth: Mapping[str, Belief]) -> bool:
        means = truth[REWARD].sample.means
        return bool(means.max() - means[chosen[0]] <= self.tolerance)


class _Best(Verdict):
    @cached
    def _leader(self) -> int:
        """The arm to name: one that is more likely the best than not, or else the one with the highest lower bound.

        Among many arms that are little known, some lucky one has the largest chance. So the bound is as many standard
        deviations down as the luckiest of that many would be up.
        """
        if (count := np.count_nonzero(self._known)) == 0:
            return self._break_tie(self._belief.alive.astype(float))
        if self._against_top[self._top] > 0.5 + 1e-9:
            return self._top
        means, stds = self._belief.normals
        return self._break_tie(np.where(self._known, means + NormalDist().inv_cdf(1 / count) * stds, -np.inf))

    def _break_tie(self, worth: Floats) -> int:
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
        ratios = evidence.shortfall(belief.compared(self._leader, self._margin), len(belief.alive), self._error)
        ratios = np.where(belief.heard, ratios, np.where(belief.alive, evidence.NONE, 0))
        return np.where(self._offered & self._others, ratios, 0)  # For the bound to hold, pruned arms count too.

    @property
    def seeks_best(self) -> bool:
        return True

    @cached
    def _claims_to_prove(self) -> tuple[Ints, Ints, Floats]:
        rivals, times = np.flatnonzero(self._belief.alive & self._others), self.shortfall
        if times is None:
            found = np.maximum(evidence.nats_for_doubt(self.doubt), 1 / evidence.NONE)
            times = evidence.nats_for_doubt(self._doubt_allowed) / found
        return rivals, np.full(len(rivals), self._leader), times[rivals]

    @cached
    def _exposed(self) -> Bools:
        """The arms in which one rare reward could overturn the answer: the leader's bad one, or a rival's good one."""
        belief = self._belief
        if belief.ends.known or self._is_beyond_question:
            return np.zeros(len(belief.alive), bool)
        return belief.alive & (belief.may_rise(self._leader) | ~self._others)

    @cached
    def lacking(self) -> Floats:
        if not self._exposed.any():
            return np.zeros(len(self._offered))
        return np.where(self._exposed, self._belief.pulls_to_meet_rare((self._error or USUAL_ERROR) / 2), 0)

    @property
    def assumed(self) -> list[str]:
        belief = self._belief
        at_risk = belief.alive & ~belief.exact
        if belief.ends.ceiling <= 0 and not belief.ends.is_crowd:  # A rival cannot pass 0, which is no assumption.
            at_risk &= self._exposed
        if not self.is_sure:
            at_risk &= belief.chance_to_miss_rare() > 0.05
        return [REWARD] if belief.ends.is_assumed and at_risk.any() else []

    def needs_pulls_of(self, arms: Bools) -> bool:
        if arms[self._leader] or (arms & ~self._belief.heard).any() or (self.is_sure and self.lacking[arms].any()):
            return True
        if self.confidence_needed:
            return bool(self.doubt[arms].sum() * self._looks > self._error / 2)
        return bool(arms.any() if self.shortfall is None else (self.shortfall[arms] > 1).any())

    @property
    def _unproved(self) -> Bools:
        rivals = self.doubt > self._negligible if self.shortfall is None else self.shortfall > 1
        return rivals | ~self._others | ((self.lacking > 0) & bool(self._error))

    @property
    def _looks(self) -> float:
        """A policy with a posterior of its own stops by that alone."""
        return 1.0 if self._belief.has_own_posterior else super()._looks

    @property
    def _is_beyond_question(self) -> bool:
        return bool(np.count_nonzero(self._belief.alive) < 2)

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
