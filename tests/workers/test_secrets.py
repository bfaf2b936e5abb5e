"""No secret is stored or shown, wherever the job gives it."""

import json
import shutil
from pathlib import Path

import pytest
from helpers import here, write
from stand_in import GOOD, says

import distbandit
from distbandit import InputError
from distbandit.spec.secrets import hidden

KEY = "hush-4Fk29xq"


def everything(folder="out"):
    tables = "".join(distbandit.load(folder).pulls.astype(str).sum())
    return tables + b"".join(file.read_bytes() for file in Path(folder).iterdir()).decode("latin-1")


@pytest.mark.parametrize(
    "part",
    [
        {"arms": {"a": {"key": KEY}}},
        {"arms": {"a": {"openaiApiKey": "hush"}}},
        {"arms": {"a": {"db": {"user": "me", "password": "hush"}}}},
        {"arms": {"a": {"tokens": 5, "hf_token": KEY, "keys": [KEY]}}},
        {"arms": {"a": {"dsn": "postgres://me:hush@host/db", "at": f"https://host/?a=1&sig={KEY}"}}},
        {"arms": {"a": {"note": "Use sk-proj-hushAAAAAAAAAAAAAAAAAAAAAAAA now"}}},
        {"arms": {"a": {"key": "hush"}}, "worker": {"key": None}},
        {"grid": {"k": {"x": "hush"}}, "worker": {"headers": {"Authorization": "Bearer {params.k}"}}},
        {"arms": {"a": {"p": {"k": "hush"}}}, "worker": {"key": "{params.p.k}"}},
        {"grid": {"": {"a": {"headers": {"X-Org": "hush"}}}}},
        {"cases": {"rows": [{"k": "hush"}]}, "worker": {"key": "{case.k}"}},
        {"worker": {"options": {"api_key": "hush"}}},
        {"worker": {"argv": ["go", "--api-key", "hush", f"--token={KEY}", "-H", "Authorization: Bearer hush"]}},
        {"worker": {"argv": ["sh", "-c", "MY_API_KEY=hush go --password hush && X_API_KEY=hush go"]}},
        {"worker": {"score": {"all": {"x": {"judge": {"key": "hush", "url": "http://hush@host"}}}}}},
        {"arms": {"a": {"url": "http://host/v1?key=hush"}}, "worker": {"url": None}},
        {"arms": {"a": {"url": "http://me:a@hush@host"}}},
        {"arms": {"a": {"k": "hush", "headers": {"Authorization": "Bearer {params.k}"}}}},
        {"arms": {"a": {"t": "hush81kq0PaLm3"}}, "worker": {"headers": {"X-Access": "{params.t}"}}},
        {"arms": {"a": {"headers": '{"X-Org": "hush"}', "more": '{"api_key": "hush-hush"}'}}},
        {"pip": ["x @ https://me:hush@host/x.zip"]},
    ],
)
def test_a_secret_is_found_by_its_name_its_use_or_its_look(part):
    assert "hush" not in str(hidden(part))
    assert hidden(hidden(part)) == hidden(part)


def test_what_only_has_a_name_like_a_secrets_is_kept():
    params = {"key": "C major", "sort_key": "created_at", "eos_token": "<|endoftext|>", "max_tokens": 100_000}
    params |= {"monkey": "Bonzo-1234", "cookie": "chocolate", "auth": "oauth2", "api_key": "${KEY}", "n": "12345678"}
    params |= {"repo": "ssh://git@host/x", "prompt": "Password: {case.q}. Use sk-learn-pipelines-and-more."}
    job = {"arms": {"a": params}, "worker": {"body": {"max_tokens": "{params.n}"}, "headers": {"X-N": "{params.n}"}}}
    assert hidden(job) == job
    job = {"grid": {"key": {"a": "invoice-total"}, "token": {"a": "line-0042"}}, "worker": {"prompt": "{params.token}"}}
    assert hidden(job) == job


def test_a_param_that_only_looks_like_a_secret_cannot_change_unseen():
    job = {"horizon": 2, "policy": "uniform", "worker": lambda pull: 1}
    distbandit.run(job | {"arms": {"a": {"key": "invoice-2024"}}}, "out", "inline")
    with pytest.raises(InputError, match="key"):
        distbandit.amend("out", job | {"arms": {"a": {"key": "invoice-2025"}}})


@pytest.mark.parametrize(
    "fields", [{"arms": ["a", {"key": KEY}]}, {"arms": [{"key": KEY}] * 2}, {"grid": {"k": [KEY, KEY]}}]
)
def test_a_refusal_quotes_no_secret(fields):
    with pytest.raises(InputError, match=r"needs a name|duplicate|twice") as caught:
        distbandit.run({"horizon": 2, "policy": "uniform", "worker": lambda pull: 1} | fields, "out", "inline")
    assert "hush" not in str(caught.value)


def test_a_header_of_plain_words_leaves_the_answer_whole(model):
    model.answer = lambda call, nth: says("Capitals of Peru")
    pulls = distbandit.run(model.job({"headers": {"X-Title": "Capitals of Peru"}}), "out", "inline").pulls
    assert set(pulls["output"]) == {"Capitals of Peru"}


@pytest.mark.parametrize(
    ("worker", "fields"),
    [
        ({}, {"arms": {"a": {"key": "hushed"}, "b": {"headers": {"X-Key": KEY}}}}),
        ({"key": "{params.k}"}, {"arms": None, "grid": {"k": ["hushed", KEY]}, "execution": {"group_by": "k"}}),
        ({"key": "{case.k}"}, {"arms": ["a", "b"], "cases": "cases.csv"}),
    ],
)
def test_an_arms_key_is_sent_and_is_in_no_file_page_or_message(model, worker, fields):
    write("cases.csv", f"q,answer,k\none,1,{KEY}\ntwo,2,hushed\n")
    model.answer = lambda call, nth: says(f"{len(model.calls) % 2} {call.headers}")
    job = write("job.yaml", model.job(worker | {"score": {"regex": "^1"}}, **fields))
    printed = [
        here("plan", job, "--try"),
        here("run", job, "--out", "out", "--engine", "inline"),
        here("report", "out"),
    ]
    assert {"Bearer hushed"} < {call.headers["Authorization"] for call in model.calls}
    assert "hush" not in str(printed) + everything() + repr(distbandit.Job(**model.job(worker, **fields)))


def test_an_amended_run_takes_its_keys_from_the_job_and_they_may_change(model):
    job = model.job(arms={"a": {"key": "hush-a"}, "b": {"key": "hush-b"}}, horizon=2)
    distbandit.run(job, "out", "inline")
    job |= {"arms": {"a": {"key": "hush-new"}, "c": {"key": "hush-c"}}, "horizon": None}
    distbandit.amend("out", job)
    with pytest.raises(InputError, match="a secret in the job was not recorded"):
        distbandit.resume("out", "inline")
    distbandit.resume("out", "inline", job=job)
    assert {call.headers["Authorization"] for call in model.calls[2:]} == {"Bearer hush-new", "Bearer hush-c"}
    assert "hush" not in everything()


def test_a_key_that_an_earlier_format_kept_is_not_shown_and_the_run_resumes(service):
    service.answer = lambda call, nth: GOOD if len(service.calls) < 3 else (401, {}, "")
    job = service.job({"headers": {"Authorization": "Bearer {params.k}"}}, arms={"a": {"k": KEY}, "b": {"k": KEY}})
    here("run", write("job.yaml", job), "--out", "out", "--engine", "inline", code=1)
    info = json.loads(Path("out/run.json").read_text().replace("<hidden>", KEY))
    write("out/run.json", json.dumps(info | {"format_version": 2}).encode())
    shutil.copytree("out", "alone")
    here("report", "out")
    assert "hush" not in Path("out/report.html").read_text()
    service.answer = lambda call, nth: GOOD
    assert distbandit.resume("out", "inline").status == "finished"
    assert "hush" not in everything()
    Path("job.yaml").unlink()
    distbandit.resume("alone", "inline")
    assert service.calls[-1].headers["Authorization"] == f"Bearer {KEY}"


def test_an_http_arm_may_name_a_variable_as_its_key(service, monkeypatch):
    monkeypatch.setenv("KEY_A", KEY)
    worker = {"headers": {"X-Key": "{params.k}"}, "body": {"token": "{params.k}", "text": "{params.k}"}}
    distbandit.run(service.job(worker, arms={"a": {"k": "${KEY_A}"}}), "out", "inline")
    assert (service.calls[0].headers["X-Key"], service.calls[0].body) == (KEY, {"token": KEY, "text": "${KEY_A}"})


def test_a_python_oracle_gets_its_key_and_cannot_print_it():
    job = {"horizon": 2, "policy": "uniform", "arms": {"a": {"api_key": KEY}}}
    result = distbandit.run(job | {"worker": lambda pull: {"reward": 1, "output": repr(pull)}}, "out", "inline")
    assert "'api_key': '***'" in result.pulls["output"][0]
    assert "hush" not in everything()
