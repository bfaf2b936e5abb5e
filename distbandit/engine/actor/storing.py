"""Answers on their way from an actor to the results folder, whose pulls wait until they are there."""

import threading
from collections import deque
from collections.abc import Iterable

from distbandit.spec.answer import Extras


class Storing:
    """`news` is set when there is an answer to report."""

    def __init__(self, news: threading.Event) -> None:
        self._news, self._waiting = news, dict[int, threading.Event]()
        self.unreported: deque[tuple[int, Extras]] = deque()
        self._is_closed = False

    def store(self, ticket: int, answer: Extras) -> bool:
        """Wait until the coordinator has the answer, and say so. It never will if the actor is closed first."""
        stored = self._waiting[ticket] = threading.Event()
        self.unreported.append((ticket, answer))
        self._news.set()
        if not self._is_closed:
            stored.wait()
        return not self._is_closed

    def stored(self, tickets: Iterable[int]) -> None:
        for ticket in tickets:
            if waiting := self._waiting.pop(ticket, None):
                waiting.set()

    def close(self) -> None:
        self._is_closed = True
        self.stored(list(self._waiting))
