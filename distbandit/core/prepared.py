"""A job made ready to run: its data loaded, its seed fixed and everything checked that can be."""

import copy
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distbandit import limits
from distbandit.beliefs.arrays import Floats, Ints
from distbandit.beliefs.design import Design
from distbandit.beliefs.measured import COST
from distbandit.beliefs.tally import PULLS
from distbandit.core.answerable import check_simulated
from distbandit.core.bandit import Bandit
from distbandit.core.batch import Batch
from distbandit.core.keys import Keys, RecordedKeys
from distbandit.core.known import Known
from distbandit.core.roster import Roster
from distbandit.errors import InputError, KeyedError
from distbandit.policies.btsv import BTSV
from distbandit.policies.top_two import TopTwo
from distbandit.policies.uniform import Uniform
from distbandit.questions.base import Question
from distbandit.reading.blocks import parse
from distbandit.reading.document import Document
from distbandit.spec.cases import Cases
from distbandit.spec.groups import Group, groups
from distbandit.spec.instance import Instance
from distbandit.spec.job import NO_HORIZON, Job, JobSource, read_job
from distbandit.spec.order import Order
from distbandit.spec.reuse import Reusing
from distbandit.spec.rules import draw_seed
from distbandit.spec.secrets import Secrets
from distbandit.spec.simulated.recorded import Playback, Recorded
from distbandit.spec.worker import Oracle, Simulator


@dataclass(frozen=True)
class PreparedJob:
    """A job with its arms. It has an `instance` if they are simulated, an `oracle` if they are real."""

    job: Job
    seed: int
    arms: list[str]
    labels: list[str]
    instance: Instance | None
    oracle: Oracle | None
    source: Path | None
    roster: Roster | None = None
    known: Known | None = None
    has_drawn_seed: bool = False

    @property
    def dropped(self) -> dict[str, int]:
        return self.roster.dropped if self.roster else {}

    @property
    def cases(self) -> Cases | None:
        return self.instance.cases if self.instance else self.job.cases

    @property
    def most_pulls(self) -> int | None:
        """The horizon, cut to a test set's cells and the batches' sizes. A budget alone gives a real oracle none."""
        job = self.job
        is_bounded = job.horizon or self.cases or self.instance or (job.batch_size and job.most_batches())
        return self.bandit().sizes.ahead(0, 0)[0] if is_bounded else None

    @property
    def has_pulls(self) -> bool:
        """Whether a run makes its pulls one by one, and keeps a row for each."""
        return bool(self.oracle or self.cases)

    @property
    def is_priced(self) -> bool:
        """Whether pulls say what they cost. If not, each costs 1 of a budget."""
        return self.oracle is not None or (self.instance is not None and COST in self.instance.source.measures)

    def playback(self) -> Playback | None:
        return self.instance.playback(self.seed) if self.instance else None

    @property
    def is_timed(self) -> bool:
        return self.oracle is not None and self.oracle.is_timed()

    @property
    def calls_a_service(self) -> bool:
        return self.oracle is not None and self.oracle.calls_a_service

    @property
    def outlives_failures(self) -> bool:
        """Whether the run goes on after a pull has failed for good."""
        return self.job.execution.on_error == "skip" or self.job.reward.if_failed is not None

    @property
    def timeout(self) -> float | None:
        return self.job.execution.timeout or (limits.SERVICE_SECONDS if self.calls_a_service else None)

    def groups(self) -> list[Group]:
        """Sort a real oracle's arms by the job's `group_by`, or else as the worker does."""
        if not self.oracle:
            return []
        return groups(self.job.execution, self.job.arms or {}, self.oracle, self.dropped, self.secrets)

    @cached_property
    def secrets(self) -> Secrets:
        """Those that were typed into the job, for messages and outputs to be kept clear of."""
        written = self.job.model_dump(mode="json", include={"worker", "arms"})
        found = Secrets(written, self.oracle.secrets() if self.oracle else ())
        found.hide_job(written)  # It notes the values as it hides them.
        return found

    def rows_of(self, indexes: ArrayLike) -> Ints:
        """Give the row of the case that goes with each of these pulls, which is the same for every arm."""
        return self.order.at(indexes)[0]

    def cells(self, indexes: Ints) -> tuple[Ints, Ints]:
        """Give the same, and which repeat each pull is. With no cases, all are repeats of row 0."""
        return self.order.at(indexes) if self.cases else (np.zeros_like(indexes), indexes)

    @cached_property
    def order(self) -> Order:
        assert self.cases
        return self.cases.order(self.seed)

    def streams(self, indexes: ArrayLike) -> Ints:
        """Number the random streams of a test set's pulls."""
        assert self.cases
        rows, repeats = self.order.at(indexes)
        return np.asarray(indexes) if self.cases.seeds_by_index else self._first_streams[rows] + repeats

    @cached_property
    def _first_streams(self) -> Ints:
        return self.order.streams()

    @cached_property
    def keys(self) -> Keys:
        """They hold the oracle's code as it is when they are first asked for."""
        if self.oracle:
            return Keys(self.oracle.describe_calls(), self.job.arms or {}, self.cases, self.seed)
        source = self.instance.source if self.instance else None
        assert isinstance(source, Recorded)
        return RecordedKeys(self.arms, source.cases, [source.matrix, *source.measures.values()])

    def only_scores(self, path: tuple[str, ...]) -> bool:
        """Whether the key at this path in the job is an option or a param that only scores or prices an answer."""
        name = path[1:2] if path[0] == "worker" else path[2:3] if path[0] == "arms" else ()
        return bool(self.oracle and name and name[0] in self.keys.calls.scoring_options)

    def with_seed(self, seed: int) -> "PreparedJob":
        return replace(self, seed=seed, job=self.job.model_copy(update={"seed": seed}))

    def with_cases(self, cases: Cases) -> "PreparedJob":
        if self.instance:
            gone = {arm: float(self.instance.means[self.arms.index(arm)]) for arm in self.dropped}
            return replace(self, instance=self.instance.arranged(self.arms, gone, cases))
        return replace(self, job=self.job.model_copy(update={"cases": cases}))

    def knowing(self, known: Known) -> "PreparedJob":
        other = copy.copy(self)  # This keeps what is cached.
        other.__dict__["known"] = known
        return other

    def bandit(self, design: Design | None = None, question: Question | None = None) -> Bandit:
        return Bandit(
            self.job,
            self.arms,
            self.seed,
            cases=self.cases,
            priced=self.is_priced,
            roster=self.roster,
            design=design,
            question=question,
            known=self.known,
        )

    def regret(self, batch: Batch) -> Floats:
        """Give what each arm's pulls in a batch have lost, or NaN where the true means are not known."""
        if not self.instance:
            return np.full(len(self.arms), np.nan)
        lost: Floats = batch.tally[PULLS] * self.instance.gaps(self.job.reward.goal)
        return lost * self.instance.source.factor(self.seed, batch.number)

    def by_hand(self, drift: bool) -> "PreparedJob":
        """Do without the worker, and settle `drift` if the job does not."""
        if self.cases or self.job.budget:
            raise InputError(
                "a run by hand takes no cases and no `budget`, since you make the pulls. Give a `horizon`."
            )
        labels = {arm: {"label": label} for arm, label in zip(self.arms, self.labels, strict=True)}
        keys = {
            "worker": None,
            "arms": self.job.arms or labels,
            "drift": drift if self.job.drift is None else self.job.drift,
        }
        return replace(self, job=self.job.model_copy(update=keys), instance=None, oracle=None)

    @property
    def expects_drift(self) -> bool:
        """Whether the policy is one for which runs by hand have `drift` by default."""
        return isinstance(self.job.policy.rule, BTSV | TopTwo | Uniform)

    def following(self, roster: Roster) -> "PreparedJob":
        """Keep the arms that the job has dropped, and the order in which arms and cases came."""
        job, arms, named = self.job, list(roster.arms), roster.aliases.get
        cases = self.cases.arranged(roster.cases, roster.added_at) if self.cases else None
        keys: dict[str, Any] = {"control": named(job.control, job.control) if job.control else None}
        if job.find and (baseline := job.find.no_worse_than):
            keys["find"] = job.find.model_copy(update={"no_worse_than": named(baseline, baseline)})
        if isinstance(job.min_share, dict):
            keys["min_share"] = {named(arm, arm): share for arm, share in job.min_share.items()}
        if self.instance:
            instance = self.instance.arranged(arms, {arm: roster.arms[arm]["mean"] for arm in roster.dropped}, cases)
            labels = instance.labels
        else:
            # A stored roster has no secrets, so a real oracle's params are the job's. A dropped arm needs none.
            given = {named(arm, arm): params for arm, params in (job.arms or {}).items()}
            keys |= {"arms": {arm: given.get(arm, {}) for arm in arms} if self.oracle else roster.arms, "cases": cases}
            instance, labels = None, _labels(roster.arms)
        job = job.model_copy(update=keys)
        return replace(self, job=job, arms=arms, labels=labels, instance=instance, oracle=_oracle(job), roster=roster)

    def environment(self, local: bool = True) -> dict[str, str]:
        """Check the oracle, and collect the environment variables that it needs.

        An oracle that will run elsewhere may need programs and modules that only the cluster has.
        """
        if self.job.worker is None:
            raise InputError(f'{self.source or "job"}: "worker" is required. To run by hand, use `distbandit start`.')
        values = environment(self.job)
        self.check_oracle(local)
        return values

    def check_oracle(self, local: bool) -> None:
        """Check that it fits the arms and the cases, and if `local`, that this machine has what it needs."""
        arms = {arm: params for arm, params in (self.job.arms or {}).items() if arm not in self.dropped}
        try:
            if self.oracle:
                self.oracle.check_pulls(arms, self.job.cases.rows if self.job.cases else [])
                if local:
                    self.oracle.check(arms)
        except InputError as error:
            raise InputError(f"{self.source or 'job'}: worker: {error}") from None
        try:
            self.groups()
        except KeyedError as error:
            where = Document(self.source).where(("execution", error.key)) if self.source else "job"
            raise InputError(f"{where}: execution.{error}") from None


def _labels(arms: dict[str, dict[str, Any]]) -> list[str]:
    return [str(params.get("label") or name) for name, params in arms.items()]


def _oracle(job: Job) -> Oracle | None:
    worker = job.worker.options if job.worker else None
    return worker.with_arms(job.arms or {}) if isinstance(worker, Oracle) else None


def environment(job: Job) -> dict[str, str]:
    """Read the environment variables that a job names."""
    names = [*job.env, *(oracle.variables() if (oracle := _oracle(job)) else [])]
    if missing := [name for name in names if name not in os.environ]:
        raise InputError(f"the job needs the environment variable {missing[0]}, which is not set.")
    return {name: os.environ[name] for name in names}


def prepare(source: JobSource, seed: int | None = None, path: Path | None = None, reuse: Any = None) -> PreparedJob:
    """Load a job's arms. `seed` and `reuse` override the job's own; `path` is the file that it came from."""
    job = read_job(source)
    has_drawn_seed = seed is None and job.seed is None
    if reuse:
        job = job.model_copy(update={"reuse": parse(Reusing, {"reuse": reuse}).reuse})
    if seed is not None and not 0 <= seed < 2**64:
        raise InputError(f"the seed must be a whole number from 0 to 2^64 - 1; got {seed}.")
    seed = next(choice for choice in (seed, job.seed, draw_seed()) if choice is not None)
    job = job.model_copy(update={"seed": seed})
    path = Path(source) if isinstance(source, str | os.PathLike) else path
    worker = job.worker.options if job.worker else None
    try:
        if isinstance(worker, Simulator):
            instance = worker.load()._scoring(job.reward.if_failed)
            instance.check_range(job.bounds)
            job.check_names(instance.arms)
            check_simulated(job.question(instance.arms), instance)
            prepared = PreparedJob(job, seed, instance.arms, instance.labels, instance, None, path)
        else:
            arms = job.arms or {}
            prepared = PreparedJob(job, seed, list(arms), _labels(arms), None, _oracle(job), path)
        prepared.bandit()
    except InputError as error:
        raise InputError(f"{path or 'job'}: {error}") from None
    # Only its data tell whether a simulator has cases.
    if not (job.horizon or job.budget or job.batch_size or prepared.cases):
        where = Document(path).where(("horizon",)) if path else "job"
        raise InputError(f"{where}: horizon: {NO_HORIZON}")
    return replace(prepared, has_drawn_seed=has_drawn_seed)
