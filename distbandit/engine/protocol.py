"""What the coordinator and its worker actors say to each other, on any engine. A pull is named by its ticket."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from distbandit.beliefs.arrays import Ints
from distbandit.beliefs.tally import Tally
from distbandit.errors import PullError
from distbandit.spec.answer import Extras
from distbandit.spec.quota import Quota
from distbandit.spec.reward import Range
from distbandit.spec.secrets import Secrets

REPORT_EVERY = 0.2  # Seconds that an actor may sit on a finished pull.
REVIEW_EVERY = 1.0  # Seconds between looks at the cluster.
Answer = tuple[int, float, float, Extras | None]  # Ticket, reward, seconds, and the rest of the answer.
PullInput = tuple[dict[str, Any] | None, Extras | None, int | None]
"""A pull's case, what its earlier attempts left, and its random stream. An actor gets only its own tickets'."""


class ActorLost(Exception):
    """An actor's process or node is gone."""


class NodeLost(ActorLost):
    """It is known that the whole node is gone."""


class TimedOut(PullError):
    """A call took longer than `execution.timeout`."""


@dataclass(frozen=True)
class Setup:
    """All that an actor needs to call an oracle."""

    oracle: bytes = field(repr=False)  # Pickled, to be loaded once `import_path` is in place.
    import_path: list[str]
    environment: dict[str, str] = field(repr=False)
    secrets: Secrets = field(repr=False)
    arms: dict[str, dict[str, Any]] = field(repr=False)
    seed: int
    run: str
    bounds: Range | None
    concurrency: int
    timeout: float | None
    checks_costs: bool = True  # Whether a cost that cannot be read fails its pull, rather than being left out.
    objects: bytes = field(default=b"", repr=False)  # Pickled likewise: the params that `arms` only describes.


class Work(NamedTuple):
    """Pulls for one actor, to be made so many to a call."""

    tickets: list[int]
    per_call: int
    inputs: dict[int, PullInput] | None
    stored: Sequence[int] = ()  # The tickets whose answers are in the results folder, and may now be scored.


class Failure(NamedTuple):
    """A call that gave no reward."""

    ticket: int
    message: str
    seconds: float
    retry: bool = True
    wait: float = 0.0
    stop: bool = False
    extras: Extras | None = None  # What it had paid for.
    share: float = 1.0  # Of its call, which may have had several pulls.
    is_timeout: bool = False
    after: int = 0  # How many of its report's rewards came before it.


def timed_out(seconds: float | None) -> str:
    return f"the call timed out after {seconds:g} s (execution.timeout)."


class Printed(NamedTuple):
    """Lines that an oracle printed or logged in the call of these tickets, or with none, outside any call."""

    tickets: Sequence[int]
    text: str


class Report(NamedTuple):
    """What an actor has done since it last reported."""

    rewards: list[Answer]
    failures: list[Failure]
    unstarted: list[int]  # Given back, for an actor that is free.
    stuck: bool  # A call has timed out and still runs. The actor takes no more, and must be killed.
    longest: tuple[int, float] | None  # Of the calls under way: its first ticket, and its seconds so far.
    quotas: Sequence[tuple[int, list[Quota]]] = ()  # What the replies to these tickets said of a service's limits.
    to_store: Sequence[tuple[int, Extras]] = ()  # Answers that wait to be scored. The actor still holds their pulls.
    printed: Sequence[Printed] = ()


class Node(NamedTuple):
    """Where an actor has got a process."""

    id: str
    name: str
    is_remote: bool = False  # It is not the coordinator's.


class Opened(NamedTuple):
    """An actor has built the oracle, which takes so many pulls in a call."""

    per_call: int


class Closed(NamedTuple):
    """An actor's oracle has tidied up."""

    printed: Sequence[Printed] = ()


class NotOpened(NamedTuple):
    """An actor could not build the oracle."""

    error: Exception
    printed: Sequence[Printed]


News = Node | Opened | NotOpened | Report | Closed | Printed | Exception
Tell = Callable[[News], None]
"""Takes an actor's news, on any thread. An actor that has none is not heard from."""


class Actor(Protocol):
    """The coordinator's end of a worker actor. No method waits for it. Its first news is its `Node`."""

    def open(self) -> None:
        """Build the oracle."""

    def give(self, work: list[Work]) -> None:
        """Start work. After `Opened` and each `Report` this is called even with none, to ask for the next report."""

    def close(self) -> None:
        """Let the oracle tidy up."""

    def kill(self) -> None: ...


class Layout(NamedTuple):
    """The actors that there should be now."""

    places: Counter[str]
    draining: frozenset[str] = frozenset()  # The ids of the nodes that are about to go.
    waiting: str | None = None  # A sentence on what keeps actors from starting.


class Pool(Protocol):
    """Where actors run."""

    def layout(self, useful: int, placed: int) -> Layout:
        """Look at the cluster, given how many actors the run has work for, and how many have a process."""

    def spawn(self, place: str, tell: Tell) -> Actor: ...

    def simulate(self, batch: int, pulls: Ints) -> Tally: ...

    def close(self) -> None: ...
