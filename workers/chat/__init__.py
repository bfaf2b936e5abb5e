"""A language model on a test set, with no code: a prompt goes out, and the answer is stored and then scored."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import model_validator

from distbandit import Calls, Pull

from .. import templates
from ..web.service import Arms, Service, address, check_url, with_variables
from .asking import UNLESS_DATA, Asking, overrides
from .calls import ChatCalls
from .checking import check_job
from .completion import Completions
from .scores.options import Score
from .scores.scorer import Scorer


class Chat(Service, Asking):
    """Puts a prompt to a model on any server with OpenAI's chat completions. An arm's params override the options."""

    reply_faults: ClassVar[Mapping[str, str]] = {
        "cut_off": "cut off",
        "refused": "refused",
        "empty": "empty",
        "no_usage": "without usage",
    }

    score: Score

    @model_validator(mode="after")
    def _has_one_conversation(self) -> Self:
        if self.messages and (self.prompt or self.system):
            raise ValueError("`messages` takes the place of `system` and `prompt`. Give one or the other")
        return self

    def with_arms(self, arms: Arms) -> Self:
        bound = super().with_arms(arms)
        bound.__dict__.pop("_as_data", None)  # It is cached, and depends on the arms.
        return bound

    @cached_property
    def _as_data(self) -> set[str]:
        """The params that some template of the job uses, so that they override no option."""
        of_arms = [overrides(params, ()) for params in self._arms.values()]
        used = templates.fields([self.connection, self.wording, self.score.templates, of_arms])
        paths = {field.removeprefix("params.").lower() for field in used if field.startswith("params.")}
        return set(UNLESS_DATA) if "params" in used else paths | {re.split(r"[.\[]", path)[0] for path in paths}

    def _asking(self, arm: str, params: dict[str, Any]) -> Asking:
        return self.for_arm(arm, params, self._as_data)

    def _asking_by_pull(self) -> Callable[[Pull], Asking]:
        """Work out each arm's request once, when it is first pulled."""
        known: dict[str, Asking] = {}

        def asking_of(pull: Pull) -> Asking:
            if pull.arm not in known:
                known[pull.arm] = self._asking(pull.arm, pull.params)
            return known[pull.arm]

        return asking_of

    def variables(self) -> list[str]:
        found = []
        for params in [{}, *self._arms.values()]:
            own = {name: each for name, each in overrides(params, self._as_data).items() if name in self.connection}
            judges = [judge.beside(self, params).connection for judge in self.score.judges]
            found += templates.variables([with_variables(self.connection, params), with_variables(own, params), judges])
        return list(dict.fromkeys(found))

    def home(self) -> Path | None:
        return next((check.python.home() for check in self.score.checks.values() if check.python), None)

    def check(self, arms: Arms) -> None:
        for arm, params in arms.items():
            url = self._asking(arm, params).url or ""
            check_url(url, arm, params, "" if url == self.url else f'arm "{arm}": ')
        for check in self.score.checks.values():
            if check.python:
                check.python.check(arms)
        arm, params = next(iter(arms.items()))
        for judge in self.score.judges:
            check_url(judge.beside(self, params).url or "", arm, params, "score.judge: ")

    def check_pulls(self, arms: Arms, cases: Sequence[dict[str, Any]]) -> None:
        check_job(self, self.score, arms, cases, self._as_data)

    def group_of(self, arm: str, params: dict[str, Any]) -> tuple[str, ...]:
        asking = self._asking(arm, params)
        return *address(asking.url or "", arm, params), templates.fill_for_arm(asking.model or "", arm, params)

    def open(self) -> "Asker":
        return Asker(self._asking_by_pull())

    def open_scorer(self) -> Scorer:
        return Scorer(self.score, self, self._asking_by_pull())

    def describe_calls(self) -> Calls:
        return ChatCalls(self, self.score, self._asking_by_pull(), self.variables())


class Asker:
    """Makes one actor's calls."""

    def __init__(self, asking_of: Callable[[Pull], Asking]) -> None:
        self._asking_of, self._models = asking_of, Completions()
        self.close = self._models.close

    async def __call__(self, pull: Pull) -> dict[str, Any]:
        asking = self._asking_of(pull)
        return await self._models.ask(asking, asking.request(pull), pull, pull.id)
