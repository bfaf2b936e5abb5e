"""What actors cost the coordinator, counted in messages and in lines of Python rather than in seconds."""

import sys
import tempfile
import time
from collections import Counter, deque

import pytest

import distbandit
from distbandit.core.prepared import prepare
from distbandit.engine.coordinator import Coordinator
from distbandit.engine.dispatch.dispatcher import Dispatcher
from distbandit.engine.dispatch.fleet import Fleet
from distbandit.engine.protocol import ActorLost, Closed, Layout, Node, Opened, Report, Work
from distbandit.runs.identity import describe
from distbandit.store.folder import Folder

JOB = {"batches": 1, "policy": "uniform", "arms": ["a", "b"]}


def test_an_actor_with_nothing_to_say_is_not_heard_from(monkeypatch):
    reports, settle = [], Dispatcher._settle
    monkeypatch.setattr(Dispatcher, "_settle", lambda *given: (reports.append(given[2]), settle(*given)))
    distbandit.run(JOB | {"horizon": 2, "worker": lambda pull: time.sleep(1) or 1}, "out", "inline")
    assert [len(report.rewards) for report in reports] == [1, 1]


class Stage:
    """A pool whose actors answer one at a time, so that every pull takes a whole turn of the coordinator's loop."""

    def __init__(self, actors):
        self.actors, self.calls, self.messages = actors, deque(), 0

    def layout(self, useful, placed):
        return Layout(Counter(node=self.actors))

    def spawn(self, place, tell):
        tell(Node(place, place))
        return Actor(self, tell)

    def answer_one(self):
        if self.calls:
            tell, ticket = self.calls.popleft()
            tell(Report([(ticket, 1.0, 1.0, None)], [], [], False, None))

    def close(self):
        pass


class Actor:
    def __init__(self, stage, tell):
        self.stage, self.tell = stage, tell

    def open(self):
        self.tell(Opened(1))

    def give(self, work):
        self.stage.messages += 1
        self.stage.calls += [(self.tell, ticket) for each in work for ticket in each.tickets]

    def close(self):
        self.tell(Closed())

    def kill(self):
        pass


def test_a_node_that_dies_while_its_actors_set_up_is_forgiven():
    stage, tells = Stage(8), []
    stage.spawn = lambda place, tell: tells.append(tell) or Actor(stage, tell)
    fleet = Fleet(stage, print, print)
    fleet.review(8)
    for tell in tells:
        tell(ActorLost("its node ended"))
    assert len([fleet.dismiss(member) for member, _ in fleet.hear(0)]) == 8


@pytest.mark.timeout(30)
def test_the_shortest_wait_for_news_ends():
    fleet = Fleet(Stage(1), print, print)
    for _ in range(100_000):
        fleet._news.put((None, Closed()))
        assert [*fleet.hear(1e-9), *fleet.hear(1e-9)] == []


def test_an_actor_that_moves_is_not_replaced_before_its_call_ends(monkeypatch):
    monkeypatch.setattr("distbandit.engine.dispatch.fleet.REVIEW_EVERY", 0)
    fleet = Fleet(stage := Stage(1), print, print)

    def turn():
        fleet.review(1)
        for _ in range(3):
            for member, _report in fleet.hear(0):
                fleet.release(member, [7])
        return [member.place for member in fleet.free]

    assert turn() == ["node"]
    fleet.give(next(iter(fleet.free)), Work([7], 1, None))
    fleet.send()
    stage.layout = lambda useful, placed: Layout(Counter(other=1))
    assert turn() == []
    stage.answer_one()
    assert (turn(), turn()) == ([], ["other"])


def lines_a_pull(actors, monkeypatch, **fields):
    stage, lines, end_the_silent = Stage(actors), Counter(), Dispatcher._end_the_silent
    prepared = prepare(JOB | {"horizon": 5 * actors, "worker": float} | fields)
    folder, pulls = Folder(tempfile.mkdtemp(dir=".")), prepared.job.horizon

    def count(frame, event, argument):
        lines[event] += 1
        return count if "dispatch" in frame.f_code.co_filename else None

    with folder.create("run", **describe(prepared)), monkeypatch.context() as swap:
        swap.setattr(Dispatcher, "_end_the_silent", lambda self: (end_the_silent(self), stage.answer_one()))
        coordinator, before = Coordinator(folder, prepared, stage), sys.gettrace()
        sys.settrace(count)
        try:
            assert coordinator.run()
        finally:
            sys.settrace(before)
    assert stage.messages <= pulls + actors  # One for each pull, and one to wait with.
    return lines["line"] / pulls


@pytest.mark.slow
def test_no_step_grows_with_the_number_of_actors(monkeypatch):
    assert lines_a_pull(2000, monkeypatch) == pytest.approx(lines_a_pull(50, monkeypatch), rel=0.1)


def test_no_step_grows_with_the_number_of_groups(monkeypatch):
    few, many = (
        lines_a_pull(4, monkeypatch, arms=range(arms), horizon=2 * arms, execution={"group_by": "arm"})
        for arms in (100, 400)
    )
    assert many == pytest.approx(few, rel=0.15)
