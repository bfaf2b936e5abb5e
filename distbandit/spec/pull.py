"""What an oracle is given."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distbandit.policies import streams
from distbandit.spec.params import description
from distbandit.spec.quota import Quota, quotas


@dataclass(slots=True)
class Pull:
    """One trial of one arm. Every field is the same on each retry and after a resume."""

    arm: str
    params: dict[str, Any]
    index: int
    case: dict[str, Any] | None = None
    _number: int = 0  # The arm's place in the job.
    _seed: int = 0
    _run: str = "trial"
    _rng: np.random.Generator | None = None
    _kept: dict[str, Any] | None = None  # From earlier attempts. It is in no answer unless the oracle asks for it.
    _so_far: dict[str, Any] | None = None
    _quotas: list[Quota] | None = None
    _stream: int | None = None  # On a test set, it takes the place of the index in all that is random.

    @property
    def id(self) -> str:
        """An idempotency key: unique to the run and the pull."""
        return f"{self._run}-{self._number}-{self.index}"

    @property
    def seed(self) -> int:
        """A seed of 31 bits, which any library takes. No two pulls of an arm share one."""
        mixed = streams.key(self._seed, "seeds", self.arm) + self._stream_number
        for multiplier in (0x45D9F3B, 0x2C1B3C6D):  # Each step maps 31 bits one to one.
            mixed = mixed * multiplier % 2**31
            mixed ^= mixed >> 15
        return mixed

    @property
    def rng(self) -> np.random.Generator:
        """The pull's own random stream."""
        if self._rng is None:
            self._rng = streams.stream(self._seed, "pull", self.arm, self._stream_number)
        return self._rng

    @property
    def _stream_number(self) -> int:
        return self.index if self._stream is None else self._stream

    @property
    def so_far(self) -> dict[str, Any]:
        """Where a call may put a `cost`, an `output` and metrics as it goes, so that they outlive its failure.

        They are part of its answer. If it fails, the cost is counted, and the next attempt finds the rest here,
        after a resume too.
        """
        if self._so_far is None:
            self._so_far = self._kept or {}
        return self._so_far

    def pace_by(self, headers: Mapping[str, str], tokens: float | None = None) -> None:
        """Pass on a reply's `x-ratelimit-*` headers, and the tokens that it took, to pace this pull's group."""
        self._quotas = quotas(headers, tokens)

    def as_dict(self) -> dict[str, Any]:
        """Give the pull as the JSON object that the http and command workers send."""
        pull = {
            "id": self.id,
            "arm": self.arm,
            "params": description(self.params),
            "index": self.index,
            "seed": self.seed,
        }
        return pull if self.case is None else pull | {"case": self.case}

    def __repr__(self) -> str:
        case = "" if self.case is None else f", case={self.case!r}"
        return f"Pull(arm={self.arm!r}, params={self.params!r}, index={self.index}{case})"
