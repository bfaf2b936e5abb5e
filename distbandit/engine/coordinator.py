"""The central actor: it holds the policy, and turns one batch after another into recorded pulls."""

from collections import deque
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from distbandit.beliefs.tally import PULLS
from distbandit.core.answerable import check_reports
from distbandit.core.batch import Batch
from distbandit.core.prepared import PreparedJob
from distbandit.core.retirement import RETIRE_AFTER
from distbandit.engine.dispatch.dispatcher import Dispatcher, OutOfBudget
from distbandit.engine.dispatch.fleet import Fleet
from distbandit.engine.dispatch.rows import Rows, pull_name
from distbandit.engine.interrupts import Deadline, Interrupted
from distbandit.engine.playing import play
from distbandit.engine.progress_file import ProgressFile
from distbandit.engine.protocol import Pool, Printed
from distbandit.engine.schedule import InTurn, Overlapping
from distbandit.errors import RunError, shorten
from distbandit.runs import stored_cases
from distbandit.runs.ledger import Ledger
from distbandit.runs.open_batch import OpenBatch
from distbandit.runs.oracle_log import OracleLog
from distbandit.runs.recorder import Recorder
from distbandit.runs.reuse.supply import Part
from distbandit.store.folder import WRITER, Folder
from distbandit.store.schemas import pulls_journal

WAY_TO_REPORT = (
    'Have the oracle answer with it, as in {"reward": 1, "cost": 0.002}, and resume. Or change the question, and'
    " amend the run. The pulls so far are kept."
)


class Status(NamedTuple):
    """How far a run has come, and the warnings since the last status."""

    pulls: int
    batch: int
    notes: list[str]


def _log_print(log: OracleLog, prepared: PreparedJob, printed: Printed) -> None:
    source = pull_name(prepared, printed.tickets[0]) if printed.tickets else "outside any pull"
    more = len(printed.tickets) - 1
    log.write(f"{source} and {more:,} more" if more > 0 else source, printed.text)


class Coordinator:
    """`run` blocks; `status` and `stop` are for other threads."""

    def __init__(self, folder: Folder, prepared: PreparedJob, pool: Pool, reusable: Sequence[Part] = ()) -> None:
        self._folder, self._prepared, self._pool, self._reusable = folder, prepared, pool, list(reusable)
        self._notes: deque[str] = deque()
        log_print = partial(_log_print, OracleLog(folder, self._notes.append), prepared)
        self._fleet, self._deadline = Fleet(pool, self._notes.append, log_print), Deadline()
        self._journal = pulls_journal(folder)
        self._pulls = self._batch = 0

    def run(self) -> bool:
        """Go on from what the folder holds. Return True if the run finished, False if it was stopped."""
        with self._folder.lock(WRITER, wait=60), closing(self._pool), closing(self._fleet), closing(self._journal):
            if self._prepared.oracle:
                self._fleet.review(1)
            self._ledger = ledger = Ledger(self._folder, self._prepared)
            if not (self._folder.path / "cases.parquet").exists():
                stored_cases.save(self._folder, self._prepared)
            if ledger.is_stale:
                ledger.cut_short()
            self._recorder = Recorder(self._journal, ledger)
            try:
                if self._prepared.oracle:
                    self._call()
                else:
                    self._simulate()
            except Interrupted:
                return False
            except OutOfBudget:
                ledger.out_of_budget = True
            finally:
                self._recorder.settle()
                self._journal.sync(now=True)
                ledger.save()
                ledger.paid.close()
            self._pulls = self._recorder.count
            if not ledger.so_far().answered.any():
                raise RunError("every pull failed, so there is no result. pulls.parquet lists the errors.")
            return True

    def _simulate(self) -> None:
        ledger, playback = self._ledger, self._prepared.playback()
        half_done = ledger.opened.copy()
        while batch := ledger.ask():
            self._pulls, self._batch = ledger.bandit.made, batch.number
            if self._deadline.is_set:
                raise Interrupted
            if playback:
                self._open(batch, half_done=any(batch is each for each in half_done))
                play(playback, self._recorder, self._prepared.job)
                self._close()
            else:
                batch.tally = self._pool.simulate(batch.number, batch.asked)
                ledger.close(batch)
                self._check_answers()
            if ledger.save_is_due:
                ledger.save()

    def _call(self) -> None:
        """Make a real oracle's pulls, from the batches that are half done on."""
        ledger, recorder = self._ledger, self._recorder
        dispatcher = Dispatcher(self._fleet, Rows(self._prepared, recorder, self._notes.append), self._deadline)
        for opened in [self._open(batch, half_done=True) for batch in ledger.opened]:
            dispatcher.queue(opened)
        schedule = (Overlapping if self._prepared.job.execution.overlap else InTurn)(ledger, recorder, dispatcher)

        progress_file = ProgressFile(self._folder, ledger, recorder, self._fleet)

        def is_time_to_act() -> bool:
            self._update()
            progress_file.update()
            return schedule.can_close or schedule.can_plan

        while True:
            try:
                while schedule.can_close:
                    self._close()
                if schedule.can_plan and (batch := schedule.plan()):
                    dispatcher.queue(self._open(batch))
                elif not ledger.opened:
                    break
            except RunError as error:  # The calls in flight are paid for, so they finish first.
                dispatcher.lanes.error = error
            dispatcher.work(until=is_time_to_act)
        if remark := schedule.remark:
            self._notes.append(remark)

    def _open(self, batch: Batch, half_done: bool = False) -> OpenBatch:
        opened = self._recorder.open(batch, half_done)
        if not half_done:
            self._ledger.save(arms=False)  # The plan is on the disk before any of it is paid for.
        self._recorder.reuse(opened, self._reusable)
        return opened

    def _update(self) -> None:
        """Keep the disk, and whoever watches, up to date."""
        self._pulls, self._batch = self._recorder.count, self._ledger.opened[-1].number
        self._journal.sync()
        self._ledger.paid.sync()
        if self._ledger.save_is_due:
            self._recorder.settle()
            self._ledger.save()

    def _close(self) -> None:
        self._journal.sync(now=True)
        before = self._ledger.bandit.retired
        self._recorder.close()
        bandit = self._ledger.bandit
        for arm in np.flatnonzero(bandit.retired & ~before & (bandit.failed >= RETIRE_AFTER))[:10]:
            if arm not in self._recorder.retired and not bandit.tally[PULLS, arm]:
                name = shorten(self._prepared.arms[arm])
                self._notes.append(f'Arm "{name}" is retired: all its {RETIRE_AFTER} pulls failed.')
        self._check_answers()

    def _check_answers(self) -> None:
        """End a run whose oracle does not report what the job needs."""
        bandit = self._ledger.bandit
        if bandit.budget and not bandit.budget.is_known and (bandit.answered > bandit.reused).any():
            raise RunError(
                "the job has a budget, and no pull has cost anything, so it cannot be enforced. Have the oracle"
                ' answer with a mapping, such as {"reward": 1, "cost": 0.002}, or give the chat worker a `price`.'
            )
        check_reports(bandit, self._prepared.arms, WAY_TO_REPORT)

    def status(self) -> Status:
        return Status(self._pulls, self._batch, [self._notes.popleft() for _ in range(len(self._notes))])

    def stop(self, grace: float) -> None:
        """Start no more calls, and wait for those in flight for `grace` seconds at most."""
        self._deadline.set(grace)
