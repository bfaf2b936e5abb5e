"""Stores that depart from AWS S3, as the door imitates them."""

import re
import time
from collections import Counter

import pytest
from helpers import here, write
from s3_servers import AT_REST, error, keys

import distbandit
from distbandit import InputError
from distbandit.store.places import writing
from distbandit.store.s3 import client
from distbandit.store.s3.bucket import Bucket
from distbandit.store.s3.contents import look
from distbandit.store.s3.lease import Lease, TakenOver

pytestmark = [pytest.mark.slow, pytest.mark.s3]
CONDITIONS = ("If-Match", "If-None-Match")
JOB = {"horizon": 20, "batches": 2, "policy": "uniform", "arms": ["a", "b"], "worker": lambda pull: 1}


def refuses_tags(quoted, *refusal):
    def quirk(request):
        if "If-Match" in request.headers and request.headers["If-Match"].startswith('"') == quoted:
            return error(*refusal)

    return quirk


def refuses(prefixes, *refusal):
    def quirk(request):
        if any(name.lower().startswith(prefix.lower()) for name in request.headers for prefix in prefixes):
            return error(*refusal)

    return quirk


def in_bulk(answer):
    return lambda request: answer(request) if request.path.endswith("?delete") else None


def failed_deletes(request):
    keys = re.findall(b"<Key>.*?</Key>", request.body)
    failures = b"".join(b"<Error>%s<Code>InternalError</Code></Error>" % key for key in keys)
    return 200, {}, b"<DeleteResult>%s</DeleteResult>" % failures


def busy(times, *refusal, carries_out=False):
    """Refuse the first sendings of every request."""
    sendings = Counter()

    def quirk(request):
        sendings[call := request.headers["amz-sdk-invocation-id"]] += 1
        if sendings[call] <= times:
            if carries_out:
                request.pass_on()
            return error(*refusal)

    return quirk


def fails_after_some_writes():
    writes, fail = Counter(), busy(1, 500, "InternalError", carries_out=True)

    def quirk(request):
        if request.command == "PUT":
            writes[request.path] += 1
            return fail(request) if writes[request.path] % 3 == 1 else None

    return quirk


SOUND = {
    "has no quirk": lambda request: None,
    "matches no quoted tag": refuses_tags(True, 412, "PreconditionFailed"),
    "takes no quoted tag": refuses_tags(True, 400, "InvalidArgument"),
    "matches no bare tag": refuses_tags(False, 412, "PreconditionFailed"),
    "takes no bare tag": refuses_tags(False, 400, "InvalidArgument"),
    "takes no new checksum": refuses(["x-amz-checksum", "x-amz-sdk-checksum", "x-amz-trailer"], 400, "InvalidArgument"),
    "wants an MD5": in_bulk(lambda each: None if "Content-MD5" in each.headers else error(400, "MissingContentMD5")),
    "has no bulk delete": in_bulk(lambda request: error(501, "NotImplemented")),
    "fails deletes inside a 200": in_bulk(failed_deletes),
    "fails after it has written": fails_after_some_writes(),
}
UNCONDITIONAL = {
    "lacks If-Match": refuses(CONDITIONS[:1], 501, "NotImplemented"),
    "lacks If-None-Match": refuses(CONDITIONS[1:], 501, "NotImplemented"),
    "lacks both": refuses(CONDITIONS, 501, "NotImplemented"),
    "takes neither": refuses(CONDITIONS, 400, "InvalidRequest"),
    "ignores both": lambda request: request.pass_on(without=CONDITIONS),
    "ignores If-None-Match": lambda request: request.pass_on(without=CONDITIONS[1:]),
}
STORES = SOUND | UNCONDITIONAL


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr("botocore.endpoint.time", type("Clock", (), {"sleep": lambda seconds: None}))


@pytest.mark.usefixtures("no_pauses")
@pytest.mark.parametrize("kind", STORES)
def test_a_run_works_leaves_nothing_astray_and_warns_only_of_missing_conditions(store, caplog, kind):
    store.quirk = STORES[kind]
    distbandit.run(JOB, store.address, "inline")
    assert len(distbandit.load(store.address).pulls) == 20
    assert keys(store) == AT_REST
    assert ["conditional writes" in each for each in warnings(caplog)] == ([True] if kind in UNCONDITIONAL else [])


@pytest.mark.usefixtures("no_pauses")
@pytest.mark.parametrize("kind", STORES)
def test_of_two_writers_only_one_goes_on(store, kind):
    store.quirk, bucket = STORES[kind], Bucket(store.address)
    empty = look(bucket)
    first = Lease(bucket, empty)
    with pytest.raises(InputError, match="in use by another"):
        Lease(bucket, empty)
    earlier = look(bucket)
    first.commit()
    with pytest.raises(InputError, match="in use by another"):
        Lease(bucket, earlier)
    second = Lease(bucket, look(bucket))
    with pytest.raises(TakenOver):
        first.commit()
    second.commit()
    assert keys(store) == {"_live/manifest.json"}
    if kind in SOUND:
        assert "manifest" not in "".join(unconditional_writes(store, second.commit))


def unconditional_writes(store, step):
    paths, quirk = [], store.quirk

    def note(request):
        if request.command == "PUT" and not any(name in request.headers for name in CONDITIONS):
            paths.append(request.path)
        return quirk(request)

    store.quirk = note
    step()
    return paths


def test_objects_that_cannot_be_deleted_are_told_of_and_go_later(store, caplog):
    denied = in_bulk(failed_deletes)
    store.quirk = lambda request: error(403, "AccessDenied") if request.command == "DELETE" else denied(request)
    distbandit.run(JOB | {"worker": lambda pull: time.sleep(0.05) or 1}, store.address, "inline")
    [warning] = warnings(caplog)
    assert "AccessDenied" in warning
    assert f"objects are left under {store.address}/_live/" in warning
    assert len(distbandit.load(store.address).pulls) == 20
    store.quirk, bucket = lambda request: None, Bucket(store.address)
    Lease(bucket, look(bucket)).release()
    assert keys(store) == AT_REST


def test_more_objects_than_one_request_may_name_are_deleted(store):
    store.client.put_object(Bucket=store.bucket, Key="some/run-1/1000", Body=b"")
    store.quirk = in_bulk(lambda request: error(400, "MalformedXML") if request.body.count(b"<Key>") > 1000 else None)
    Bucket(store.address).delete(map(str, range(1001)))
    assert keys(store) == set()
    assert len(store.traffic) == 2


@pytest.mark.usefixtures("no_pauses")
@pytest.mark.parametrize("refusal", [(503, "SlowDown"), (500, "InternalError"), (429, "TooManyRequests")])
def test_every_request_to_a_busy_store_is_sent_again(store, caplog, refusal):
    store.quirk = busy(4, *refusal)
    distbandit.run(JOB, store.address, "inline")
    assert keys(store) == AT_REST
    assert not warnings(caplog)
    assert "20 pulls" in here("show", store.address).stdout


@pytest.mark.usefixtures("no_pauses")
@pytest.mark.parametrize(
    ("variables", "config", "attempts"),
    [
        ({}, "", client.ATTEMPTS),
        ({"AWS_MAX_ATTEMPTS": "1"}, "", 1),
        ({"AWS_MAX_ATTEMPTS": "12"}, "", 12),
        ({"AWS_RETRY_MODE": "legacy"}, "", 5),
        ({}, "max_attempts = 9", 9),
        ({}, "retry_mode = standard", 3),
    ],
)
def test_the_users_settings_say_how_often(store, monkeypatch, variables, config, attempts):
    write("aws-config", f"[default]\n{config}\n")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    store.quirk = lambda request: error(503, "SlowDown")
    assert "AWS_MAX_ATTEMPTS" in here("show", store.address, code=2).stderr
    assert len(store.traffic) == attempts


def test_a_store_that_does_not_answer_is_tried_only_twice(store):
    store.replies_to_lose = 10
    with pytest.raises(InputError, match="ConnectionClosedError"):
        Bucket(store.address).put("manifest", b"")
    assert store.replies_to_lose == 8


def test_checksums_are_sent_if_the_user_asks(store, monkeypatch):
    monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    store.quirk = SOUND["takes no new checksum"]
    with pytest.raises(InputError, match="InvalidArgument"), writing(store.address):
        pass
