"""One pull of the chat worker: the question as its arm puts it, the answer, and its score."""

import asyncio
import inspect
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, SupportsFloat

from pydantic import ValidationError

from distbandit import InputError, Pull

from .. import templates
from .completion import Model, Sampling, complete, spoken
from .judge import Judge
from .score import Score

TEXTS = ("model", "system", "prompt")
OVERRIDES = (*TEXTS, "price", *Sampling.model_fields)


class Asking(Model):
    """All that goes into the request for an answer."""

    system: str | None = None
    prompt: str | None = None

    def for_arm(self, arm: str, params: dict[str, Any]) -> "Asking":
        """Let an arm's params override the options. Where a text names its own param, that goes in at that place."""
        options = {name: getattr(self, name) for name in Asking.model_fields}
        for name in params.keys() & OVERRIDES:
            field, own = f"{{params.{name}}}", options[name]
            wraps = name in TEXTS and field in (own or "")
            options[name] = own.replace(field, str(params[name] or "")) if wraps else params[name]
        try:
            asking = Asking(**options)
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f'arm "{arm}": {".".join(map(str, fault["loc"]))}: {fault["msg"]}') from None
        for name in ("model", "prompt"):
            if not getattr(asking, name):
                raise InputError(f'"{name}" is required, here or among the params of arm "{arm}".')
        if missing := set(templates.variables(asking.model)) - set(templates.variables(self.model)):
            raise InputError(f'arm "{arm}": ${{{missing.pop()}}} cannot stand in a param.')
        return asking


class Examiner:
    """Makes one actor's calls. An answer stays with its pull once it is paid for, and is not asked for again."""

    def __init__(self, url: str, asking: Asking, score: Score, judge: Judge | None) -> None:
        from ..web.client import Client

        self._url, self._asking, self._score, self._judge = url, asking, score, judge
        self._function = score.python.open() if score.python else None
        self._client = Client()
        self.close = self._client.close

    async def reward(self, pull: Pull) -> Any:
        asking, so_far = self._asking.for_arm(pull.arm, pull.params), pull.so_far
        texts = {"system": asking.system, "user": asking.prompt}
        messages = {role: templates.fill_text(text, pull, environment=False) for role, text in texts.items() if text}
        if "output" not in so_far:
            reply = await complete(self._client, self._url, asking, messages, pull, pull.id)
            so_far.update(reply.metrics, output=reply.text, **({} if reply.cost is None else {"cost": reply.cost}))
        answer = "" if so_far["refused"] else spoken(so_far["output"])
        if self._function:
            return _with_costs(await _off_the_loop(self._function, answer, pull), so_far)
        if self._judge:
            if not answer:
                return self._judge.scale[0]
            return await self._judge.score(self._client, messages["user"], answer, pull)
        return bool(answer) and self._score.matches(answer, pull)


async def _off_the_loop(function: Callable[[str, Pull], Any], answer: str, pull: Pull) -> Any:
    """Call a user's function on a thread that holds up neither other calls nor, if it hangs, the end of the run."""
    outcome: Future[Any] = Future()

    def call() -> None:
        try:
            outcome.set_result(function(answer, pull))
        except BaseException as error:
            outcome.set_exception(RuntimeError(repr(error)) if isinstance(error, StopIteration) else error)

    outcome.set_running_or_notify_cancel()
    threading.Thread(target=call, daemon=True).start()
    value = await asyncio.wrap_future(outcome)
    return await value if inspect.isawaitable(value) else value


def _with_costs(scored: Any, so_far: dict[str, Any]) -> Any:
    """A function's own cost adds to the answer's, and the output stays the model's."""
    if not isinstance(scored, Mapping):
        return scored
    answer, own = {**scored, "output": so_far["output"]}, scored.get("cost") or 0
    if "cost" in scored and isinstance(own, SupportsFloat) and float(own) >= 0:  # The run refuses any other.
        answer["cost"] = so_far.get("cost", 0) + float(own)
    return answer
