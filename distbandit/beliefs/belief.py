"""What the rewards so far say of each arm's mean. Questions and policies read this, and it knows of neither."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import constants, evidence, win
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.cached import cached
from distbandit.beliefs.ends import Ends, ends
from distbandit.beliefs.evidence import Evidence
from distbandit.beliefs.means import Means
from distbandit.beliefs.posterior import Normals, contest, moderated, posterior
from distbandit.beliefs.sample import Sample, Scale, sample
from distbandit.beliefs.tally import PULLS, Tally


class Reading(NamedTuple):
    """What a belief needs beside the rewards."""

    scale: Scale
    alive: Bools
    failed: Ints
    posterior: Callable[[], Normals] | None = None  # A policy's own, which takes the place of the learned one.
    swing: float = constants.SWING  # How far batches are first taken to differ, under drift.


class Belief:
    """The belief about independent pulls. All of it is on the `scale`, where larger is better.

    A design whose rewards come in blocks changes `sample`, `means` and `beside`, and the rest follows from those.
    """

    looks = constants.ENDLESS_LOOKS
    """How many times a stop counts the doubt of its closest rival."""
    anchor: int | None = None
    """Where only pulls in the same batch can be compared, the arm that the others are levelled against."""
    most_endings = np.inf
    """The most ways in which a run's choices can have ended the pulls of a gap, if that is fewer than its batches."""

    def __init__(self, total: Tally, reading: Reading) -> None:
        self._total = total
        self.scale, self.alive, self._failed, self._posterior, _ = reading

    @cached
    def sample(self) -> Sample:
        """What each arm has shown, with the luck of its blocks taken out."""
        return sample(self._total, self.scale)

    @cached
    def means(self) -> Means:
        """Each arm's mean, on its own."""
        return self._fit(self.sample)

    @property
    def as_shown(self) -> Means:
        """The same for an interval. With no range, that allows only for the arm's own best reward."""
        means, ends = self.means, self.ends
        if ends.known:
            return means
        return means._replace(rise=np.maximum(ends.best - means.value, 0) / (self.sample.pulls + 1))

    def beside(self, arm: int) -> Means:
        """Give independent means whose gaps to this arm's are as sure as the real gaps (Firth's quasi-variances)."""
        return self.means

    def gaps(self, arm: int) -> Means:
        """Give how far each arm's mean lies above this one's."""
        return self.beside(arm).above(arm)

    def on_new_pulls(self) -> "Belief":
        """Give the belief about pulls that are like those made, and have no end."""
        return self

    @cached
    def heard(self) -> Bools:
        """The arms that have had a reward."""
        heard: Bools = self._total[PULLS] > 0
        return heard

    @property
    def exact(self) -> Bools:
        """The arms whose mean is known exactly."""
        return np.zeros(len(self.alive), bool)

    @cached
    def ends(self) -> Ends:
        return ends(self._total, self.scale)

    @property
    def has_own_posterior(self) -> bool:
        return self._posterior is not None

    @cached
    def learned(self) -> Normals:
        return self._with_failures(posterior(self.means, self.heard))

    @cached
    def normals(self) -> Normals:
        return self._posterior() if self._posterior else self.learned

    @cached
    def win_probability(self) -> Floats:
        """Each living arm's chance of having the largest mean under `normals` alone, which is the paper's q."""
        return win.among(*self.normals, self.alive)

    def against(self, leader: int, harshly: bool = False) -> Normals:
        """Give the normals that test an arm's lead: it may hide bad surprises, and the others good ones.

        `harshly` counts its failed pulls as the worst reward, and leaves out those of the others.
        """
        normals = self.normals if self._posterior else contest(self.beside(leader), self.heard, leader)
        if harshly:
            loss, variance = self._at_stake(leader)
            return normals[0] + loss, np.sqrt(normals[1] ** 2 + variance)
        return normals if self._posterior else self._with_failures(normals)

    def compared(self, arm: int, margin: float, above: bool = False, harshly: bool = True) -> Evidence:
        """Weigh the claim that each arm is at most `margin` above this one, or if `above`, at most that far below it.

        `harshly` counts the failed pulls of the arm that is claimed to be higher as the worst reward.
        """
        means = self.beside(arm)
        if harshly and self.has_failures:
            loss, variance = self._at_stake(arm, above)
            means = means._replace(value=means.value + loss, variance=means.variance + variance)
        if level := self.level_variance(margin, of_gap=True):
            means = means._replace(variance=means.variance + level * (np.arange(len(self.alive)) == arm))
        return evidence.below(means.flipped() if above else means, arm, margin)

    def held_to(self, value: float, above: bool = False, harshly: bool = True) -> Evidence:
        """Weigh the claim that each arm's mean is at most this value, or if `above`, at least.

        Each mean first moves half a surprise toward the line, since a line may be just one pull's worth away (Yates).
        """
        means = self.means
        means = means._replace(value=means.value + (-means.fall if above else means.rise) / 2)
        if harshly and above and self.has_failures:
            loss, variance = self._at_stake(None, above)
            means = means._replace(value=means.value + loss, variance=means.variance + variance)
        means = means.and_line(value, float(self.level_variance(value)))
        nats, noise = evidence.below(means.flipped() if above else means, len(self.alive), 0.0)
        return Evidence(nats[:-1], noise[:-1])

    def level_variance(self, values: Floats | float, of_gap: bool = False) -> Floats | float:
        """Give the variance that such means or gaps have from what moves all arms alike, which no pulls remove."""
        return 0.0

    @property
    def counts(self) -> Floats:
        """The pulls that each arm has behind it."""
        counts: Floats = self.sample.pulls * self.heard
        return counts

    def pulls_for(self, counts: Floats, times: Floats) -> Floats:
        """Give the pulls that would hold so many times the evidence of these."""
        return counts * times

    def evidence_per_pull(self, value: float, arm: int) -> Floats:
        """Give each arm's evidence a pull, in nats, against its reaching a value that `arm` may have."""
        pulls, means, squares, _ = self.sample
        rates = evidence.per_pull(pulls, means, squares, value, self.ends.ceiling)
        return np.where(self.heard, np.minimum(rates, self.ends.most_per_pull(arm)), 0)

    def may_rise(self, leader: int) -> Bools:
        """Find the arms whose best reward may lie far beyond any seen. In a crowd, only lopsided arms' may."""
        return (self.ends.lopsided(leader) | (not self.ends.is_crowd)) & (not self.ends.is_capped)

    def chance_to_miss_rare(self) -> Floats:
        """Give the chance that each arm's pulls would have missed a rare reward."""
        chances: Floats = np.exp(self._log_common * self._total[PULLS])
        return chances

    def pulls_to_meet_rare(self, chance: float) -> Floats:
        """Give the pulls that each arm lacks, for that chance to be this one."""
        lacking: Floats = np.maximum(np.ceil(np.log(chance) / self._log_common) - self._total[PULLS], 0)
        return lacking

    @property
    def _log_common(self) -> Floats:
        return np.log1p(-np.where(self.ends.skewed_up, constants.LOPSIDED, constants.RARE))

    @cached
    def has_failures(self) -> bool:
        return bool(np.count_nonzero(self._failed))

    @cached
    def failure_rates(self) -> Floats:
        """The share of each arm's pulls that failed, where the fault may be its own."""
        rates: Floats = self._failed / np.maximum(self._failed + self._total[PULLS], 1)
        return rates

    def _failed_alone(self, arm: int) -> Floats:
        """Give the share of this arm's pulls that failed where each other arm's did not."""
        return np.full(len(self.alive), self.failure_rates[arm])

    def _at_stake(self, arm: int | None, above: bool = False) -> tuple[Floats, Floats]:
        """Give how far each mean moves beside this arm's if failed pulls are of the worst kind, and the variance.

        They are this arm's failed pulls, or if the others are to be `above` it, theirs.
        """
        owner = slice(None) if above or arm is None else arm
        rates = self.failure_rates.copy() if above or arm is None else self._failed_alone(arm)
        if arm is not None:
            rates[arm] = 0
        depth = self.sample.means[owner] - self.ends.floor
        return rates * (-depth if above else depth), rates * (1 - rates) * depth**2 * self.means.noise[owner]

    def _with_failures(self, normals: Normals) -> Normals:
        """An arm's failed pulls are worth anything from the worst reward to its usual one, with equal chances.

        Leaving them out would flatter an arm that fails on hard cases.
        """
        if not self.has_failures:
            return normals
        losses = self.failure_rates * (self.sample.means - self.ends.floor) * self.heard
        return normals[0] - losses / 2, np.sqrt(normals[1] ** 2 + losses**2 / 12)

    def _fit(self, shown: Sample) -> Means:
        pulls, means, squares, spread = shown
        if spread == 0:  # Every reward has been the same. Rounding must not tell the arms apart.
            means, squares = np.full(len(means), means[0]), np.zeros(len(means))
        up, down = self.ends.rooms(means)
        variances = moderated(pulls, squares)
        usual = variances @ pulls / pulls.sum()
        return Means(means, variances / pulls, up / (pulls + 1), down / (pulls + 1), 1 / pulls, usual / pulls)
