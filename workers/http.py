"""A web service that is called for each pull."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from distbandit import Calls, Data, Pull, PullError

from . import templates
from .nested import as_number
from .web import content
from .web.service import Arms, Service, address, check_url, with_variables


class Http(Service):
    """Sends the pull, or `body`, as JSON, and reads the reward at the dotted path `reward` in the reply."""

    url: str = Field(repr=False)
    headers: dict[str, str] = Field(default_factory=dict, repr=False)
    method: Annotated[Literal["POST", "GET", "PUT"], BeforeValidator(lambda name: str(name).upper())] = "POST"
    body: Data = Field(default=None, repr=False)
    reward: str = "reward"

    def request_of(self, params: dict[str, Any]) -> dict[str, Any]:
        return with_variables({"url": self.url, "headers": self.headers, "body": self.body}, params)

    def variables(self) -> list[str]:
        return templates.variables([self.request_of(params) for params in [{}, *filter(None, self._arms.values())]])

    def check(self, arms: Arms) -> None:
        arm, params = next(iter(arms.items()))
        check_url(self.request_of(params)["url"], arm, params)

    def check_pulls(self, arms: Arms, cases: Sequence[dict[str, Any]]) -> None:
        templates.check(self.request_of({}), arms, cases)

    def group_of(self, arm: str, params: dict[str, Any]) -> tuple[str, ...]:
        return address(self.url, arm, params)[:1]

    def open(self) -> "Caller":
        return Caller(self)

    def describe_calls(self) -> Calls:
        return HttpCalls(self)


class HttpCalls(Calls):
    """With no `body`, the whole pull is sent."""

    def __init__(self, options: Http) -> None:
        super().__init__(takes_whole_pull=options.body is None and options.method != "GET")
        self._options, self._variables = options, content.environment(options.variables())
        self._by_arm: dict[str, dict[str, Any]] = {}

    def request(self, pull: Pull) -> Any:
        if pull.arm not in self._by_arm:
            self._by_arm[pull.arm] = content.public(self._options.request_of(pull.params), pull.params, self._variables)
        return [self._options.method, self._options.reward, content.filled(self._by_arm[pull.arm], pull)]


class Caller:
    """Makes one actor's calls."""

    def __init__(self, options: Http) -> None:
        from .web.client import Client

        self._options, self._client = options, Client()
        self.close = self._client.close

    async def reward(self, pull: Pull) -> Any:
        options, request = self._options, self._options.request_of(pull.params)
        url = templates.fill_url(request["url"], pull)
        headers = {"Idempotency-Key": pull.id} | templates.fill_headers(request["headers"], pull)
        if (body := templates.fill_data(request["body"], pull)) is None and options.method != "GET":
            body = pull.as_dict()
        _, text, reply = await self._client.call(options.method, url, headers, body, pull)
        try:
            answer = _follow(reply, options.reward)
        except (LookupError, TypeError, ValueError):
            raise PullError(f'the reply has nothing at "{options.reward}": {text}') from None
        if not isinstance(answer.get("reward"), int | float):
            pull.so_far.clear()
            pull.so_far.update(answer)
            raise PullError(f'the reply has no number at "{options.reward}": {text}')
        return answer


def _follow(value: Any, path: str) -> dict[str, Any]:
    """Find the value at a path such as `choices.0.score`. The empty path is the whole reply.

    The object that holds the value may have a cost, an output and metrics beside it.
    """
    beside: dict[str, Any] = {}
    for step in re.findall(r"[^.\[\]]+", path.removeprefix("$")):
        beside = {key: item for key, item in value.items() if key != step} if isinstance(value, dict) else {}
        value = value[int(step)] if isinstance(value, list) else value[step]
    answer = value if isinstance(value, dict) else beside | {"reward": value}
    for key in answer.keys() & {"reward", "cost"}:
        if isinstance(quoted := answer[key], str):  # Many services quote their numbers and truth values.
            with suppress(ValueError):
                answer[key] = as_number(quoted)
    if not (isinstance(cost := answer.get("cost"), int | float) and 0 <= cost <= 1e100):
        answer.pop("cost", None)  # A service may mean something else by the word.
    return answer
