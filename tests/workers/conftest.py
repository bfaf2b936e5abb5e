from contextlib import ExitStack

import pytest
from stand_in import CASES, PRICE, says, serving


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(serving(**options))


@pytest.fixture
def service(serve):
    return serve()


@pytest.fixture
def model(service):
    """A service that answers as a language model's server does."""

    def job(worker=None, **fields):
        options = {"url": service.url + "/v1", "model": "small", "prompt": "{case.q}", "price": PRICE}
        options |= {"name": "chat", "score": {"equals": "{case.answer}"}} | (worker or {})
        return {"seed": 1, "policy": "uniform", "arms": ["a"], "cases": CASES, "worker": options} | fields

    def judged_by(judge):
        service.answer = lambda call, nth: judge(call, nth) if call.body["model"] == "judge" else says("my answer")

    service.answer, service.job, service.judged_by = lambda call, nth: says("1"), job, judged_by
    service.answers = lambda: sum(call.body["model"] != "judge" for call in service.calls)
    return service
