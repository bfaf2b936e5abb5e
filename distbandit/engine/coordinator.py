"""The central actor: it holds the policy, and turns one batch after another into recorded pulls."""

from collections import deque
from contextlib import closing
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.tally import PULLS
from distbandit.core.answerable import check_reports
from distbandit.core.batch import Batch
from distbandit.core.prepared import PreparedJob
from distbandit.core.retirement import RETIRE_AFTER
from distbandit.engine.dispatch.backlog import Backlog, interleave
from distbandit.engine.dispatch.dispatcher import Dispatcher, Interrupted, OutOfBudget
from distbandit.engine.protocol import Pool
from distbandit.errors import RunError, shorten
from distbandit.runs.ledger import Ledger
from distbandit.runs.recorder import Recorder
from distbandit.runs.stored_roster import save_cases
from distbandit.store.folder import WRITER, Folder
from distbandit.store.schemas import pulls_journal

REPORT_IT = (
    'Have the oracle answer with it, as in {"reward": 1, "cost": 0.002}, and resume. Or change the question, and'
    " amend the run. The pulls so far are kept."
)


class Status(NamedTuple):
    """How far a run has come, and the warnings since the last status."""

    pulls: int
    batch: int
    notes: list[str]


class Coordinator:
    """`run` blocks; `status` and `stop` are for other threads."""

    def __init__(self, folder: Folder, prepared: PreparedJob, pool: Pool) -> None:
        self._folder, self._prepared, self._pool = folder, prepared, pool
        self._notes: deque[str] = deque()
        self._dispatcher = Dispatcher(pool, prepared, self._notes.append)
        self._journal = pulls_journal(folder)
        self._pulls = self._batch = 0
        self._stopping = False

    def run(self) -> bool:
        """Go on from what the folder holds. Return True if the run finished, False if it was stopped."""
        with self._folder.lock(WRITER, wait=60), closing(self._pool), closing(self._dispatcher), closing(self._journal):
            if self._prepared.oracle:
                self._dispatcher.staff()
            ledger = Ledger(self._folder, self._prepared)
            if not (self._folder.path / "cases.parquet").exists():
                save_cases(self._folder, self._prepared)
            if ledger.is_stale:
                ledger.cut_short()
            half_done = ledger.open
            try:
                while batch := ledger.ask():
                    self._pulls, self._batch = ledger.bandit.spent + int(batch.tally[PULLS].sum()), batch.number
                    if self._prepared.has_pulls:
                        self._call(ledger, batch, recover=batch is half_done)
                    else:
                        if self._stopping:
                            raise Interrupted
                        batch.tally = self._pool.simulate(batch.number, batch.asked)
                    ledger.close(batch)
                    self._check_prices(ledger)
                    check_reports(ledger.bandit, self._prepared.arms, REPORT_IT)
                    if not self._prepared.oracle and ledger.save_is_due:
                        ledger.save()
            except Interrupted:
                return False
            except OutOfBudget:
                ledger.out_of_budget = True
            finally:
                self._journal.sync(now=True)
                ledger.save()
            if not ledger.open:
                self._pulls = ledger.bandit.spent
            if not (ledger.bandit.with_open(ledger.open) if ledger.open else ledger.bandit).answered.any():
                raise RunError("every pull failed, so there is no result. pulls.parquet lists the errors.")
            return True

    def _check_prices(self, ledger: Ledger) -> None:
        if (budget := ledger.bandit.budget) and not budget.is_known and ledger.bandit.answered.any():
            raise RunError(
                "the job has a budget, and no pull has cost anything, so it could not be kept. Have the oracle answer"
                ' with a mapping, such as {"reward": 1, "cost": 0.002}, or give the chat worker a `price`.'
            )

    def _call(self, ledger: Ledger, batch: Batch, recover: bool) -> None:
        """Make the batch's pulls one by one, with a real oracle or from a recorded test set."""
        bandit = ledger.bandit
        recorder, asked = Recorder(self._journal, ledger, batch, recover), np.where(bandit.offered, batch.asked, 0)
        playback = self._prepared.playback()
        if recover:
            recorder.settle()
        if self._stopping:
            raise Interrupted
        if not recover:
            ledger.save(arms=False)  # The plan is on the disk before any of it is paid for.

        def tick() -> None:
            self._pulls = bandit.spent + recorder.count
            self._journal.sync()
            if ledger.save_is_due:
                recorder.settle()
                ledger.save()

        def work(start: Ints, pulls: Ints) -> None:
            tickets = interleave(start, pulls, recorder.due)
            try:
                if playback:
                    for window in tickets:
                        indexes, arms = np.divmod(np.array(window, np.int64), len(asked))
                        paid = (
                            playback.affordable(arms, indexes, recorder.spending.left) if bandit.budget else len(arms)
                        )
                        recorder.record_played(playback, arms[:paid], indexes[:paid])
                        if paid < len(arms):
                            raise OutOfBudget
                else:
                    recorder.expect(interleave(start, pulls, recorder.planned))
                    self._dispatcher.staff(int(pulls.sum()))
                    self._dispatcher.work(Backlog(tickets, self._prepared.job.execution.retries), recorder, tick)
            finally:
                recorder.settle()

        # Where errors are skipped, an arm with no reward yet gets a few pulls before it gets the rest.
        job = self._prepared.job
        on_trial = (bandit.tally[PULLS] == 0) & (job.execution.on_error == "skip" and job.reward.if_failed is None)
        sure = np.where(on_trial, np.minimum(asked, RETIRE_AFTER - bandit.failed), asked)
        work(np.zeros_like(sure), sure)
        hopeless = on_trial & (batch.tally[PULLS] == 0)
        if (rest := np.where(hopeless, 0, asked - sure)).any():
            work(sure, rest)
        if self._prepared.oracle:
            try:
                self._dispatcher.end_batch(tick)
            finally:
                recorder.settle()
        for arm in np.flatnonzero(hopeless & (sure > 0) & (bandit.failed + sure >= RETIRE_AFTER))[:10]:
            self._notes.append(
                f'Arm "{shorten(self._prepared.arms[arm])}" is retired: all its {RETIRE_AFTER} pulls failed.'
            )
        self._journal.sync(now=True)

    def status(self) -> Status:
        return Status(self._pulls, self._batch, [self._notes.popleft() for _ in range(len(self._notes))])

    def stop(self, grace: float) -> None:
        self._stopping = True
        self._dispatcher.stop(grace)
