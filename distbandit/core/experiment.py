"""A bandit to drive from Python, with no Ray and no files."""

import logging
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.measured import REWARD
from distbandit.core import drawing
from distbandit.core.arm_results import arm_results
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch
from distbandit.core.diagnostics import DRIFTS, straying
from distbandit.core.prepared import PreparedJob, prepare
from distbandit.core.record import Record
from distbandit.core.roster import Roster
from distbandit.core.standings import chosen, standings
from distbandit.core.tallying import GUESSED_SPREAD, add
from distbandit.errors import InputError
from distbandit.policies.base import Policy
from distbandit.spec.arms import ArmFinder, arm_names

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("distbandit")
DRIFT_CHECKS = 50  # Drift is looked for after each of this many batches, and from then on at this interval.


class Experiment:
    """Ask for a batch, make its pulls in any way you like, and tell the rewards.

    The arguments are those of a job file. With a `batch_size`, `drift` has the default of a run by hand.
    """

    def __init__(
        self,
        arms: Iterable[object],
        *,
        horizon: int | None = None,
        policy: str | Mapping[str, Any] | Policy,
        batches: int | None = None,
        seed: int | None = None,
        reward: Mapping[str, Any] | None = None,
        stop_at: float | Mapping[str, float] | None = None,
        batch_size: int | Iterable[int] | None = None,
        drift: bool | None = None,
        control: object = None,
        min_share: float | Mapping[Any, float] | None = None,
        find: str | Mapping[str, Any] | None = None,
        require: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        keys: dict[str, Any] = {
            "horizon": horizon,
            "policy": policy,
            "batches": batches,
            "seed": seed,
            "stop_at": stop_at,
        }
        keys |= {"batch_size": batch_size, "drift": drift, "min_share": min_share, "reward": reward or {}}
        keys |= {"find": find, "require": require}
        prepared = prepare({"arms": arms, "control": None if control is None else str(control), **keys})
        self.seed = prepared.seed
        self._drawn: dict[int, Ints] = {}
        self._asked: Ints | None = None
        self._size: int | None = None
        self._warned = False
        self._guessed: set[str] = set()
        self._adopt(prepared.by_hand(drift=prepared.expects_drift and batch_size is not None), {})

    def _adopt(self, prepared: PreparedJob, batches: Mapping[int, Batch]) -> None:
        """Play the batches again under this job."""
        record = Record(prepared, {number: batch.widened(len(prepared.arms)) for number, batch in batches.items()})
        if not record.bandit.alive.any():
            raise InputError("no arm would be left in play.")
        self._record = record
        self.arms, self._find = prepared.arms, ArmFinder(prepared.arms)
        record.ask(self._size)

    @property
    def _prepared(self) -> PreparedJob:
        return self._record.prepared

    @property
    def _bandit(self) -> Bandit:
        return self._record.bandit

    @property
    def done(self) -> bool:
        """Whether the pulls or the batches are spent, or `stop_at` is reached."""
        return self._record.open is None

    @property
    def ended_by(self) -> str | None:
        """`stop_at` if that was reached, `horizon` if the pulls or the batches ran out first, and None until then.

        It is `require` if every arm was shown to break a limit.
        """
        return self._bandit.ended_by if self.done else None

    @property
    def win_probabilities(self) -> dict[str, float]:
        """Each arm's chance of being the best. A dropped arm's is 0."""
        return dict(zip(self.arms, self._bandit.verdict.win_probability.tolist(), strict=True))

    @property
    def chosen(self) -> list[str]:
        """The arms that answer the question as things stand."""
        return [self.arms[arm] for arm in chosen(self._bandit)]

    @property
    def best_arm(self) -> str | None:
        """The first arm chosen, which by default is the one with the best evidence for it, once any reward is told."""
        return next(iter(self.chosen), None)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each arm, with the columns of `arms.parquet`."""
        import pandas as pd

        table = pd.DataFrame(standings(self._prepared, self._bandit, self._record.totals))
        return table.astype({"pruned_in_batch": "Int64"})

    def ask(self, size: int | None = None) -> dict[str, int]:
        """Give the pulls of each arm that has any in the next batch. It is the same until `tell`, or a new `size`."""
        if size is not None:
            planned = self._bandit.plan(size)
            self._record.opened, self._size = [planned] if planned else [], size
        if (batch := self._record.open) is None:
            self._asked = None
            return {}
        self._asked = batch.asked
        return {arm: count for arm, count in zip(self.arms, batch.asked.tolist(), strict=True) if count}

    def assign(self, recipients: Iterable[Any], *, skip_drawn: bool = False) -> dict[Any, str]:
        """Draw the next batch's recipients at random, and give each one's arm. With a `batch_size`, all are taken."""
        if isinstance(recipients, str) or hasattr(recipients, "columns"):
            raise InputError("assign takes a list of recipients, or one column of a table.")
        people, batch = list(dict.fromkeys(recipients)), self._bandit.batch
        marks = drawing.marks(self.seed, people)
        if skip_drawn:
            earlier = [drawn for number, drawn in self._drawn.items() if number < batch]
            fresh = drawing.not_drawn(marks, np.concatenate([marks[:0], *earlier]))
            people, marks = [people[place] for place in fresh], marks[fresh]
        if not (people and self.ask(len(people) if self._prepared.job.batch_size else None) and self._record.open):
            return {}
        places, arms = drawing.draw(self.seed, batch, self._record.open.asked, len(people))
        self._drawn[batch] = marks[places]
        return {people[place]: self.arms[arm] for place, arm in zip(places, arms, strict=True)}

    def add_arm(self, arm: object) -> None:
        """Add an arm, which has an even share of the next batch, or bring back one that `drop_arm` took."""
        (name,) = arm_names([arm])
        if name in self.arms and name not in self._prepared.dropped:
            raise InputError(f'there is an arm "{name}" already.')
        self._change({name: {}}, {arm: batch for arm, batch in self._prepared.dropped.items() if arm != name})

    def drop_arm(self, arm: object) -> None:
        """Give an arm no more pulls, and do not name it. Its results stay in `table`."""
        name = self.arms[self._find(str(arm))]
        if name == self._prepared.job.control:
            raise InputError(f'"{name}" is the control, so it cannot be dropped.')
        if self.arms.index(name) in self._bandit.question.fixed_arms:
            raise InputError(f'"{name}" is the arm that `find` compares with, so it cannot be dropped.')
        if not set(self.arms) - {name, *self._prepared.dropped}:
            raise InputError("no arm would be left in play.")
        self._change({}, {name: self._bandit.batch} | self._prepared.dropped)

    def _change(self, added: dict[str, Any], dropped: dict[str, int]) -> None:
        arms = self._prepared.job.arms or {}
        roster = Roster(self._bandit.batch, arms | added | arms, dropped, aliases={}, cases=[], added_at=[])
        self._adopt(self._prepared.following(roster), self._record.batches)

    def tell(self, results: Mapping[Any, Any]) -> None:
        """Close the batch. All of `results` is recorded, or none.

        An arm's value is its rewards, or a dict of `pulls`, `reward_sum` and optionally `reward_std` and `metrics`,
        which maps measures to their sums. A reward may be a dict too, with a `reward` and other measures.
        There may be more or fewer pulls than were asked for.
        """
        if (batch := self._record.open) is None:
            raise InputError("the experiment is done, so there is no batch to tell.")
        if not isinstance(results, Mapping):
            raise InputError(f"tell takes a dict from arms to their rewards, not {type(results).__name__}.")
        told = tally.empty(len(self.arms))
        tallies = {REWARD: told}
        guessed: set[str] = set()
        for name, value in results.items():
            arm = self._find(str(name))
            try:
                for measure, column in arm_results(value, self._bandit, guessed).items():
                    add(tallies.setdefault(measure, tally.empty(len(self.arms))), arm, column)
            except InputError as error:
                raise InputError(f'arm "{name}": {error}') from None
        if not told[tally.PULLS].any():
            raise InputError("there are no rewards to tell.")
        asked = batch.asked if self._asked is None else np.pad(self._asked, (0, len(self.arms) - len(self._asked)))
        batch.take(tallies)
        self._asked, self._size = None, None
        for measure in (guessed - self._guessed) & set(self._bandit.question.measures):
            log.warning(GUESSED_SPREAD + " Tell each pull's value, for a more reliable answer.", measure)
        self._guessed |= guessed
        self._record.close(batch)
        self._record.ask()
        if warning := straying(self.arms, asked, told[tally.PULLS]):
            log.warning("%s", warning)
        is_due = self._bandit.batch < DRIFT_CHECKS or self._bandit.batch % DRIFT_CHECKS == 0
        if is_due and not self._warned and self._record.misses_drift:
            self._warned = True
            log.warning("%s", DRIFTS)
