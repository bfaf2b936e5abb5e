"""Giving the recorder a row for each pull that needs no further call, and telling the user what follows from it."""

from collections.abc import Callable

from distbandit import limits
from distbandit.core.prepared import PreparedJob
from distbandit.engine.actor.calling import scrub
from distbandit.engine.dispatch.backlog import Backlog
from distbandit.engine.dispatch.unpriced import Unpriced
from distbandit.engine.protocol import Failure
from distbandit.errors import shorten
from distbandit.runs.recorder import Finished, Recorder
from distbandit.spec.answer import Extras

MOST_WARNINGS = 10


def pull_name(prepared: PreparedJob, ticket: int) -> str:
    index, arm = divmod(ticket, len(prepared.arms))
    case = f' (case "{shorten(prepared.cases.ids[prepared.rows_of([index])[0]])}")' if prepared.cases else ""
    return f'arm "{shorten(prepared.arms[arm])}", pull {index}{case}'


class Rows:
    """Records the pulls of one backlog after another, and takes a retired arm's tickets out of it."""

    def __init__(self, prepared: PreparedJob, unpriced: Unpriced, note: Callable[[str], None]) -> None:
        self._prepared, self._unpriced, self._note = prepared, unpriced, note
        self._warned: set[int] = set()

    def begin(self, backlog: Backlog, recorder: Recorder) -> None:
        self._backlog, self._recorder = backlog, recorder
        self._retired: set[int] = set()
        self._drop_retired()

    def record(
        self,
        node: str,
        tickets: list[int],
        rewards: list[float | None],
        seconds: list[float],
        extras: list[Extras | None],
        error: str | None = None,
    ) -> None:
        troubles, arms = self._backlog.troubles, len(self._prepared.arms)
        attempts: list[int] | int = 1
        if troubles:
            attempts = [(troubles.pop(each).calls if each in troubles else 0) + (not error) for each in tickets]
        numbers, indexes = [ticket % arms for ticket in tickets], [ticket // arms for ticket in tickets]
        told = extras if any(extras) else None
        self._recorder.record(Finished(numbers, indexes, rewards, attempts, seconds, error, node, told))
        self._unpriced.warn(self._recorder.spending)
        self._drop_retired()

    def record_failure(self, node: str, failure: Failure) -> None:
        index, arm = divmod(failure.ticket, len(self._prepared.arms))
        message = f"{pull_name(self._prepared, failure.ticket)}: {failure.message}"
        kept = self._recorder.kept(arm, index)
        if kept and kept.output:
            kept = kept._replace(output=scrub(kept.output, (), limits.OUTPUT))
        reward = self._prepared.job.reward.if_failed
        self.record(node, [failure.ticket], [reward], [failure.seconds], [kept], message)
        if arm not in self._warned and len(self._warned) < MOST_WARNINGS:
            self._warned.add(arm)
            fate = "is skipped" if reward is None else f"gets the reward {reward:g} (reward.if_failed)"
            self._note(f"{message.splitlines()[0]} The pull {fate}; pulls.parquet lists every error.")

    def _drop_retired(self) -> None:
        retired, names = self._recorder.retired, self._prepared.arms
        if len(retired) > len(self._retired):
            self._backlog.keep_only(lambda ticket: ticket % len(names) not in retired)
            for arm in retired - self._retired:
                self._note(f'Arm "{shorten(names[arm])}" is retired: it fails every call, while other arms answer.')
            self._retired = retired.copy()
