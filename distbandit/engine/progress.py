"""Progress: a bar in a terminal or a notebook, and a line now and then in a log."""

import html
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

log = logging.getLogger("distbandit")
Show = Callable[[int, str], None]
LOG_EVERY, DRAW_EVERY = 3.0, 0.5  # Seconds.


def progress(total: int | None, unit: str) -> AbstractContextManager[Show]:
    """Give a function that takes the count so far and a few words on the stage."""
    console, unit = Console(stderr=True), f"of {total:,} {unit}" if total else unit
    if console.is_jupyter:
        return _in_a_notebook(total, unit)
    return _in_a_terminal(console, total, unit) if console.is_terminal else _in_a_log(total, unit)


@contextmanager
def _in_a_terminal(console: Console, total: int | None, unit: str) -> Iterator[Show]:
    count = TextColumn(f"{{task.completed:,}} {unit}")
    columns = TextColumn("{task.description}"), BarColumn(), count, TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task("starting", total=total)
        yield lambda done, stage: bar.update(task, completed=done, description=stage)


@contextmanager
def _in_a_notebook(total: int | None, unit: str) -> Iterator[Show]:
    """One output is replaced again and again, which needs no widgets and stays in the saved notebook."""
    output, began = import_module("IPython.display").DisplayHandle(), time.monotonic()
    latest, drawn_at = (0, "starting"), began

    def drawing() -> dict[str, str]:
        done, stage = latest
        words = f"{stage}: {done:,} {unit}, {time.monotonic() - began:,.0f} s"
        bar = f'<progress value="{done}" max="{total}"></progress> ' if total else ""
        return {"text/plain": words, "text/html": f"<div>{bar}{html.escape(words)}</div>"}

    def show(done: int, stage: str) -> None:
        nonlocal latest, drawn_at
        latest = done, stage
        if time.monotonic() - drawn_at > DRAW_EVERY:
            drawn_at = time.monotonic()
            output.update(drawing(), raw=True)

    output.display(drawing(), raw=True)
    try:
        yield show
    finally:
        output.update(drawing(), raw=True)


@contextmanager
def _in_a_log(total: int | None, unit: str) -> Iterator[Show]:
    shown = 0, -LOG_EVERY

    def show(done: int, stage: str) -> None:
        nonlocal shown
        if done != shown[0] and (done == total or time.monotonic() - shown[1] > LOG_EVERY):
            log.info("%s: %s %s", stage, f"{done:,}", unit)
            shown = done, time.monotonic()

    yield show
