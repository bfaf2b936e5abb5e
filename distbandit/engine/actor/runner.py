"""The inside of a worker actor: threads that take pulls from a queue and call the oracle."""

import copy
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import ExitStack, chdir, suppress
from queue import Empty, SimpleQueue
from time import perf_counter
from typing import Any, TypeVar

from distbandit import limits
from distbandit.engine.actor.calling import Caller, allow_open_files, describe, scrub
from distbandit.engine.actor.prints import Prints
from distbandit.engine.actor.storing import Storing
from distbandit.engine.protocol import (
    REPORT_EVERY,
    Answer,
    Closed,
    Failure,
    NotOpened,
    Opened,
    PullInput,
    Report,
    Setup,
    TimedOut,
    Work,
    timed_out,
)
from distbandit.errors import PullError, RunError
from distbandit.spec.answer import Extras, as_cost, extras
from distbandit.spec.params import copy_for_a_pull
from distbandit.spec.pull import Pull
from distbandit.spec.quota import Quota
from distbandit.spec.reward import WIDEST, as_reward
from distbandit.spec.worker import Oracle

Item = TypeVar("Item")


class Runner:
    """Does what an `Actor` is asked to. Its methods wait, and return the news."""

    def __init__(self, setup: Setup, oracle: Oracle | None = None) -> None:
        self._setup, self._oracle = setup, oracle
        self._arms = list(setup.arms.items())
        self._queue: SimpleQueue[list[int] | None] = SimpleQueue()
        self._running: dict[int, tuple[list[int], list[Pull], float]] = {}  # By thread: its call, and when that began.
        self._rewards: deque[Answer] = deque()
        self._inputs: dict[int, PullInput] = {}  # By ticket, until its call starts.
        self._failures: deque[Failure] = deque()
        self._quotas: deque[tuple[int, list[Quota]]] = deque()
        self._news = threading.Event()
        self._storing = Storing(self._news)
        self._scorer: Caller | None = None
        self._secrets = setup.secrets.values
        self._secrets.update(setup.environment.values())
        self._stuck = self._cancellable = self._closed = False
        self._queued_at = 0.0
        self._cleanup = ExitStack()
        self._prints = Prints(self._running, self._secrets)

    def open(self) -> Opened | NotOpened:
        opened: Future[Caller] = Future()
        threading.Thread(target=self._open_and_serve, args=[opened], daemon=True).start()
        try:
            return Opened(opened.result().per_call)
        except RunError as error:
            return NotOpened(error, self._prints.take())

    def _open_and_serve(self, opened: Future[Caller]) -> None:
        """Build the oracle on the thread that calls it, for objects that are bound to their thread."""
        setup = self._setup
        try:
            self._cleanup.enter_context(self._prints.listening())
            self._prints.speak(0)
            os.environ.update(setup.environment)
            allow_open_files(setup.concurrency)
            sys.path += [entry for entry in setup.import_path if entry not in sys.path]
            oracle: Oracle = self._oracle or pickle.loads(setup.oracle)
            if setup.objects:
                self._arms = list((setup.arms | pickle.loads(setup.objects)).items())
            self._secrets.update(oracle.secrets())
            self._cancellable = oracle.cancellable
            if home := oracle.home():
                self._cleanup.enter_context(chdir(home))
            cancel_after = setup.timeout if oracle.cancellable else None
            if score := oracle.open_scorer():
                self._scorer = Caller(score, cancel_after)
                self._cleanup.callback(self._scorer.close)
            caller = Caller(oracle.open(), cancel_after)
        except BaseException as error:
            self._cleanup.close()
            opened.set_exception(RunError(f"the oracle could not be set up: {scrub(describe(error), self._secrets)}"))
            return
        self._cleanup.callback(caller.close)
        for slot in range(1, setup.concurrency):
            threading.Thread(target=self._serve, args=[caller, slot], daemon=True).start()
        opened.set_result(caller)
        self._serve(caller, 0)

    def start(self, work: list[Work]) -> None:
        for tickets, per_call, inputs, stored in work:
            self._inputs.update(inputs or {})
            self._storing.stored(stored)
            if tickets:
                self._queued_at = perf_counter()
            for first in range(0, len(tickets), per_call):
                self._queue.put(tickets[first : first + per_call])

    def _serve(self, caller: Caller, slot: int) -> None:
        """This is the inner loop of a quick oracle, so a single pull with a plain reward takes a short way."""
        queue, running, running_low = self._queue, self._running, (self._setup.concurrency + 1) // 2
        low, high = self._setup.bounds or WIDEST
        self._prints.speak(slot)
        while tickets := queue.get():
            pulls = list(map(self._pull, tickets)) if caller.takes_many else [self._pull(tickets[0])]
            running[slot] = tickets, pulls, (started := perf_counter())
            try:
                if self._scorer:
                    values = [self._call_and_score(caller, self._scorer, slot, tickets[0], pulls[0])]
                else:
                    values = caller.call_many(pulls) if caller.takes_many else [caller.call(pulls[0])]
            except BaseException as error:
                values = [error] * len(tickets)
            if running.pop(slot, None) is None:
                return  # It was reported as timed out.
            seconds, first = _since(started), values[0]
            if pulls[0]._quotas:
                self._quotas.append((tickets[0], pulls[0]._quotas))
            if len(values) == 1 and type(first) is float and low <= first <= high and not pulls[0]._so_far:
                self._rewards.append((tickets[0], first, seconds, None))
            else:
                self._finish(tickets, pulls, values, seconds)
            if queue.qsize() <= running_low:
                self._news.set()

    def _call_and_score(self, caller: Caller, scorer: Caller, slot: int, ticket: int, pull: Pull) -> Any:
        """Make the call, unless its output is stored already. Each of the two steps has the whole time-out."""
        if "output" not in pull.so_far:
            started, answer = perf_counter(), caller.call(pull)
            if self._running.pop(slot, None) is None:
                return None  # It was reported as timed out.
            pull.so_far.update(answer)
            said = self._extras(pull.so_far)
            if not self._storing.store(ticket, said._replace(seconds=_since(started), call_cost=said.cost)):
                return None
            pull.so_far.pop("cost", None)
            self._running[slot] = [ticket], [pull], perf_counter()
        return scorer.call(pull.so_far["output"], pull)

    def _pull(self, ticket: int) -> Pull:
        index, arm = divmod(ticket, len(self._arms))
        name, params = self._arms[arm]
        pull = Pull(
            name, copy_for_a_pull(params) if params else {}, index, None, arm, self._setup.seed, self._setup.run
        )
        if self._inputs:
            case, kept, pull._stream = self._inputs.pop(ticket, (None, None, None))
            pull.case = copy.deepcopy(case)
            self._setup.secrets.hide_case(case or {})  # This also adds the case's secrets to those to hide.
            if kept:
                texts = {"output": kept.output, "reason": kept.reason}
                pull._kept = {**(kept.metrics or {}), **{key: text for key, text in texts.items() if text is not None}}
        return pull

    def _finish(self, tickets: list[int], pulls: list[Pull], values: list[Any], seconds: float) -> None:
        low, high = self._setup.bounds or WIDEST
        for ticket, pull, value in zip(tickets, pulls, values, strict=True):
            if isinstance(value, BaseException):
                self._fail(ticket, value, seconds, pull._so_far or {}, 1 / len(tickets))
            elif type(value) is float and low <= value <= high and not pull._so_far:
                self._rewards.append((ticket, value, seconds, None))
            else:
                self._read(ticket, pull, value, seconds)

    def _read(self, ticket: int, pull: Pull, answer: Any, seconds: float) -> None:
        said = (pull._so_far or {}) | (dict(answer) if isinstance(answer, Mapping) else {"reward": answer})
        try:
            if "reward" not in said:
                raise ValueError(f'a mapping with no "reward". Its keys are: {", ".join(map(str, said))}.')
            if self._setup.checks_costs:
                as_cost(said.get("cost"))
            rest = self._extras(said) if len(said) > 1 else None
            self._rewards.append((ticket, as_reward(said["reward"], self._setup.bounds), seconds, rest))
        except Exception as error:
            self._fail(ticket, PullError(f"the oracle returned {error}"), seconds, said)

    def _extras(self, said: dict[Any, Any]) -> Extras:
        return extras(said, lambda text: scrub(text, self._secrets.copy(), limits.OUTPUT))

    def _fail(self, ticket: int, error: BaseException, seconds: float, said: dict[Any, Any], share: float = 1) -> None:
        paid = None
        with suppress(Exception):
            paid = self._extras(said) if said else None
        wait = getattr(error, "wait", 0.0)
        failure = Failure(
            ticket=ticket,
            message=scrub(describe(error), self._secrets.copy()),
            seconds=seconds,
            retry=getattr(error, "retry", True) is not False,
            wait=min(wait, 1e7) if isinstance(wait, int | float) else 0.0,
            stop=getattr(error, "stop", False) is True,
            extras=paid,
            share=share,
            is_timeout=isinstance(error, TimedOut),
            after=len(self._rewards),
        )
        self._failures.append(failure)
        self._news.set()

    def collect(self, work: list[Work]) -> Report | None:
        """Start this work, and wait until there is something to report or the oracle is closed."""
        self.start(work)
        while not self._closed:
            self._news.wait(REPORT_EVERY)
            self._news.clear()
            report = self._report()
            if report.rewards or report.failures or report.unstarted or report.to_store or report.printed:
                return report
        return None

    def _report(self) -> Report:
        now, timeout = perf_counter(), self._setup.timeout
        if timeout:
            patience = timeout + 1 if self._cancellable else timeout  # A cancelled call gets a second to end.
            for slot, (tickets, pulls, started) in list(self._running.items()):
                if now - started > patience and self._running.pop(slot, None) is not None:
                    self._stuck = True
                    self._finish(tickets, pulls, [TimedOut(timed_out(timeout))] * len(tickets), now - started)
        give_back = self._stuck or self._failures or now - self._queued_at > REPORT_EVERY
        unstarted = self._unqueue() if give_back else []
        oldest = next(iter(self._running.copy().values()), None)
        longest = (oldest[0][0], now - oldest[2]) if oldest else None
        rewards, failures = _drain(self._rewards), _drain(self._failures)
        quotas = _drain(self._quotas) if rewards or failures else []
        to_store, printed = _drain(self._storing.unreported), self._prints.take()
        return Report(rewards, failures, unstarted, self._stuck, longest, quotas, to_store, printed)

    def _unqueue(self) -> list[int]:
        tickets: list[int] = []
        with suppress(Empty):
            while call := self._queue.get_nowait():
                tickets += call
        if self._inputs:
            for ticket in tickets:
                self._inputs.pop(ticket, None)
        return tickets

    def close(self) -> Closed:
        self._closed = True
        self._storing.close()
        self._unqueue()
        for _ in range(self._setup.concurrency):
            self._queue.put(None)
        with self._prints.outside_any_slot():
            self._cleanup.close()
        return Closed(self._prints.take())


def _since(started: float) -> float:
    return (perf_counter() - started) // 1e-6 / 1e6


def _drain(items: deque[Item]) -> list[Item]:
    """Empty a deque that other threads may be adding to."""
    return [items.popleft() for _ in range(len(items))]
