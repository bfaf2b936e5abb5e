"""Several services, or several models of one, in a job."""

import json
import time
from collections import Counter
from email.utils import formatdate

import pytest
from helpers import wait_for
from stand_in import GOOD

import distbandit
from distbandit import Pull, RunError
from distbandit.core.prepared import prepare

SKIP, SCORE = {"execution": {"on_error": "skip"}}, {"reward": {"if_failed": 0}}
EITHER = pytest.mark.parametrize("mode", [SKIP, SCORE], ids=["skip", "if_failed"])
SAID = 200, {}, json.dumps({"choices": [{"message": {"content": "1"}}], "usage": {"total_tokens": 100}})


@pytest.fixture
def two(serve):
    """Give two hosts, and a function that runs a job with an arm on each."""
    hosts = serve(), serve()

    def run(mode=None, **execution):
        arms = {name: {"port": int(host.url.rpartition(":")[2])} for name, host in zip("ab", hosts, strict=True)}
        mode = mode or {}
        execution = {"retries": 0, "concurrency": 4} | mode.get("execution", {}) | execution
        job = hosts[0].job({"url": "http://127.0.0.1:{params.port}/x"}, arms=arms, **{"horizon": 80} | mode)
        return distbandit.run(job | {"execution": execution}, "out", "inline")

    return *hosts, run


CHAT = {"name": "chat", "prompt": "?", "score": {"equals": "1"}, "model": "small"}


@pytest.mark.parametrize(
    ("worker", "arms", "names"),
    [
        (
            {"name": "http", "url": "http://me:hush@{params.at}/{arm}?key=hush"},
            [{"at": "p"}, {"at": "q"}, {"at": "p"}],
            ["p", "q"],
        ),
        ({"name": "http", "url": "${BASE}/{arm}"}, [{}, {}], [""]),
        (CHAT | {"url": "${BASE}"}, [{"model": "large"}, {}, {"model": "large"}], ["large", "small"]),
        (CHAT | {"url": "http://{params.at}/v1"}, [{"at": "p"}, {"at": "q", "model": "m"}], ["p small", "q m"]),
    ],
)
def test_the_default_groups_have_names_with_no_secret(worker, arms, names, monkeypatch):
    monkeypatch.setenv("BASE", "http://hush")
    job = {"horizon": 9, "policy": "uniform", "worker": worker, "arms": dict(zip("abc", arms, strict=False))}
    assert [group.name for group in prepare(job).groups()] == names
    assert len(prepare(job | {"execution": {"group_by": []}}).groups()) == 1


@pytest.mark.parametrize(
    ("group_by", "names"),
    [(["writer", "judge"], ["small large", "large small"]), ("api_key", ["api_key 1", "api_key 2"])],
)
def test_groups_by_params_are_told_apart_and_show_no_key(group_by, names):
    arms = [("small", "large", "sk-hush"), ("large", "small", "sk-quiet")]
    arms = {arm[0]: dict(zip(("writer", "judge", "api_key"), arm, strict=True)) for arm in arms}
    job = {"horizon": 9, "policy": "uniform", "worker": float, "arms": arms, "execution": {"group_by": group_by}}
    assert [group.name for group in prepare(job).groups()] == names


@pytest.mark.parametrize("group_by", [None, "arm"])
def test_a_limit_on_a_host_is_shared_by_its_models(group_by):
    arms = {"a": {"at": "p"}, "b": {"at": "p", "model": "m"}, "c": {"at": "q"}}
    job = {"horizon": 9, "policy": "uniform", "worker": CHAT | {"url": "http://{params.at}/v1"}, "arms": arms}
    groups = prepare(job | {"execution": {"rate_limit": {"p": 5, "m": 2}, "group_by": group_by}}).groups()
    assert [group.limits for group in groups] == [{"p": 5}, {"p": 5, "m": 2}, {}]


@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_a_model_that_is_refused_for_a_while_holds_up_no_other(service, on_error, caplog):
    def answer(call, nth):
        is_done = sum(each.body["model"] == "free" for each in service.calls) == 30
        return SAID if call.body["model"] == "free" or is_done else (429, {"retry-after-ms": 300}, "later")

    service.answer, arms = answer, {"a": {"model": "busy"}, "b": {"model": "free"}}
    job = service.job(CHAT, arms=arms, horizon=60, execution={"concurrency": 4, "on_error": on_error})
    assert distbandit.run(job, "out", "inline").arms["pulls"].tolist() == [30, 30]
    assert len(service.calls) < 80
    assert 'Group "busy" slows down' in caplog.text


@pytest.mark.parametrize("overlap", [False, True])
def test_a_host_whose_calls_hang_holds_up_no_other(two, overlap):
    """With overlap, the other goes on past the first batch."""
    hung, quick, run = two
    hung.answer = lambda call, nth: wait_for(lambda: len(quick.calls) >= (20 if overlap else 10), 20) and GOOD
    rate_limit = {quick.url.removeprefix("http://"): 100}
    result = run({"horizon": 120, "batch_size": 20}, rate_limit=rate_limit, overlap=overlap)
    assert result.pulls["attempts"].tolist() == [1] * 120


@EITHER
@pytest.mark.parametrize("status", [400, 500])
def test_a_group_is_not_retired_for_failing_before_any_has_answered(two, mode, status):
    first, second, run = two
    first.answer = lambda call, nth: (status, {}, "no") if len(first.calls) == 1 else GOOD
    second.answer = lambda call, nth: time.sleep(0.3 * (len(second.calls) == 1)) or GOOD
    result = run(mode | {"policy": "btsd"})
    assert not result.arms["retired"].any()
    assert result.arms["pulls"].min() > 20


def test_a_group_that_has_never_answered_is_waited_for_before_it_is_scored(two):
    starting, _, run = two
    starting.answer = lambda call, nth: GOOD if call.at > starting.calls[0].at + 1 else (500, {}, "loading")
    assert run(SCORE).pulls["reward"].tolist() == [0.5] * 80


def test_a_check_that_is_told_to_wait_is_made_again(two):
    dead, healthy, run = two
    healthy.answer = lambda call, nth: (429, {"retry-after-ms": 50}, "") if nth == 2 else GOOD
    dead.answer = lambda call, nth: (
        wait_for(lambda: len(healthy.calls) >= 40) and (GOOD if dead.calls.index(call) < 10 else (500, {}, "down"))
    )
    arms = run(SKIP, patience=0.2).arms
    assert arms["retired"].tolist() == [True, False]
    assert len(healthy.calls) == arms["pulls"].iloc[1] + 2


@EITHER
def test_one_hosts_outage_is_neither_scored_nor_held_against_its_arm(two, mode):
    flaky, _, run = two
    flaky.answer = lambda call, nth: (500, {}, "down") if 10 <= flaky.calls.index(call) < 50 else GOOD
    result = run(mode | {"horizon": 160})
    assert result.pulls["reward"].tolist() == [0.5] * 160


@EITHER
def test_a_host_that_stays_down_is_named_and_retired(two, mode, caplog):
    dead, _, run = two
    dead.answer = lambda call, nth: GOOD if dead.calls.index(call) < 10 else (500, {}, "down")
    result = run(mode, patience=0.2)
    assert result.arms[["retired", "pulls", "mean"]].to_numpy().tolist()[0] == [True, 10, 0.5]
    assert f'Group "{dead.url.removeprefix("http://")}" stays down' in caplog.text


def test_a_host_that_is_down_is_named_when_it_stops_the_run(two):
    dead, _, run = two
    dead.answer = lambda call, nth: b""
    with pytest.raises(RunError, match=f'in group "{dead.url.removeprefix("http://")}": the connection failed'):
        run()


@EITHER
@pytest.mark.parametrize("one_is_done", [False, True])
def test_no_group_is_retired_for_an_outage_of_all(two, mode, one_is_done):
    slow, quick, run = two

    def answer(call, nth):
        if one_is_done and call in slow.calls[:10]:
            wait_for(lambda: len(quick.calls) == 40)
        return GOOD if len(slow.calls) <= 10 else (500, {}, "down")

    slow.answer = quick.answer = answer
    with pytest.raises(RunError, match="not spent"):
        run(mode, patience=0.3, concurrency=2)
    result = distbandit.load("out")
    assert not result.arms["retired"].any()
    assert result.pulls["error"].count() == 0


def test_a_services_headers_keep_its_calls_from_being_refused(service):
    def answer(call, nth):
        window = int(call.at - service.calls[0].at + 0.5)
        used[window] += 1
        reset = service.calls[0].at + window + 0.5 - call.at
        return 200 if used[window] <= 5 else 429, three("", 5, max(5 - used[window], 0), f"{reset:.3f}"), GOOD[2]

    service.answer, used = answer, Counter()
    assert distbandit.run(service.job(horizon=12), "out", "inline").pulls["attempts"].tolist() == [1] * 12


def three(kind, limit, remaining, reset):
    values = {"limit": limit, "remaining": remaining, "reset": reset}
    return {f"x-ratelimit-{name}{kind}": value for name, value in values.items()}


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        (three("-requests", "60", "59", "1s"), [(60, 59, 1, True, 1)]),
        (three("-tokens", "9000", "10", "6m0.5s"), [(9000, 10, 360.5, True, 25)]),
        (three("-requests", "60", "59", "12ms"), [(60, 59, 0.012, True, 1)]),
        (three("-requests-day", "60", "0", "33.5"), [(60, 0, 33.5, False, 1)]),
        (three("", "5", "1", "1500000030") | {"Date": formatdate(1500000000)}, [(5, 1, 30, False, 1)]),
        (three("", "5", "1", "1500000030000") | {"Date": formatdate(1500000000)}, [(5, 1, 30, False, 1)]),
        ({"x-ratelimit-remaining-requests": "4"}, []),
        *(
            (three("", *values), [])
            for values in [("5", "1", "soon"), ("5", "9", "1"), ("nan", "1", "1"), ("0", "0", "")]
        ),
        *((three("", *values), []) for values in [("-1", "-1", "0"), ("5", "1", "inf"), ("5", "1", "1" * 400 + "s")]),
    ],
)
def test_what_rate_limit_headers_mean(headers, expected):
    (pull := Pull("a", {}, 0)).pace_by(headers, tokens=25)
    assert [quota[1:] for quota in pull._quotas] == expected
