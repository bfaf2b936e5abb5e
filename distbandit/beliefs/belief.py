"""What the rewards so far say of each arm's mean. Questions and policies read this, and it knows of neither."""

from collections.abc import Callable

import numpy as np

from distbandit.beliefs import evidence, win
from distbandit.beliefs.arrays import Bools, Floats
from distbandit.beliefs.cached import cached
from distbandit.beliefs.intervals import Estimates, estimates
from distbandit.beliefs.posterior import learned_posterior, learned_prior
from distbandit.beliefs.sample import Scale, sample
from distbandit.beliefs.tally import PULLS, Tally
from distbandit.beliefs.unseen import RARE, Unseen, unseen

Normals = tuple[Floats, Floats]  # Each arm's mean, and its standard deviation.
Posterior = Callable[[], Normals]


class Belief:
    """Estimates are in the user's units. All else is on the `scale`, where larger is better.

    Where rewards come in blocks, arms are compared by a `levelled` tally, from which the blocks' effects are taken.
    """

    def __init__(
        self, total: Tally, scale: Scale, alive: Bools, posterior: Posterior | None, levelled: Tally | None = None
    ) -> None:
        self.scale, self.alive, self._posterior = scale, alive, posterior
        self._total, self._levelled = total, total if levelled is None else levelled
        self.sample = sample(self._levelled, scale)

    def estimates(self, control: int | None = None) -> Estimates:
        """Give each arm's mean and its interval: on its own, or for setting it beside a `control`."""
        return estimates(self._total, self.scale.bounds)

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
    def unseen(self) -> Unseen:
        return unseen(self._total, self.scale)

    @cached
    def learned(self) -> Normals:
        width = self.unseen.ceiling - self.unseen.floor
        return learned_posterior(self.sample, learned_prior(self.sample, self.heard), width)

    @cached
    def normals(self) -> Normals:
        return self._posterior() if self._posterior else self.learned

    @cached
    def win_probability(self) -> Floats:
        """Each living arm's chance of having the largest mean under `normals` alone, which is the paper's q."""
        return win.among(*self.normals, self.alive)

    def shortfall(self, arm: int, margin: float, error: float) -> Floats:
        """Give how many times its evidence each arm needs, to rule out that it is above `arm` by the margin."""
        return evidence.shortfall(self.sample, self.unseen, arm, margin, error)

    def evidence_per_pull(self, value: float, arm: int) -> Floats:
        """Give each arm's evidence a pull, in nats, against its reaching a value that `arm` may have."""
        pulls, means, squares, _ = self.sample
        rates = evidence.per_pull(pulls, means, squares, value, self.unseen.ceiling)
        return np.where(self.heard, np.minimum(rates, self.unseen.most_per_pull(self.unseen.may_rise(arm))), 0)

    def chance_of_upset(self, arm: int) -> Floats:
        """Give the chance that a rare reward which would put each arm ahead of `arm` has not come yet."""
        if self._posterior or self.unseen.known:  # A range is in the posterior.
            return np.zeros(len(self.alive))
        missed = self._missed()
        rises = np.where(self.unseen.may_rise(arm), missed, 0)
        return np.maximum(rises, missed[arm]) if self.unseen.piled_high[arm] else rises

    def _missed(self) -> Floats:
        """Give the chance that each arm's pulls would have missed a rare reward."""
        return np.exp(-RARE * self.sample.pulls)
