"""Giving the recorder a row for each pull that needs no further call, and telling the user what follows from it."""

from collections.abc import Callable

from distbandit.beliefs.arrays import Ints
from distbandit.core.prepared import PreparedJob
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.unpriced import Unpriced
from distbandit.engine.protocol import Failure
from distbandit.errors import shorten
from distbandit.runs.finished import Finished
from distbandit.runs.recorder import Recorder

MOST_WARNINGS = 10


def pull_name(prepared: PreparedJob, ticket: int) -> str:
    index, arm = divmod(ticket, len(prepared.arms))
    case = f' (case "{shorten(prepared.cases.ids[prepared.rows_of([index])[0]])}")' if prepared.cases else ""
    return f'arm "{shorten(prepared.arms[arm])}", pull {index}{case}'


class Rows:
    """Records the pulls of every group, and takes a retired arm's tickets out of the `backlogs`."""

    def __init__(self, prepared: PreparedJob, recorder: Recorder, note: Callable[[str], None]) -> None:
        self.prepared, self.recorder, self.note = prepared, recorder, note
        self.unpriced = Unpriced(prepared.arms, note)
        self.backlogs: list[Backlog] = []
        self._warned: set[int] = set()
        self._retired: set[int] = set()
        self._is_wanted: Callable[[int], bool] = lambda ticket: True

    def record(self, backlog: Backlog, pulls: Finished) -> None:
        """Record pulls, with the calls that they took before the one that ended them."""
        if counts := backlog.retry_counts:
            earlier = [counts.pop(ticket).calls if ticket in counts else 0 for ticket in pulls.tickets]
            pulls = pulls._replace(attempts=earlier if pulls.error else [calls + 1 for calls in earlier])
        self.recorder.record(pulls)
        self.unpriced.warn(self.recorder.spending)
        self.drop_retired()

    def record_failure(self, backlog: Backlog, node: str, failure: Failure) -> None:
        reward, arm = self.prepared.job.reward.if_failed, failure.ticket % len(self.prepared.arms)
        self.record(backlog, row := self._failed(node, failure, reward))
        if row.error and arm not in self._warned and len(self._warned) < MOST_WARNINGS:
            self._warned.add(arm)
            fate = "is skipped" if reward is None else f"gets the reward {reward:g} (reward.if_failed)"
            self.note(f"{row.error.splitlines()[0]} The pull {fate}; pulls.parquet lists every error.")

    def retire(self, backlog: Backlog, arms: Ints, node: str, failure: Failure) -> None:
        """Retire the arms of a group that is down. Its last failure gets a row with no reward, to keep the cause."""
        self._retired.update(arms.tolist())
        self.recorder.retire(arms)
        self._drop_tickets()
        self.record(backlog, self._failed(node, failure, None))

    def _failed(self, node: str, failure: Failure, reward: float | None) -> Finished:
        index, arm = divmod(failure.ticket, len(self.prepared.arms))
        kept = self.recorder.kept(arm, index)
        message = f"{pull_name(self.prepared, failure.ticket)}: {failure.message}"
        return Finished([failure.ticket], [reward], 1, [failure.seconds], message, node, [kept] if kept else None)

    def drop_retired(self) -> None:
        if len(retired := self.recorder.retired) > len(self._retired):
            self._drop_tickets()
            for arm in retired - self._retired:
                name = shorten(self.prepared.arms[arm])
                self.note(f'Arm "{name}" is retired: it fails every call, while other arms answer.')
            self._retired = retired.copy()

    def keep_only(self, is_wanted: Callable[[int], bool]) -> None:
        """Drop the other tickets too, from now on."""
        self._is_wanted = is_wanted
        self._drop_tickets()

    def _drop_tickets(self) -> None:
        retired, arms = self.recorder.retired, len(self.prepared.arms)
        for backlog in self.backlogs:
            backlog.keep_only(lambda ticket: ticket % arms not in retired and self._is_wanted(ticket))
