"""Services that push back, lock the run out, hang, or lie behind a proxy."""

import base64
import json
import os
import re
import ssl
import threading
import time

import pytest
import trustme
from helpers import cli, here, launch, lines, oracle_job, wait_for, write
from stand_in import GOOD

import distbandit
from distbandit import RunError, limits
from distbandit.engine.dispatch import dispatcher

SKIP = {"on_error": "skip", "retries": 0}


@pytest.fixture(autouse=True)
def no_settings_of_this_machine(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith(("_proxy", "_ca_bundle")) or name.startswith("SSL_CERT"):
            monkeypatch.delenv(name)


def limited(rate, status, headers):
    lock, bucket = threading.Lock(), [rate / 4, time.monotonic()]

    def answer(call, nth):
        with lock:
            now = time.monotonic()
            tokens = min(rate / 4, bucket[0] + (now - bucket[1]) * rate)
            bucket[:] = tokens - (tokens >= 1), now
        return GOOD if tokens >= 1 else (status, headers, "slow down")

    return answer


@pytest.mark.slow
@pytest.mark.parametrize("headers", [{}, {"Retry-After": 1}, {"retry-after-ms": 40}], ids=str)
def test_being_told_to_wait_is_no_failure(service, engine, headers, caplog):
    service.answer = limited(20, 429, headers)
    job = service.job(horizon=50, execution={"concurrency": 32, "retries": 0})
    pulls = distbandit.run(job, "out", engine).pulls
    assert (pulls["reward"].count(), pulls["attempts"].sum()) == (50, len(service.calls))
    assert len(service.calls) > 50
    assert caplog.text.count("slows down") == 1


def test_a_bare_503_between_answers_is_a_limit_too(service):
    service.answer = lambda call, nth: (503, {}, "") if call.body["index"] == 1 and nth < 3 else GOOD
    assert distbandit.run(service.job(execution={"retries": 0}), "out", "inline").summary()["pulls"] == 4


def test_a_python_oracle_can_ask_to_wait_or_to_stop():
    code = """
        from distbandit import PullError
        calls = []
        def reward(pull):
            calls.append(pull)
            if len(calls) in (1, 2, 3) or len(calls) > 13:
                raise PullError("not now", wait=0.01, stop=len(calls) > 13)
            return 1
    """
    with pytest.raises(RunError, match="not now"):
        distbandit.run(oracle_job(code, execution=SKIP), "out", "inline")
    assert distbandit.load("out").pulls["reward"].tolist() == [1] * 10


@pytest.mark.slow
def test_a_long_wait_is_explained_and_can_be_interrupted(service):
    service.answer = lambda call, nth: (429, {"Retry-After": 600}, "maintenance")
    process = launch("run", write("job.yaml", service.job()), "--out", "out", "--engine", "inline")
    try:
        (line,) = wait_for(lambda: [line for line in lines("log") if "Waiting" in line])
    finally:
        process.terminate()
    until = {time.strftime("%H:%M", time.localtime(service.calls[0].at + 600 + late)) for late in (0, 30)}
    assert re.search(rf"600 s, until ({'|'.join(until)}).* 429 .*maintenance", line)
    assert (process.wait(30), len(service.calls)) == (130, 1)


@pytest.mark.slow
@pytest.mark.parametrize("served", [0, 15])
@pytest.mark.parametrize(
    "reply",
    [
        (401, {}, "who are you"),
        (403, {}, "This API key was revoked"),
        (429, {}, '{"error": {"code": "insufficient_quota"}}'),
        (429, {}, "for ever"),
        (500, {}, "down"),
        (403, {}, "no"),
        b"",
    ],
    ids=str,
)
def test_a_service_that_serves_no_more_ends_the_run_and_no_pull_is_spent(service, reply, served):
    service.answer = lambda call, nth: GOOD if service.calls.index(call) < served else reply
    job = service.job(horizon=200, execution=SKIP | {"concurrency": 2, "patience": 0.5})
    with pytest.raises(RunError, match=rf"(?s){re.escape(reply[2]) if reply else 'connection'}.*not spent"):
        distbandit.run(job, "out", "inline")
    assert distbandit.load("out").pulls["reward"].tolist() == [0.5] * served
    assert len(service.calls) < 70

    service.answer, before = lambda call, nth: GOOD, len(service.calls)
    summary = distbandit.resume("out", "inline").summary()
    assert (summary["pulls"], summary["failed"], len(service.calls) - before) == (200, 0, 200 - served)


def test_a_batch_whose_last_pulls_all_fail_stops_the_run_once(service):
    service.answer = lambda call, nth: GOOD if call.body["index"] < 15 else (500, {}, "down")
    with pytest.raises(RunError, match="The last 10 pulls all failed"):
        distbandit.run(service.job(horizon=40, execution=SKIP), "out", "inline")
    assert distbandit.load("out").summary()["failed"] == 0
    assert distbandit.resume("out", "inline").summary()["failed"] == 10


@pytest.mark.slow
def test_pulls_and_arms_that_fail_by_themselves_are_still_skipped(service):
    broken = [f"broken {number}" for number in range(6)]
    service.answer = lambda call, nth: (500, {}, "") if call.body["arm"] in broken or call.body["index"] % 2 else GOOD
    job = service.job(horizon=800, arms=["a", "b", *broken], execution={"on_error": "skip", "retries": 1})
    arms = distbandit.run(job, "out", "inline").arms
    assert (arms["retired"].tolist(), arms["failed"][2:].tolist()) == ([False] * 2 + [True] * 6, [8] * 6)
    assert arms["failed"][0] >= 50 <= arms["pulls"][0]


def test_with_no_patience_a_service_is_never_given_up(service):
    service.answer = lambda call, nth: GOOD if len(service.calls) <= 20 else (500, {}, "down")
    job = service.job(horizon=100, execution=SKIP | {"patience": None})
    assert distbandit.run(job, "out", "inline").summary()["failed"] == 80


def test_a_call_that_hangs_gets_a_line_and_ends_with_no_timeout_in_the_job(service, monkeypatch, caplog):
    monkeypatch.setattr(limits, "SERVICE_SECONDS", 2.0)
    monkeypatch.setattr(dispatcher, "SLOW", 0.5)
    service.answer = lambda call, nth: (len(service.calls) == 2 and time.sleep(20)) or GOOD
    assert distbandit.run(service.job(), "out", "inline").pulls["attempts"].tolist() == [1, 1, 2, 1]
    assert 'Still waiting for arm "b", pull 0, after 0.5 s. It is ended after 2 s' in caplog.text


@pytest.mark.parametrize(
    ("variable", "scheme"), [("HTTP_PROXY", "http://"), ("http_proxy", ""), ("ALL_PROXY", "http://")]
)
def test_calls_go_by_the_proxy_unless_the_host_is_exempt(service, serve, monkeypatch, variable, scheme):
    proxy = serve()
    monkeypatch.setenv(variable, proxy.url.replace("http://", f"{scheme}me:s%40fe@"))
    distbandit.run(service.job({"url": service.url + "/x?a=%2F"}), "proxied", "inline")
    assert ({call.path for call in proxy.calls}, service.calls) == ({service.url + "/x?a=%2F"}, [])
    assert proxy.calls[0].headers["Proxy-Authorization"] == "Basic " + base64.b64encode(b"me:s@fe").decode()
    monkeypatch.setenv("NO_PROXY", "example.org, 127.0.0.0/8")
    distbandit.run(service.job(), "direct", "inline")
    assert (len(proxy.calls), len(service.calls)) == (4, 4)


@pytest.mark.slow
def test_the_embedded_ray_passes_the_proxy_on_and_does_not_use_it(service, serve):
    proxy = serve()
    cli("run", write("job.yaml", service.job()), env=os.environ | {"HTTP_PROXY": proxy.url, "http_proxy": proxy.url})
    assert ([call.path for call in proxy.calls], service.calls) == ([service.url + "/"] * 4, [])


@pytest.fixture
def secure(serve):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path("authority.pem")
    return serve(tls=context)


@pytest.mark.parametrize("variable", ["REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"])
def test_a_private_authority_is_trusted_once_it_is_named(secure, monkeypatch, variable):
    with pytest.raises(RunError, match=r"certificate verify failed.*REQUESTS_CA_BUNDLE"):
        distbandit.run(secure.job(), "out", "inline")
    monkeypatch.setenv(variable, os.path.abspath("authority.pem"))
    assert distbandit.resume("out", "inline").summary()["pulls"] == 4


def test_a_proxy_that_refuses_a_tunnel_is_named_without_its_password(secure, service, monkeypatch):
    service.answer = lambda call, nth: (407, {}, "")
    monkeypatch.setenv("HTTPS_PROXY", service.url.replace("//", "//me:hush-hush@"))
    with pytest.raises(RunError, match="the proxy answered 407") as raised:
        distbandit.run(secure.job(execution=SKIP), "out", "inline")
    assert service.calls[0].path == secure.url.removeprefix("https://")
    assert "hush" not in str(raised.value)


def test_no_cookie_reaches_another_call(service):
    service.answer = lambda call, nth: (200, {"Set-Cookie": f"arm={call.body['arm']}"}, GOOD[2])
    distbandit.run(service.job({"url": service.url.replace("127.0.0.1", "localhost")}), "out", "inline")
    assert [call.headers["Cookie"] for call in service.calls] == [None] * 4


def test_a_url_is_sent_as_typed(service, monkeypatch):
    monkeypatch.setenv("SIGNATURE", "x%2By%3d")
    url = service.url + "/a%2Fb/%7Eé c?scope=a%2Fb%3Ac&sig=${SIGNATURE}&plus=a+b&arm={arm}&share=5%"
    distbandit.run(service.job({"url": url}, arms=["x/y&z"]), "out", "inline")
    assert (
        service.calls[0].path == "/a%2Fb/%7E%C3%A9%20c?scope=a%2Fb%3Ac&sig=x%2By%3d&plus=a+b&arm=x%2Fy%26z&share=5%25"
    )


def test_a_url_may_hold_a_name_and_a_password(service):
    distbandit.run(service.job({"url": service.url.replace("//", "//me:s%40fe@")}), "out", "inline")
    assert service.calls[0].headers["Authorization"] == "Basic " + base64.b64encode(b"me:s@fe").decode()


def test_a_reward_is_read_or_shown(service):
    rewards = ["true", " FALSE", True, None, "n/a", [1]]
    service.answer = lambda call, nth: (200, {}, json.dumps({"reward": rewards[call.body["index"]], "cost": 2}))
    pulls = distbandit.run(service.job(arms=["a"], horizon=6, execution=SKIP), "out", "inline").pulls
    assert (pulls["reward"][:3].tolist(), pulls["cost"].tolist()) == ([1, 0, 1], [2] * 6)
    for error, reward in zip(pulls["error"][3:], rewards[3:], strict=True):
        assert f'no number at "reward": {{"reward": {json.dumps(reward)},' in error


@pytest.mark.parametrize("command", [["plan"], ["run", "--engine", "inline"]], ids=["plan", "run"])
def test_a_mistyped_field_is_named_with_the_nearest(service, command):
    def printed(body, code):
        return here(*command, write("job.yaml", service.job({"body": body}, arms={"a": {"size": 1}})), code=code).stderr

    refused = printed("{params.sise}", 2)
    assert (
        '{params.sise} cannot be filled in, because arm "a" has no param "sise". Did you mean {params.size}?' in refused
    )
    body = ["{parms.size} {Seed} {size}", '{"a": {"b": 1}} {print $1} {next} {user.name} {} x{2,3}']
    assert re.findall(r"(\S+) is not a template field. Did you mean (\S+)\?", printed(body, 0)) == [
        ("{parms.size}", "{params.size}"),
        ("{Seed}", "{seed}"),
        ("{size}", "{params.size}"),
    ]
    assert all(call.body == body for call in service.calls)


SCORE = {"reward": {"if_failed": 0}}


@pytest.mark.parametrize(
    ("trouble", "concurrency"), [(lambda: b"", 1), (lambda: (500, {}, ""), 4), (lambda: time.sleep(1) or b"", 4)]
)
def test_a_short_outage_is_not_scored(service, trouble, concurrency):
    service.answer = lambda call, nth: trouble() if 6 <= service.calls.index(call) < 10 else GOOD
    job = service.job(horizon=16, execution={"retries": 0, "timeout": 0.6, "concurrency": concurrency}, **SCORE)
    assert distbandit.run(job, "out", "inline").pulls["reward"].tolist() == [0.5] * 16


def test_a_call_that_hangs_on_after_an_outage_is_not_scored(service):
    service.answer = lambda call, nth: (4 <= service.calls.index(call) < 9 and time.sleep(1)) or GOOD
    job = service.job(horizon=16, execution={"timeout": 0.4, "concurrency": 4}, **SCORE)
    assert distbandit.run(job, "out", "inline").pulls["reward"].tolist() == [0.5] * 16


def test_a_call_that_timed_out_and_was_made_again_counts_against_the_budget(service):
    service.answer = lambda call, nth: (
        (len(service.calls) == 3 and time.sleep(1)) or (200, {}, '{"reward": 1, "cost": 1}')
    )
    result = distbandit.run(service.job(horizon=None, budget=8, execution={"timeout": 0.4}), "out", "inline")
    assert len(service.calls) == 8
    assert result.summary()["cost"] == 7


def test_an_outage_that_meets_only_the_last_pull_is_not_scored(service):
    service.answer = lambda call, nth: GOOD if len(service.calls) < 4 else (500, {}, "down")
    with pytest.raises(RunError, match=r"(?s)down.*not spent"):
        distbandit.run(service.job(execution={"retries": 0, "patience": 0}, **SCORE), "out", "inline")
    service.answer = lambda call, nth: GOOD
    assert distbandit.resume("out", "inline").pulls["reward"].tolist() == [0.5] * 4


def test_a_last_pull_that_times_out_is_scored_once_a_check_is_served(service):
    paid = 200, {}, '{"reward": 1, "cost": 1}'
    service.answer = lambda call, nth: (len(service.calls) == 4 and time.sleep(1)) or paid
    result = distbandit.run(service.job(execution={"timeout": 0.5}, **SCORE), "out", "inline")
    assert result.pulls[["reward", "attempts"]].to_numpy().tolist() == [[1, 1], [1, 1], [1, 1], [0, 1]]
    assert [call.body["arm"] for call in service.calls] == list("ababa")
    assert result.summary()["cost"] == 4


@pytest.mark.parametrize("mode", [{"execution": SKIP}, SCORE], ids=["skip", "if_failed"])
def test_a_dead_model_that_has_nearly_all_the_pulls_is_no_outage(service, mode):
    def answer(call, nth):
        is_leader = call.body["arm"] == "a"
        return (404, {}, "") if is_leader and call.body["index"] >= 15 else (200, {}, f'{{"reward": {is_leader:d}}}')

    service.answer = answer
    result = distbandit.run(service.job(horizon=150, policy="btsv", batch_size=25, **mode), "out", "inline")
    assert result.arms["retired"].tolist() == [True, False]
    assert result.best_arm == "b"
