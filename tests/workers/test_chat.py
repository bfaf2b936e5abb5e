"""The chat worker, against a stand-in for a model's server."""

import time
from pathlib import Path

import pytest
from helpers import cli, here, write
from stand_in import CASES, JUDGE, asked, by_case, says

import distbandit
from distbandit import InputError, RunError
from distbandit.testing import WorkerContract

SKIP = {"on_error": "skip", "retries": 1}


def test_a_request_and_what_is_recorded_of_its_reply(model, engine, monkeypatch):
    monkeypatch.setenv("MY_KEY", "sk-hush\n")
    worker = {"key": "${MY_KEY}", "system": "Be {arm}.", "temperature": 0, "body": {"top_k": 5}}
    pulls = by_case(model.job(worker), engine)
    call = next(call for call in model.calls if asked(call) == "one")
    messages = [{"role": "system", "content": "Be a."}, {"role": "user", "content": "one"}]
    assert call.body == {"model": "small", "messages": messages, "temperature": 0, "top_k": 5}
    assert (call.path, call.headers["Authorization"]) == ("/v1/chat/completions", "Bearer sk-hush")
    columns = ["reward", "output", "cost", "input_tokens", "output_tokens"]
    assert pulls[columns].to_numpy().tolist() == [[1, "1", 2, 100, 10], [0, "1", 2, 100, 10]]


def test_a_grid_of_models_and_prompts_needs_no_more(model):
    arms = {
        "plain": {},
        "other": {"model": "large", "prompt": "Q: {case.q}", "system": None, "price": {"input": 1e6}, "stop": ["."]},
    }
    worker = {"url": model.url + "/chat/completions?v=1", "system": "Hello."}
    result = distbandit.run(model.job(worker, arms=arms, cases=CASES[:1]), "out", "inline")
    assert model.calls[1].body == {"model": "large", "messages": [{"role": "user", "content": "Q: one"}], "stop": ["."]}
    assert (model.calls[1].path, result.arms["cost"].tolist()) == ("/chat/completions?v=1", [2, 100])


def test_a_prompt_that_names_its_own_param_keeps_the_rest(model):
    job = model.job({"prompt": "{params.prompt} {case.q}"}, arms=None, grid={"prompt": ["Say {arm}:"]}, cases=CASES[:1])
    distbandit.run(job, "out", "inline")
    assert asked(model.calls[0]) == "Say prompt=#1: one"


def test_a_cases_text_is_data(model, monkeypatch):
    monkeypatch.setenv("MY_KEY", "sk-hush")
    text = '${MY_KEY} {case.answer} {arm} {0} {"a": 1} \\1 %s'
    model.judged_by(lambda call, nth: says("1"))
    worker = {"key": "${MY_KEY}", "prompt": "{case.q} ${MY_KEY}", "score": JUDGE}
    by_case(model.job(worker, cases=[{"q": text, "answer": text}]))
    assert asked(model.calls[0]) == text + " ${MY_KEY}"
    assert asked(model.calls[1]).count(text) == 2
    assert "hush" not in asked(model.calls[1])


def test_a_judge_sees_the_rubric_the_question_and_the_answer_and_its_cost_counts(model):
    model.judged_by(lambda call, nth: says(f"Score: {int('It is 1.' in asked(call))}"))
    pulls = by_case(model.job({"score": JUDGE, "key": "sk-hush"}))
    columns = ["reward", "output", "cost", "judge_input_tokens"]
    assert pulls[columns].to_numpy().tolist() == [[1, "my answer", 2.5, 100], [0, "my answer", 2.5, 100]]
    assert all(part in asked(model.calls[1]) for part in ("my answer", asked(model.calls[0])))
    assert ({call.headers["Authorization"] for call in model.calls}, len(model.tries)) == ({"Bearer sk-hush"}, 4)


def test_a_judge_elsewhere_does_not_get_the_workers_key(model, serve):
    (other := serve()).answer = lambda call, nth: says("1")
    by_case(model.job({"score": {"judge": JUDGE["judge"] | {"url": other.url}}, "key": "sk-hush"}))
    assert [call.headers["Authorization"] for call in other.calls] == [None, None]


def test_a_verdict_that_cannot_be_read_fails_the_pull_and_keeps_the_answer(model):
    model.judged_by(lambda call, nth: says("1" if "It is 1." in asked(call) else "Hard to say."))
    failed = by_case(model.job({"score": JUDGE}, execution=SKIP)).iloc[1]
    assert failed.isna()["reward"]
    assert "Hard to say." in failed["error"]
    assert (failed["output"], failed["cost"], failed["judge_input_tokens"], model.answers()) == ("my answer", 3, 200, 2)


@pytest.mark.slow
def test_a_judge_that_is_busy_broken_or_slow_does_not_pay_for_the_answer_again(model, engine):
    troubles = [lambda: (429, {}, ""), lambda: (500, {}, ""), lambda: time.sleep(5) or says("0"), lambda: says("1")]
    model.judged_by(lambda call, nth: troubles[nth - 1]())
    pulls = by_case(model.job({"score": JUDGE}, execution={"timeout": 2, "actors": 2}), engine)
    assert (pulls[["reward", "cost"]].to_numpy().tolist(), model.answers()) == ([[1, 2.5]] * 2, 2)


def test_a_mended_function_scores_the_whole_answer_that_was_paid_for(model):
    model.answer = lambda call, nth: says("x" * 30_000)
    write("job/scoring.py", "def score(answer, pull): return len(answer) / 0")
    job = write("job/job.yaml", model.job({"score": {"python": "scoring.py:score"}}, execution={"retries": 1}))
    with pytest.raises(RunError, match=r"(?s)ZeroDivisionError.*scoring\.py"):
        distbandit.run(job, "out", "inline")
    assert distbandit.load("out").summary()["cost"] == 2 * model.answers()
    write("job/scoring.py", "async def score(answer, pull): return {'reward': len(answer), 'cost': 1, **pull.case}")
    pulls = distbandit.resume("out", "inline").pulls
    assert (pulls[["reward", "cost"]].to_numpy().tolist(), model.answers()) == ([[30_000, 3]] * 2, 2)
    assert pulls["output"].tolist() == ["x" * 30_000] * 2


def test_replies_that_are_faulty_have_their_result_and_their_count(model):
    replies = [
        says("1", "length"),
        says(None, refusal="I will not say 1."),
        says("1", "content_filter"),
        says(" \n"),
        says(None, "tool_calls"),
        says("<think>1", "length"),
        says("1" * 8, usage=None),
        says([{"type": "text", "text": "<think>2</think> 1"}]),
        (200, {}, '{"error": {"message": "overloaded"}}'),
    ]
    model.answer = lambda call, nth: replies[int(asked(call))]
    cases = [{"q": f"{number:04}"} for number in range(len(replies))]
    job = write("job.yaml", model.job({"score": {"contains": "1"}}, cases=cases, execution=SKIP))
    printed = here("run", job, "--out", "out", "--engine", "inline").stdout
    assert "2 were cut off, 2 were refused, 3 were empty, 1 was without usage" in printed
    result = distbandit.load("out")
    assert result.summary()["replies"] == {"cut_off": 2, "refused": 2, "empty": 3, "no_usage": 1}
    pulls = result.pulls.sort_values("case", ignore_index=True)
    assert pulls["reward"][:8].tolist() == [1, 0, 0, 0, 0, 0, 1, 1]
    assert (pulls["output"][1], pulls["cost"][6]) == ("I will not say 1.", 0.21)
    assert "200 OK with an error" in pulls["error"][8] and "overloaded" in pulls["error"][8]


def test_a_budget_bounds_the_tokens_paid_for(model):
    result = distbandit.run(model.job(cases=CASES * 50, arms=["a", "b"], budget=20), "out", "inline")
    assert (result.ended_by, result.summary()["cost"], len(model.calls)) == ("budget", 20, 10)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["hush-typed", "${MY_KEY}"])
def test_the_key_reaches_no_file_or_message(model, monkeypatch, key):
    monkeypatch.setenv("MY_KEY", "hush-variable")
    judge = JUDGE["judge"] | {"key": "hush-judge", "headers": {"X-Key": "hush-header"}}
    model.answer = lambda call, nth: (401, {}, str(call.headers)) if "judge" in call.key else says(str(call.headers))
    job = write("job.yaml", model.job({"key": key, "score": {"judge": judge}}))
    printed = cli("run", job, "--out", "out", "--engine", "inline", code=1).stderr
    assert "for the judge, the service answered 401" in printed
    files = b"".join(file.read_bytes() for file in Path("out").iterdir())
    assert "hush" not in printed + files.decode("latin-1") + repr(distbandit.Job(**model.job({"key": key})))

    model.answer = lambda call, nth: says("1")
    output = distbandit.resume("out", "inline").pulls["output"][0]
    assert "Authorization: Bearer ***" in output
    assert model.calls[-1].headers["X-Key"] == "hush-header"


@pytest.mark.parametrize(
    ("worker", "fields", "message"),
    [
        ({"prompt": "{cases.q}"}, {}, r"\{cases.q\} is not a template field. Did you mean \{case.q\}"),
        ({}, {"arms": {"a": {"prompt": "{case.qq}"}}}, r'has no "qq". Did you mean \{case.q\}'),
        ({}, {"cases": None, "horizon": 4}, "the job has no `cases`"),
        ({"model": None}, {}, '"model" is required, here or among the params of arm "a"'),
        ({}, {"arms": {"a": {"price": {"inptu": 1}}}}, 'arm "a": price.*Did you mean "input"'),
        ({"score": {"equal": "1"}}, {}, 'Did you mean "equals"'),
        ({"score": {"equals": "1", "regex": "1"}}, {}, "exactly one of"),
        ({"score": {"regex": "("}}, {}, "not valid"),
        ({"score": {"regex": "\b{case.answer}"}}, {}, "Use single quotes"),
        ({"score": {"equals": {"case.answer": None}}}, {}, r'^[^\n]*equals: put "\{case.answer\}" in quotes.$'),
        *(
            ({"score": {"equals": slip}}, {}, r'Did you mean "\{case.answer\}"')
            for slip in ("answer", "{answer}", "${answer}", "case.answer", "{{case.answer}}", "${case.answer}")
        ),
        *(
            ({"score": {"number": "{case.q}"}}, {"cases": [{"q": text}]}, "not one plain number for case number 1")
            for text in ("one", "1/0", "10^5", "3,5", "10-20", "1 000", "q0")
        ),
        ({}, {"cases": [*CASES, {"q": "three", "answer": " "}]}, "blank for case number 3"),
        ({"score": {"python": "gone.py:score"}}, {}, "gone.py: cannot read it"),
        ({"key": "${UNSET_KEY}"}, {}, "UNSET_KEY"),
    ],
)
def test_a_job_that_would_waste_money_is_refused_before_any_call(model, worker, fields, message):
    with pytest.raises(InputError, match=message):
        distbandit.run(model.job(worker, **fields), "out", "inline")
    assert model.calls == []


def test_what_is_likely_a_slip_gets_a_warning(model, caplog):
    by_case(model.job({"prompt": "{q}"}, arms={"a": {"temprature": 1}, "b": {"price": None}}))
    for words in ('Did you mean "temperature"', "Did you mean {case.q}", "the same for every case", "no `price`"):
        assert words in caplog.text


def test_a_run_of_nothing_but_zeros_points_to_the_score(model):
    for expected, points in (("{case.q}", True), ("{case.answer}", False)):
        result = distbandit.run(model.job({"score": {"equals": expected}}), engine="inline")
        assert ("Every reward was 0" in result._repr_html_()) == points


def test_plan_warns_of_what_run_would_refuse_and_its_trial_shows_the_answer(model):
    assert "UNSET_KEY" in here("plan", write("job.yaml", model.job({"key": "${UNSET_KEY}"}))).stderr
    assert "url must look like" in here("plan", write("job.yaml", model.job({"url": "localhost/v1"}))).stderr
    model.answer = lambda call, nth: says("Per\nhaps\x1b[2J")
    printed = here("plan", write("job.yaml", model.job()), "--try").stdout
    assert "haps" in printed
    assert "\x1b" not in printed


class TestContract(WorkerContract):
    @pytest.fixture(autouse=True)
    def _served(self, model):
        model.answer = lambda call, nth: says(str(call.body["seed"] % 7))
        write("scoring.py", "def score(answer, pull, by): return int(answer) / by")
        score = {"python": {"target": "scoring.py:score", "options": {"by": 7}}}
        self.job = model.job({"prompt": "Roll.", "seed": "{seed}", "score": score}, cases=None, arms=["a", "b"])
