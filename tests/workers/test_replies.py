"""What the replies of real servers mean, and what they cost."""

import json
from email.utils import formatdate

import pytest
from stand_in import CASES, PRICE, USAGE, asked, by_case, says

import distbandit
from distbandit import RunError
from distbandit_workers.chat.model import Price
from distbandit_workers.chat.usage import paid_for
from distbandit_workers.web.replies import REFUSAL, Rejection, Reply

ASKED = "Why does it say that my credit balance is too low?"


def error(message, **fields):
    return json.dumps({"error": {"message": message, **fields}})


@pytest.mark.parametrize(
    ("status", "headers", "text", "meaning"),
    [
        *((status, {}, "", "retry") for status in (408, 409, 425, 500, 499, 502, 503)),
        *((status, {}, "", "fail") for status in (301, 400, 403, 404, 413, 422)),
        *((status, {}, "", "stop") for status in (401, 402, 407)),
        *((status, {"Retry-After": "7"}, "", 7) for status in (403, 413, 429, 503)),
        *((429, {"Retry-After": text}, "", 0.001) for text in ("0", "-5", "soon", "nan", "inf", formatdate(0))),
        (429, {"Retry-After": "1", "retry-after-ms": "250"}, "", 0.25),
        (429, {"Retry-After": "1.5", "retry-after-ms": "x"}, "", 1.5),
        (429, {"Retry-After": "Sunday, 06-Nov-94 08:50:07 GMT", "Date": "Sun, 06 Nov 1994 08:49:37 GMT"}, "", 30),
        (429, {"Retry-After": "Sun Nov  6 08:50:07 1994", "Date": "Sun, 06 Nov 1994 08:49:37 GMT"}, "", 30),
        *((status, {}, "", 0.001) for status in (498, 529)),
        (402, {"Retry-After": "2"}, error("This request would exceed your available credits"), 2),
        (429, {}, error("You exceeded your current quota", details=[{"retryDelay": "45s"}]), 45),
        (429, {}, error("See https://help.aliyun.com/en/model-studio", code="insufficient_quota"), 0.001),
        (429, {}, error("You exceeded your current quota", code="insufficient_quota"), "stop"),
        (429, {}, error("", code="project_spend_limit_exceeded"), "stop"),
        (429, {"Retry-After": "30"}, error("Your project has exceeded its monthly spending cap."), "stop"),
        (400, {}, error("You have reached your specified workspace API usage limits."), "stop"),
        (400, {}, error("Your team has reached its spend limit."), "stop"),
        (429, {}, error("Insufficient balance, please recharge"), "stop"),
        (200, {}, error("", code="rate_limit_exceeded"), 0.001),
        (400, {}, error("", code="blocked_api_access"), "stop"),
        *((status, {}, error("Over", type="budget_exceeded"), "stop") for status in (400, 422, 429)),
        (403, {}, error("This key may not use that model"), "stop"),
        (403, {}, error("Input token count + max_tokens exceeds the context length"), "fail"),
        (400, {}, error(f"messages.0 is not valid: {ASKED}"), "fail"),
        (400, {}, error("The response was filtered", code="content_filter"), "refusal"),
        (400, {}, error("Content Exists Risk"), "refusal"),
        (403, {}, error("It was flagged", metadata={"flagged_input": "my key and token"}), "refusal"),
        (429, {"Retry-After": "86400"}, "", "stop"),
        (429, {}, "You exceeded your current quota for this minute", 0.001),
        (429, {}, "Request too large for this model on tokens per min", "fail"),
        (400, {}, "Your credit balance is too low", "stop"),
        (400, {}, "API key not valid", "stop"),
        (400, {"x-should-retry": "true"}, "", "retry"),
        (500, {"x-should-retry": "false"}, "", "fail"),
    ],
)
def test_what_a_reply_means(status, headers, text, meaning):
    said = Rejection("", status, Reply(headers, text), ASKED)
    fate = "stop" if said.stop else said.wait or ("retry" if said.retry else "fail")
    assert ("refusal" if said.meaning is REFUSAL else fate) == meaning


@pytest.mark.parametrize(
    "reply",
    [
        (400, {}, error("The response was filtered", code="content_filter")),
        (403, {}, error("Flagged", code=403, metadata={"flagged_input": "my key"})),
        (200, {}, error("Flagged", code=403, metadata={"error_type": "content_policy_violation"})),
        (200, {}, json.dumps({"choices": [{"finish_reason": "content_filter: PROHIBITED_CONTENT"}]})),
    ],
)
def test_a_filtered_prompt_is_a_refusal_and_the_run_goes_on(model, reply):
    model.answer = lambda call, nth: reply if asked(call) == "two" else says("1")
    pulls = by_case(model.job(budget=10))
    assert pulls[["reward", "refused", "attempts"]].to_numpy().tolist() == [[1, 0, 1], [0, 1, 1]]
    assert pulls["cost"][1] < 0.01


@pytest.mark.parametrize(
    "reply",
    [
        (200, {}, error("Slow down", code=429)),
        (200, {}, json.dumps([{"error": {"code": "429"}}])),
        (200, {}, json.dumps({"choices": [{"error": {"code": 529}, "finish_reason": "error"}]})),
        (402, {"Retry-After": "0.01"}, "in flight"),
        (529, {}, "Overloaded"),
    ],
)
def test_a_wait_uses_no_retry_however_it_comes(model, reply):
    model.answer = lambda call, nth: reply if nth == 1 else says("1")
    assert by_case(model.job(cases=CASES[:1], execution={"retries": 0}))["reward"].tolist() == [1]


def test_an_answer_that_the_server_broke_off_is_paid_for_and_asked_again(model):
    model.answer = lambda call, nth: says("Th", "insufficient_system_resource") if nth == 1 else says("1", "odd")
    pulls = by_case(model.job(cases=CASES[:1]))
    assert pulls[["reward", "output", "cost", "cut_off"]].to_numpy().tolist() == [[1, "1", 4, 1]]


@pytest.mark.parametrize("status", [200, 400, 422, 429])
def test_a_spend_limit_is_a_stop_that_can_be_resumed(model, status):
    model.answer = lambda call, nth: (
        says("1") if len(model.calls) < 3 else (status, {}, error("", type="budget_exceeded"))
    )
    with pytest.raises(RunError, match="budget_exceeded"):
        distbandit.run(model.job(cases=CASES * 3, execution={"on_error": "skip"}), "out", "inline")
    model.answer = lambda call, nth: says("1")
    assert distbandit.resume("out", "inline").pulls["reward"].count() == 6


@pytest.mark.parametrize(
    ("usage", "price", "cost"),
    [
        ({"total_tokens": 1100}, PRICE, 101),
        ({"completion_tokens_details": {"reasoning_tokens": 8}}, PRICE, 2),
        ({"completion_tokens_details": {"reasoning_tokens": 90}, "total_tokens": None}, PRICE, 11),
        ({"completion_tokens": None, "total_tokens": 130}, PRICE, 4),
        ({"prompt_tokens_details": {"cached_tokens": 80}}, PRICE | {"cached": 1000}, 1.28),
        ({"prompt_cache_hit_tokens": 80}, PRICE | {"cached": 0}, 1.2),
        ({"prompt_cache_hit_tokens": 800}, PRICE | {"cached": 0}, 1),
        ({"prompt_tokens_details": {"cached_tokens": 80}}, PRICE, 2),
        ({"prompt_tokens_details": None, "cost": 7}, PRICE, 2),
        ({"cost": 7}, None, 7),
        ({"cost": 0}, None, 0),
        ({"cost": {"total_cost": 7}}, None, 7),
        ({"cost_in_usd_ticks": 7e10}, None, 7),
        ({"cost": 1, "is_byok": True, "cost_details": {"upstream_inference_cost": 6}}, None, 7),
        ({"cost": 7, "is_byok": False, "cost_details": {"upstream_inference_cost": 6}}, None, 7),
        *(({"cost": cost}, None, None) for cost in (-1, "free", None, float("nan"))),
    ],
)
def test_what_a_reply_cost(usage, price, cost):
    paid = paid_for(Reply({}, "", {"usage": USAGE | usage}), price and Price(**price))
    assert paid.get("cost") == pytest.approx(cost)


def test_a_budget_holds_against_thinking_that_only_the_total_counts(model):
    model.answer = lambda call, nth: says("1", usage=USAGE | {"total_tokens": 1090})
    result = distbandit.run(model.job(cases=CASES * 50, budget=300), "out", "inline")
    assert (result.summary()["cost"], len(model.calls), result.pulls["output_tokens"][0]) == (300, 3, 990)


def test_a_budget_holds_by_the_servers_own_figure(model):
    model.answer = lambda call, nth: (200, {"x-litellm-response-cost": "0.25"}, says("1")[2])
    result = distbandit.run(model.job({"price": None}, cases=CASES * 50, budget=1), "out", "inline")
    assert (result.summary()["cost"], len(model.calls)) == (1, 4)
