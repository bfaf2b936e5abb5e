"""What the chat worker sends, and where: conversations, tools, and an arm's own provider."""

import json
from pathlib import Path

import pytest
from helpers import write
from stand_in import CASES, JUDGE, PRICE, asked, by_case, says

import distbandit
from distbandit import InputError

HISTORY = [{"role": "user", "content": "Hi {arm}"}, {"role": "assistant", "content": "Hello."}]
QUESTION = {"role": "user", "content": "{case.q}"}
TOOLS = [{"type": "function", "function": {"name": "weather", "parameters": {"type": "object"}}}]


def talk(model, messages, **fields):
    by_case(model.job({"prompt": None, "messages": messages}, **fields))
    return [call.body["messages"] for call in model.calls]


@pytest.mark.parametrize(
    ("history", "sent"), [(HISTORY, HISTORY), (json.dumps(HISTORY), HISTORY), ("", []), (None, [])]
)
def test_a_cases_history_is_spliced_in_as_it_is(model, history, sent):
    messages = [{"role": "system", "content": "Be {arm}."}, "{case.history}", QUESTION]
    (call,) = talk(model, messages, cases=[{"history": history, "q": 7, "answer": 1}])
    assert call == [{"role": "system", "content": "Be a."}, *sent, {"role": "user", "content": "7"}]


def test_a_prompt_that_holds_messages_sends_them(model):
    by_case(model.job({"system": "Go on."}, cases=[{"q": HISTORY, "answer": 1}]))
    assert model.calls[0].body["messages"] == [{"role": "system", "content": "Go on."}, *HISTORY]


def test_content_parts_and_nested_fields_are_filled_in(model):
    parts = [{"type": "text", "text": "{case.vars.n}"}, {"type": "image_url", "image_url": {"url": "{case.at[1]}"}}]
    messages = [{"role": "user", "content": parts}, {"role": "user", "content": "{case.a.b} {case.Vars.towns.0}"}]
    case = {"vars": {"n": 3, "towns": ["Oslo"]}, "at": '["x", "data:,"]', "a.b": "flat", "answer": 1}
    assert [message["content"] for message in talk(model, messages, cases=[case])[0]] == [
        [{"type": "text", "text": "3"}, {"type": "image_url", "image_url": {"url": "data:,"}}],
        "flat Oslo",
    ]


def test_few_shot_turns_in_a_job_file_stay_as_typed_and_a_grid_varies_them(model):
    job = f"""
        policy: uniform
        cases: [{{q: one}}]
        grid:
          shots: {{none: [], one: [{{role: user, content: Python}}, {{role: assistant, content: "3.10"}}]}}
          prompt: ["Q: {{case.q}}"]
        worker:
          name: chat
          url: {model.url}
          model: m
          messages: [{{role: system, content: 3.10}}, "{{params.shots}}", {{role: user, content: "{{params.prompt}}"}}]
          score: {{json: true}}
    """
    assert by_case(write("job.yaml", job))["reward"].tolist() == [1, 1]
    sent = sorted([message["content"] for message in call.body["messages"]] for call in model.calls)
    assert sent == [["3.10", "Python", "3.10", "Q: one"], ["3.10", "Q: one"]]


def test_an_arms_conversation_takes_the_place_of_the_workers(model):
    arms = {"a": {}, "b": {"prompt": "B"}, "c": {"messages": [{"role": "user", "content": "C"}]}}
    assert sorted(call[0]["content"] for call in talk(model, [QUESTION], arms=arms, cases=CASES[:1])) == [
        "B",
        "C",
        "one",
    ]


def test_a_judge_sees_the_conversation(model):
    model.judged_by(lambda call, nth: says("1"))
    by_case(model.job({"prompt": None, "messages": [*HISTORY, QUESTION], "score": JUDGE}, cases=CASES[:1]))
    assert "user: Hi a\n\nassistant: Hello.\n\nuser: one" in asked(model.calls[1])


@pytest.mark.parametrize("content", [None, "Let me look."])
def test_tool_calls_are_the_output_and_are_scored(model, content):
    call = {"id": "x", "type": "function", "function": {"name": "weather", "arguments": '{"q": "one"}'}}
    model.answer = lambda *_: says(content, "tool_calls", tool_calls=[call])
    checks = {"tool": {"field": "name", "equals": "weather"}, "town": {"field": "0.arguments.q", "equals": "{case.q}"}}
    score = {"all": {name: {"json": check} for name, check in checks.items()}}
    pulls = by_case(model.job({"tools": TOOLS, "tool_choice": "required", "score": score}))
    assert (model.calls[0].body["tools"], model.calls[0].body["tool_choice"]) == (TOOLS, "required")
    assert pulls[["reward", "tool", "empty"]].to_numpy().tolist() == [[1, 1, 0], [0, 1, 0]]
    *said, calls = pulls["output"][0].split("\n")
    assert (said, json.loads(calls)) == ([content] if content else [], [{"name": "weather", "arguments": {"q": "one"}}])


def test_arms_bring_their_providers_to_a_grid_of_prompts(model, serve, engine, monkeypatch):
    (other := serve()).answer = model.answer
    monkeypatch.setenv("KEY_A", "hush-a+/=")
    monkeypatch.setenv("URL_B", other.url)
    arms = {
        "near": {"url": model.url, "key": "${KEY_A}", "model": "m", "price": PRICE, "label": "Near"},
        "far": {"url": "${URL_B}", "headers": {"X-Key": "hush-b"}, "body": {"top_k": 1}, "model": "n", "price": {}},
    }
    worker = {"url": None, "model": None, "price": None, "prompt": None, "body": {"top_k": 5, "user": "me"}}
    job = model.job(worker, arms=arms, grid={"prompt": {"x": "{case.q}", "y": "Q: {case.q}"}}, cases=CASES[:1])
    result = distbandit.run(job, "out", engine)
    assert result.arms[["arm", "label", "cost"]].to_numpy().tolist() == [
        ["near, prompt=x", "Near, prompt=x", 2],
        ["near, prompt=y", "Near, prompt=y", 2],
        ["far, prompt=x", "far, prompt=x", 0],
        ["far, prompt=y", "far, prompt=y", 0],
    ]
    assert {(call.headers["Authorization"], call.body["top_k"]) for call in model.calls} == {("Bearer hush-a+/=", 5)}
    sent = {(call.headers["Authorization"], call.headers["X-Key"], call.body["top_k"]) for call in other.calls}
    assert (sent, other.calls[0].body["user"]) == ({(None, "hush-b", 1)}, "me")
    assert "hush" not in Path("out/run.json").read_text()


def test_the_workers_secrets_go_to_its_own_address_alone(model, monkeypatch):
    monkeypatch.setenv("TOKEN", "hush-variable")
    worker = {"key": "hush-key", "headers": {"X-Org": "hush-header"}}
    worker["body"] = {"api_key": "hush-body", "extra": {"who": "${TOKEN}"}, "top_k": 5}
    arms = {"same": {"url": model.url + "/v1/chat/completions/"}, "blank": {"url": ""}, "other": {"url": model.url}}
    by_case(model.job(worker, arms=arms, cases=CASES[:1]))
    secrets = sorted(
        (call.path, f"{call.headers}{call.body}".count("hush"), call.body["top_k"]) for call in model.calls
    )
    assert secrets == [("/chat/completions", 0, 5), ("/v1/chat/completions", 4, 5), ("/v1/chat/completions", 4, 5)]


@pytest.mark.parametrize("name", ["url", "key", "body", "headers", "messages", "tools"])
@pytest.mark.parametrize("where", ["worker", "another arm"])
def test_a_param_that_a_template_uses_stays_data(model, name, where):
    value = {"url": model.url + "/page", "key": "C minor", "messages": HISTORY, "tools": TOOLS}.get(name, {"a": "b"})
    prompt = f"Summarise {{params.{name}}}"
    arms = {"a": {name: value} | ({} if where == "worker" else {"prompt": prompt}), "b": {name: value}}
    worker = {"key": "hush-key", "prompt": prompt if where == "worker" else "Hello."}
    result = distbandit.run(model.job(worker, arms=arms, cases=CASES[:1]), "out", "inline")
    assert asked(model.calls[0]) == f"Summarise {value if isinstance(value, str) else json.dumps(value)}"
    for call in model.calls:
        assert (call.path, call.headers["Authorization"]) == ("/v1/chat/completions", "Bearer hush-key")
        assert (call.headers["a"], list(call.body), len(call.body["messages"])) == (None, ["messages", "model"], 1)
    assert name == "headers" or result.info["job"]["arms"]["b"] == {name: value}


def test_a_param_that_names_a_variable_is_one_only_in_the_place_of_a_secret(model, monkeypatch):
    monkeypatch.setenv("KEY_A", "hush-a")
    worker = {"key": "{params.k}", "prompt": "{params.text} {case.q}", "body": {"note": "{params.text}"}}
    by_case(model.job(worker, arms={"a": {"k": "${KEY_A}", "text": "${KEY_A}"}}, cases=CASES[:1]))
    (call,) = model.calls
    assert (call.headers["Authorization"], asked(call), call.body["note"]) == (
        "Bearer hush-a",
        "${KEY_A} one",
        "${KEY_A}",
    )


@pytest.mark.parametrize(
    ("worker", "fields", "message"),
    [
        ({"body": {"messages": HISTORY}}, {}, "as the option `messages`"),
        ({"messages": [QUESTION]}, {}, "Give one or the other"),
        ({"prompt": None, "messages": ["Hello"]}, {}, "item 1 is neither a message"),
        ({"prompt": None, "messages": [{"role": "user", "contnet": "x"}]}, {}, "item 1 has no `content`"),
        ({"prompt": None, "messages": [{"case.q": None}]}, {}, r'put "\{case.q\}" in quotes'),
        ({"prompt": None, "messages": "{case.q}"}, {}, r"case number 1: \{case.q\} holds no messages"),
        ({"prompt": None, "messages": [QUESTION]}, {"arms": {"a": {"system": "Hi"}}}, r"\{params.system\}"),
        ({"prompt": None, "messages": [QUESTION, "{params.shots}"]}, {}, 'arm "a" has no param "shots"'),
        ({"prompt": "{case.v.twon}"}, {"cases": [{"v": {"town": 1}, "answer": 1}]}, r"mean \{case.v.town\}"),
        ({}, {"cases": [*CASES, {"answer": 1}]}, 'case number 3 has no "q"'),
        ({"tools": "{case.q}"}, {}, "tools for case number 1: expected a list"),
        ({"url": None}, {}, '"url" is required, here or among the params of arm "a"'),
        ({}, {"arms": {"a": {"url": "localhost"}}}, 'arm "a": url must look like'),
        ({}, {"arms": {"a": {"key": "${UNSET_KEY}"}}}, "UNSET_KEY"),
        ({"url": None, "score": JUDGE}, {"arms": {"a": {"url": "http://127.0.0.1:1"}}}, 'judge: "url" is required'),
        ({}, {"arms": {"a": {"model": "m"}}, "grid": {"model": ["x", "y"]}}, 'of arm "a" and of the grid'),
        ({"score": {"choice": "{case.answer}"}}, {}, '"1" is not a letter for case number 1'),
        ({"score": {"all": {"cost": {"json": True}}}}, {}, '"cost" is taken'),
        ({"score": {"all": {"x": {"equals": "answer"}}}}, {}, r'Did you mean "\{case.answer\}"'),
    ],
)
def test_what_cannot_be_sent_is_refused_before_any_call(model, worker, fields, message):
    with pytest.raises(InputError, match=message):
        distbandit.run(model.job(worker, **fields), "out", "inline")
    assert model.calls == []


def test_cells_of_a_table_may_hold_messages_and_an_arms_body(model):
    write("cases.csv", 'q,answer\n"[{""role"": ""user"", ""content"": ""hi""}]",1\n')
    write("arms.csv", 'arm,body\na,"{""temperature"": 1, ""model"": ""large""}"\n')
    distbandit.run(model.job({"temperature": 0}, cases="cases.csv", arms={"table": "arms.csv"}), "out", "inline")
    assert model.calls[0].body == {"messages": [{"role": "user", "content": "hi"}], "temperature": 1, "model": "large"}


def test_a_nested_param_may_name_a_variable(model, monkeypatch):
    monkeypatch.setenv("KEY_A", "hushed")
    distbandit.run(model.job({"key": "{params.p.k}"}, arms={"a": {"p": {"k": "${KEY_A}"}}}), "out", "inline")
    assert model.calls[0].headers["Authorization"] == "Bearer hushed"


def test_a_judge_is_not_given_the_key_of_an_arm_elsewhere(model):
    worker = {"key": "{params.k}", "score": {"judge": {"rubric": "Right?"}}}
    with pytest.raises(InputError, match="Give it its own `key`"):
        distbandit.run(model.job(worker, arms={"a": {"k": "hushed", "url": "http://127.0.0.1:9"}}), "out", "inline")
