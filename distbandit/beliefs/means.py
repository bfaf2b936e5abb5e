"""What is known of some means, or of the gaps between them. Intervals, probabilities and evidence follow from it."""

from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Floats


class Means(NamedTuple):
    """Each array has an entry for each arm, and larger is better."""

    value: Floats
    variance: Floats  # Of `value`, by the rewards that have been seen.
    rise: Floats  # How far one more reward of the best kind would lift it.
    fall: Floats  # How far one of the worst kind would lower it.
    noise: Floats  # Its variance over that of one pull: 1 / pulls if they are independent, and 0 if it is exact.
    usual: Floats  # The variance that it is shrunk by. A rate's own would punish it for being high.

    def above(self, arm: int) -> "Means":
        """Give how far each of these independent means lies above one of them."""
        return Means(
            value=self.value - self.value[arm],
            variance=self.variance + self.variance[arm],
            rise=np.maximum(self.rise, self.fall[arm]),
            fall=np.maximum(self.fall, self.rise[arm]),
            noise=self.noise + self.noise[arm],
            usual=self.usual + self.usual[arm],
        )

    def flipped(self) -> "Means":
        """Give the same means with their signs changed."""
        return self._replace(value=-self.value, rise=self.fall, fall=self.rise)

    def times(self, sizes: Floats) -> "Means":
        """Multiply each mean by its own positive number."""
        value, variance, rise, fall, noise, usual = self
        return Means(value * sizes, variance * sizes**2, rise * sizes, fall * sizes, noise, usual * sizes**2)

    def and_line(self, value: float, variance: float) -> "Means":
        """Add a last entry for a value that rests on no pulls, so that means compare with it as with an arm."""
        return Means(*map(np.append, self, (value, variance, 0, 0, 0, 0)))

    def reach(self, z: float) -> tuple[Floats, Floats]:
        """Go `z` standard errors down and up, each after one more reward on that side, as Clopper and Pearson do."""
        down, up = (step + z * np.sqrt(self.variance + step**2) for step in (self.fall, self.rise))
        return down, up
