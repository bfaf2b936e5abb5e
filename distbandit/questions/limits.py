"""A limit that an arm has to keep, or it is never chosen."""

import math
from typing import NamedTuple

from distbandit.beliefs.measured import Share


class Limit(NamedTuple):
    """A measure's mean has to lie between two ends, or with a `share`, that share of its values."""

    measure: str
    low: float = -math.inf
    high: float = math.inf
    share: float | None = None
    tolerance: float = 0.0  # The error that does not matter: in the mean, or in the share.

    @property
    def counted(self) -> Share | None:
        """The measure whose mean the share is."""
        return None if self.share is None else Share(self.measure, self.low, self.high)

    @property
    def on_mean(self) -> "Limit":
        """The same limit, as one on a mean."""
        if self.counted is None or self.share is None:
            return self
        return Limit(self.counted.name, low=self.share, tolerance=self.tolerance)
