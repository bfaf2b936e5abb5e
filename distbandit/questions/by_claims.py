"""The verdict on any question whose answer is a set of claims: how sure it is, and which pulls would settle it."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np

from distbandit.beliefs import constants, evidence, win
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief
from distbandit.beliefs.cached import cached
from distbandit.beliefs.evidence import Evidence
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.measures import Measures
from distbandit.questions.base import USUAL_ERROR, Question, Verdict
from distbandit.questions.claims import NO_ARM, Claims
from distbandit.questions.facts import Facts


class Words(Protocol):
    """What a question builds its sentence from."""

    @property
    def chosen(self) -> int:
        """How many arms are chosen."""

    @property
    def names(self) -> str:
        """The arms chosen, as a list in a sentence."""

    def amount(self, value: float) -> str: ...

    def gap(self, value: float) -> str: ...

    def name(self, arm: int) -> str: ...

    def sorted(self, verbs: tuple[str, str], passing: str, failing: str) -> str:
        """Say one phrase of the arms chosen and the other of the rest, after the verb for one arm or for many."""


class ByClaims(Question):
    """A question that only has to choose arms, and say what must be true for that choice to be right."""

    @abstractmethod
    def choose(self, facts: Facts) -> Ints:
        """Give the answer that the estimates suggest, among the arms that are `allowed`."""

    @abstractmethod
    def claims(self, facts: Facts, chosen: Ints) -> Iterator[Claims]:
        """List all that this answer rests on, but for the chosen arms' keeping the limits."""

    @abstractmethod
    def sentence(self, words: Words) -> str:
        """State the answer, with no capital and no full stop."""

    def reference(self, facts: Facts, chosen: Ints) -> int | None:
        """Name the arm that the answer is to be set beside, if there is one."""
        return None

    def all_claims(self, facts: Facts, chosen: Ints) -> Claims:
        keeps = [each.of(facts.only(chosen)) for each in facts.keeps()]
        return Claims.joined([*self.claims(facts, chosen), *keeps])

    def verdict(self, belief: Belief, offered: Bools, measures: Measures) -> Verdict:
        others = {name: measures.belief(name, self.scale_of(name), belief.alive) for name in self.measures}
        return _ByClaims(self, {REWARD: belief, **others}, offered)

    def is_right(self, chosen: Ints, truth: Mapping[str, Belief]) -> bool:
        return bool((self.all_claims(Facts(truth, self.limits), chosen).nats >= 0).all())


class _ByClaims(Verdict):
    _question: ByClaims

    def __init__(self, question: ByClaims, beliefs: Mapping[str, Belief], offered: Bools) -> None:
        super().__init__(question, beliefs[REWARD], offered)
        self._beliefs, self._facts = beliefs, Facts(beliefs, question.limits)

    @cached
    def chosen(self) -> Ints:
        return self._question.choose(self._facts)

    @cached
    def _claims(self) -> Claims:
        return self._question.all_claims(self._facts, self.chosen)

    @property
    def reference(self) -> int | None:
        return self._question.reference(self._facts, self.chosen)

    @cached
    def doubt(self) -> Floats:
        doubt: Floats = 1 - np.prod(1 - self._doubts, axis=0)
        return doubt

    @cached
    def _doubts(self) -> Floats:
        return self._doubts_in(self._claims)

    def _doubts_in(self, claims: Claims) -> Floats:
        """Give a row for each measure. A claim's doubt lies with its arm, or with the other if that is far less known.

        One arm's claims on one measure tend to fail together, so only the weakest of them counts.
        """
        counts = np.append(self._belief.counts, np.inf)
        holders = np.where(counts[claims.other] < counts[claims.arm] / 2, claims.other, claims.arm)
        doubts = np.zeros((len(self._beliefs), len(self._offered)))
        np.maximum.at(doubts, (claims.measure, holders), claims.doubt)
        return doubts

    @cached
    def confidence(self) -> float:
        return min(float(np.prod(1 - self.doubt)), 0.5 if self._hangs_on_failures else 1.0)

    @cached
    def win_probability(self) -> Floats:
        arms = self._facts.allowed
        return win.among(*self._belief.learned, arms) if arms.any() else np.zeros(len(arms))

    @cached
    def shortfall(self) -> Floats | None:
        if self._question.error is None:
            return None
        ratios, claims = np.zeros(len(self._offered)), self._claims
        np.maximum.at(ratios, claims.arm, evidence.shortfall(Evidence(claims.nats, claims.noise), *self._sharing))
        return ratios

    @cached
    def _looks(self) -> float:
        times = constants.LINE_LOOKS if (self._claims.other == NO_ARM).any() else 1.0
        return min(times * self._belief.looks, self._question.most_looks)

    @cached
    def _sharing(self) -> tuple[int, float]:
        """The claims that share the run's error, and that error."""
        return max(int(self._claims.ways.sum()), 1), self._error or USUAL_ERROR

    def _bar(self, claims: Claims, doubt: float) -> Floats | float:
        """Give the evidence that claims need: for a bounded error, or else to be left with this doubt."""
        if self._question.error:
            return evidence.boundary(claims.noise, *self._sharing)
        return evidence.nats_for_doubt(doubt)

    def _are_shown(self, claims: Claims) -> Bools:
        """Find the claims that need nothing more, whatever becomes of the others."""
        shown: Bools = claims.nats >= self._bar(claims, self._negligible)
        if self._error:
            shown &= ~self._lacking_in(claims).any(axis=0)
        return shown

    @cached
    def _claims_to_prove(self) -> tuple[Ints, Ints, Floats]:
        claims = self._claims
        times = self._bar(claims, self._doubt_allowed) / np.maximum(claims.nats, 1 / evidence.NONE)
        return claims.arm, claims.other, times

    def needs_pulls_of(self, arms: Bools) -> bool:
        if not self._error:
            return bool(arms.any())
        return bool(((self.pulls_needed(2.0) > self._belief.counts) | (self.lacking > 0))[arms].any())

    def _lacking_in(self, claims: Claims) -> Floats:
        """Give the pulls that each claim's arm lacks to rule out a rare value, and in a second row the other arm's.

        The arm on the better side may hide a bad one, and the arm on the worse side a good one.
        """
        lacking = np.zeros((len(self._beliefs), 2, len(self._offered) + 1))
        for place, belief in enumerate(self._beliefs.values()):
            if not belief.ends.known:
                pulls = belief.pulls_to_meet_rare(self._sharing[1] / 2)
                lacking[place, :, :-1] = pulls * belief.may_rise(int(belief.means.value.argmax())), pulls
        sides = claims.is_above.astype(int)
        return np.array([lacking[claims.measure, sides, claims.arm], lacking[claims.measure, 1 - sides, claims.other]])

    @cached
    def lacking(self) -> Floats:
        lacking, claims = np.zeros(len(self._offered) + 1), self._claims
        np.maximum.at(lacking, np.array([claims.arm, claims.other]), self._lacking_in(claims))
        return np.where(self._facts.arms, lacking[:-1], 0)

    @property
    def assumed(self) -> list[str]:
        claims, found = self._claims, []
        for place, (name, belief) in enumerate(self._beliefs.items()):
            arms = np.array([claims.arm, claims.other])[:, claims.measure == place]
            if belief.ends.is_assumed and not belief.exact[arms[arms != NO_ARM]].all():
                found.append(name)
        return found

    @property
    def rests_on_failures(self) -> bool:
        if self.is_sure or not self._belief.has_failures:
            return False
        lenient = self._question.all_claims(Facts(self._beliefs, self._question.limits, harshly=False), self.chosen)
        return self._hangs_on_failures or bool(np.prod(1 - self._doubts_in(lenient)) > self.confidence + 0.05)

    @cached
    def eligible(self) -> Floats:
        facts = self._facts
        chances = np.min([np.ones(len(facts.arms)), *(1 - each.doubt for each in facts.keeps(strictly=True))], axis=0)
        was_out = facts.only(np.array(self._question.ruled_out, int)) & facts.allowed.any()
        is_out = ~facts.allowed & (was_out | self._are_shown(facts.breaks))
        return np.where(is_out, 0, np.maximum(chances, 1 / evidence.NONE))

    @property
    def kept_limits(self) -> list[Bools]:
        return self._facts.seem_to_keep

    @property
    def _unproved(self) -> Bools:
        claims, facts = self._claims, self._facts
        is_open = ~self._are_shown(claims)
        partners = np.setdiff1d(np.intersect1d(claims.other[is_open], self.chosen), self._question.fixed_arms)
        return facts.only(claims.arm[is_open]) | facts.only(partners)
