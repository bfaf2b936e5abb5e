"""What a run whose job has changed needs beside that job."""

from typing import Any, NamedTuple


class Roster(NamedTuple):
    """Every arm and case that a run has had, in the order in which they came, since pulls are numbered by that."""

    batch: int  # The batches that had begun at the last change.
    arms: dict[str, dict[str, Any]]  # With their params. A simulated arm's is its `mean`.
    dropped: dict[str, int]  # The arms that the job no longer has, and the batch before which each went.
    aliases: dict[str, str]  # The run's names for arms that the job calls otherwise.
    cases: list[str]
    added_at: list[int]
    counted_from: int = 0  # The batches that the job's `batches` do not count, since a finished run was given more.
