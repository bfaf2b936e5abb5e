import json
import time
from email.utils import formatdate
from pathlib import Path

import pytest
from helpers import cli, write
from stand_in import GOOD

import distbandit
from distbandit import InputError, RunError
from distbandit.testing import WorkerContract


def test_pulls_are_posted_on_one_connection_with_their_ids(service):
    distbandit.run(service.job(horizon=20), "out", "inline")
    assert len({call.port for call in service.calls}) == 1
    assert [call.body["id"] for call in service.calls] == list(service.tries)
    assert (len(service.tries), set(service.calls[0].body)) == (20, {"id", "arm", "params", "index", "seed"})


def test_a_case_goes_out_and_a_cost_an_output_and_metrics_come_back(service, monkeypatch):
    monkeypatch.setenv("TOKEN", "s3cret")
    reply = {"result": {"score": 1, "cost": "0.5", "output": "got s3cret", "tokens": 9, "model": "m"}}
    service.answer = lambda call, nth: (200, {}, json.dumps(reply))
    worker = {"headers": {"Key": "${TOKEN}"}, "body": {"q": "Q: {case.q}", "all": "{case}"}, "reward": "result.score"}
    pulls = distbandit.run(service.job(worker, cases=[{"q": "{arm} ${TOKEN}"}]), "out", "inline").pulls
    assert service.calls[0].body == {"q": "Q: {arm} ${TOKEN}", "all": {"q": "{arm} ${TOKEN}"}}
    assert pulls.iloc[0, -5:].dropna().to_dict() == {"case": "1", "cost": 0.5, "output": "got ***", "tokens": 9}


def test_a_job_without_cases_sends_and_reads_what_it_always_did(service):
    service.answer = lambda call, nth: (200, {}, '{"reward": 1, "cost": "low"}')
    result = distbandit.run(service.job({"url": service.url + "/{case}", "body": ["{case.q}"]}), "out", "inline")
    assert (service.calls[0].path, service.calls[0].body) == ("/%7Bcase%7D", ["{case.q}"])
    assert (result.summary()["pulls"], result.summary()["cost"]) == (4, None)


def test_templates_fit_an_existing_service_and_keep_names_as_text(service, monkeypatch):
    monkeypatch.setenv("TOKEN", "s3cret")
    service.answer = lambda call, nth: (200, {}, '{"choices": [{"score": "0.75"}]}')
    name = 'x/../?"\r\nEvil: ${TOKEN}'
    worker = {"url": service.url + "/{arm}", "headers": {"Authorization": "Bearer ${TOKEN}", "X-Arm": "{arm}"}}
    worker |= {"body": {"t": "{params.t}", "say": ["Use {arm}"], "n": 2}, "reward": "choices[0].score"}
    assert distbandit.run(service.job(worker, arms={name: {"t": 0.2}}), "out", "inline").arms["mean"][0] == 0.75
    call, escaped = service.calls[0], "x%2F..%2F%3F%22%0D%0AEvil%3A%20%24%7BTOKEN%7D"
    assert call.body == {"t": 0.2, "say": [f"Use {name}"], "n": 2}
    assert (call.headers["Authorization"], call.headers["X-Arm"], call.headers["Evil"]) == (
        "Bearer s3cret",
        escaped,
        None,
    )
    assert call.path.count("/") == 1 and "?" not in call.path


@pytest.mark.slow
def test_a_slow_limited_flaky_and_garbled_service_loses_no_pull(service, engine):
    troubles = [
        lambda: time.sleep(3) or GOOD,
        lambda: (429, {}, "slow down"),
        lambda: (503, {}, "later"),
        lambda: b"",
        lambda: b"HTTP/1.1 200 OK\r\nContent-Length: 99\r\n\r\n{",
        lambda: b"\x00\xffnot http\r\n\r\n",
        lambda: (200, {}, "<html>"),
        lambda: (200, {}, '{"reward": NaN}'),
        lambda: (200, {}, '{"reward": null}'),
        lambda: (200, {}, "[1]"),
    ]
    service.answer = lambda call, nth: troubles[call.body["index"]]() if nth == 1 else GOOD
    pulls = distbandit.run(service.job(horizon=20, execution={"timeout": 1, "concurrency": 4}), "out", engine).pulls
    assert pulls[["reward", "attempts"]].to_numpy().tolist() == [[0.5, 2]] * 20
    assert list(service.tries.values()) == [2] * 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "header", [lambda: "2", lambda: formatdate(time.time() + 3, usegmt=True)], ids=["seconds", "date"]
)
def test_retry_after_holds_back_every_call(service, header):
    service.answer = lambda call, nth: (429, {"Retry-After": header()}, "") if len(service.calls) == 1 else GOOD
    distbandit.run(service.job(), "out", "inline")
    assert service.calls[1].at - service.calls[0].at > 1.9


def test_backoff_grows_and_retries_end(service):
    service.answer = lambda call, nth: (500, {}, "down")
    with pytest.raises(RunError, match=r'arm "a", pull 0: the service answered 500.*down'):
        distbandit.run(service.job(arms=["a"], horizon=1), "out", "inline")
    assert len(service.calls) == 4
    assert service.calls[3].at - service.calls[2].at > 0.5


@pytest.mark.parametrize("status", [400, 401, 404, 307])
def test_other_refusals_fail_at_once(service, status):
    service.answer = lambda call, nth: (status, {"Location": "/elsewhere"}, "no")
    with pytest.raises(RunError, match=f"answered {status}"):
        distbandit.run(service.job(), "out", "inline")
    assert len(service.calls) == 1


@pytest.mark.slow
@pytest.mark.parametrize("on_error", ["stop", "skip"])
def test_secrets_reach_no_file_or_message(service, monkeypatch, on_error):
    monkeypatch.setenv("TOKEN", "hush/one+two")
    service.answer = lambda call, nth: (401, {}, f"{call.path} {call.headers} {call.body}")
    worker = {"url": service.url + "/?api_key=hush-url&t=${TOKEN}", "body": {"password": "hush-body"}}
    worker["headers"] = {"Authorization": "Bearer hush-typed", "X-Key": "${TOKEN}"}
    job = write("job.yaml", service.job(worker, execution={"on_error": on_error}))
    printed = cli("run", job, "--out", "out", "--engine", "inline", "--json", code=1)
    assert "answered 401" in printed.stderr
    assert (
        "hush"
        not in printed.stdout
        + printed.stderr
        + Path("out/run.json").read_text()
        + distbandit.load("out").pulls.to_csv()
    )
    if on_error == "stop":  # Resuming takes the typed secrets from the job file again.
        service.answer = lambda call, nth: GOOD
        assert distbandit.resume("out", "inline").status == "finished"
        assert service.calls[-1].headers["Authorization"] == "Bearer hush-typed"


@pytest.mark.parametrize(
    ("worker", "message"), [({"url": "example/score"}, "url must"), ({"headers": {"K": "${UNSET_KEY}"}}, "UNSET_KEY")]
)
def test_bad_options_are_refused_at_once(service, worker, message):
    with pytest.raises(InputError, match=message):
        distbandit.run(service.job(worker), "out")


class TestContract(WorkerContract):
    @pytest.fixture(autouse=True)
    def _served(self, service):
        service.answer = lambda call, nth: (200, {}, call.path.removeprefix("/?seed="))
        self.job = service.job({"method": "get", "url": service.url + "/?seed={seed}", "reward": ""}, horizon=30)
