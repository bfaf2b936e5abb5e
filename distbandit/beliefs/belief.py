"""The one place where what was recorded becomes an answer."""

from collections.abc import Callable
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import evidence, win
from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.intervals import Estimates, estimates
from distbandit.beliefs.posterior import learned_posterior, learned_prior
from distbandit.beliefs.sample import Scale, sample
from distbandit.beliefs.tally import PULLS, Tally
from distbandit.beliefs.unseen import RARE, Unseen, unseen

Normals = tuple[Floats, Floats]  # Each arm's mean, and its standard deviation.


class Claim(NamedTuple):
    """That the leader is within `tolerance` of the best: with this `probability`, or with at most this `error`."""

    tolerance: float = 0.0
    probability: float | None = None
    error: float | None = None


class Terms(NamedTuple):
    """What a belief is given beside the rewards."""

    scale: Scale
    alive: Bools
    offered: Bools  # The arms that the job still has. A claim is about these, those that the policy dropped too.
    own: Callable[[], Normals] | None  # A policy's posterior, which takes the place of the learned one.
    claim: Claim
    lot: int  # Settles ties.


class Belief:
    """What a tally says of the arms that are alive. The policy, the stop and the results all read this.

    Where rewards come in blocks, arms are compared by a `levelled` tally.
    """

    def __init__(self, total: Tally, terms: Terms, levelled: Tally | None = None) -> None:
        self._scale, self.alive, self._offered, self._own, self.claim, self._lot = terms
        self._total, self._levelled = total, total if levelled is None else levelled
        self.sample = sample(self._levelled, self._scale)
        self.heard: Bools = total[PULLS] > 0

    def estimates(self, control: int | None = None) -> Estimates:
        """Give each arm's mean and its interval: on its own, or for setting it beside a `control`."""
        return estimates(self._total, self._scale.bounds)

    @cached_property
    def unseen(self) -> Unseen:
        return unseen(self._total, self._scale)

    @cached_property
    def learned(self) -> Normals:
        width = self.unseen.ceiling - self.unseen.floor
        return learned_posterior(self.sample, learned_prior(self.sample, self.heard), width)

    @cached_property
    def normals(self) -> Normals:
        return self._own() if self._own else self.learned

    @cached_property
    def chances(self) -> Floats:
        """Each living arm's chance of being the best under `normals` alone, which is the paper's q."""
        return win.among(*self.normals, self.alive)

    @cached_property
    def leader(self) -> int:
        """The arm to name: one that is more likely the best than not, or else the one with the highest lower bound.

        Among many arms that are little known, some lucky one has the largest chance. So the bound is as many standard
        deviations down as the luckiest of that many would be up.
        """
        worth = self._among_heard
        if worth.max() <= 0.5 + 1e-9 and (count := int(self._known.sum())) > 1:
            means, stds = self.normals
            worth = np.where(self._known, means + NormalDist().inv_cdf(1 / count) * stds, -np.inf)
        tied = np.flatnonzero(worth == worth.max())
        return int(tied[self._lot % len(tied)])

    @cached_property
    def tied(self) -> Bools:
        """The leader, and the arms whose mean is known to be exactly the same."""
        tied: Bools = np.arange(len(self.alive)) == self.leader
        return tied

    @cached_property
    def win_probability(self) -> Floats:
        """The chances to report, which leave room for what has not been seen."""
        return self._doubted(self._among_heard)

    @cached_property
    def confidence(self) -> float:
        """The probability that the leader is the best, or within the claim's tolerance of it."""
        if not (self.claim.tolerance and self._known.any()):
            return min(float(self.win_probability[self.tied].sum()), 1.0)
        means, stds = self.normals
        lifted = means + (np.arange(len(means)) == self.leader) * self._tolerance
        return float(self._doubted(win.among(lifted, stds, self._known))[self.leader])

    @cached_property
    def shortfall(self) -> Floats:
        """How many times its evidence each arm needs to be ruled out within the claim's error."""
        assert self.claim.error
        ratios = self._shortfall(self.claim.error)
        ratios[~self.heard], ratios[self.leader] = np.where(self.alive, 1e100, 0)[~self.heard], 0
        return ratios * self._offered

    @property
    def is_sure(self) -> bool:
        """Whether the claim holds. None does while a living arm has not been heard from."""
        if not ((self.claim.error or self.claim.probability) and self.alive.any() and self.heard[self.alive].all()):
            return False
        return self.confidence >= self.claim.probability if self.claim.probability else bool(self.shortfall.max() <= 1)

    @property
    def is_exhausted(self) -> bool:
        """Whether more pulls could not settle the claim, because only arms with no case left stand in its way."""
        return False

    @cached_property
    def suspect(self) -> Floats:
        """The chance that a rare reward which would put an arm ahead of the leader has not come yet."""
        if self._own or self.unseen.known:  # A range is in the posterior.
            return np.zeros(len(self.alive))
        missed, leader = self._missed(), self.leader
        chances = np.maximum(missed * self.unseen.may_rise(leader), missed[leader] * self.unseen.piled_high[leader])
        return np.where(self._known & (np.arange(len(chances)) != leader), chances, 0)

    def _missed(self) -> Floats:
        """Give the chance that each arm's pulls would have missed a rare reward."""
        return np.exp(-RARE * self.sample.pulls)

    def _shortfall(self, error: float) -> Floats:
        return evidence.shortfall(self.sample, self.unseen, self.leader, self._tolerance, error)

    @property
    def _tolerance(self) -> float:
        return self.claim.tolerance / abs(self._scale.unit)

    @cached_property
    def _known(self) -> Bools:
        return self.alive & self.heard

    @cached_property
    def _among_heard(self) -> Floats:
        if not self._known.any():
            return np.where(self.alive, 1 / max(int(self.alive.sum()), 1), 0.0)
        return self.chances if np.array_equal(self._known, self.alive) else win.among(*self.normals, self._known)

    def _doubted(self, chances: Floats) -> Floats:
        """Give the suspects together the likeliest one's chance, up to a half, and the unheard arms a half or more."""
        known, unheard = int(self._known.sum()), self.alive & ~self.heard
        if known and self.suspect.any():
            chances = np.maximum(chances, self.suspect * (min(self.suspect.max(), 0.5) / self.suspect.sum()))
            chances = chances / chances.sum()
        if known and unheard.any():
            chances = chances + unheard / min(known, int(unheard.sum()))
            chances = chances / chances.sum()
        return chances
