"""Every measure has a design and a belief of its own, of the same kind as the reward's."""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from distbandit.beliefs import constants
from distbandit.beliefs.arrays import Bools, Floats, Ints
from distbandit.beliefs.belief import Belief, Reading
from distbandit.beliefs.design import Design
from distbandit.beliefs.ends import is_binary
from distbandit.beliefs.measured import COST, SECONDS, Measured, Share
from distbandit.beliefs.relative import RelativeBelief
from distbandit.beliefs.sample import Scale
from distbandit.beliefs.tally import LOW, PULLS


class Measures(NamedTuple):
    """A design for each measure that has been reported. Each began as a copy of the `blank` one."""

    blank: Design
    designs: Mapping[str, Design]

    def plus(self, batch: Mapping[str, Measured], asked: Ints) -> "Measures":
        designs = dict(self.designs)
        for name, (part, pulls) in batch.items():
            designs[name] = design = copy.copy(designs.get(name, self.blank))
            design.add(part, asked)
            if pulls:
                design.add_pulls(pulls)
        return Measures(self.blank, designs)

    def expecting(self, pending: Ints) -> "Measures":
        designs = {name: copy.copy(design) for name, design in self.designs.items()}
        for design in designs.values():
            design.expect(pending)
        return Measures(self.blank, designs)

    def reports(self, name: str) -> Floats:
        """Count each arm's pulls that have reported a measure."""
        counts: Floats = self.designs.get(name, self.blank).tally[PULLS]
        return counts

    def belief(self, name: str, scale: Scale, alive: Bools) -> Belief:
        """Amounts, such as costs and times, differ from arm to arm by factors. Rates and signed values do not."""
        design = self.designs.get(name, self.blank)
        swing = constants.SHARE_SWING if Share.is_named(name) else constants.SWING
        reading = Reading(scale, alive, np.zeros(len(alive), np.int64), swing=swing)
        if design.tally[LOW].min() < 0 or (name not in (COST, SECONDS) and is_binary(design.tally)):
            return design.belief(reading)
        return RelativeBelief(design, reading)
