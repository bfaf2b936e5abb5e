"""A language model on a test set, with no code: a prompt goes out, and the answer is scored."""

import json
import logging
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from distbandit import InputError, Pull

from .. import templates
from ..web.service import Service, check_url
from .asking import OVERRIDES, Asking, Examiner
from .judge import Judge
from .score import Score

log = logging.getLogger("distbandit")
Arms = dict[str, dict[str, Any]]


class Chat(Service, Asking):
    """Puts a prompt to a model on any server with OpenAI's chat completions. An arm's params override the options."""

    reply_faults: ClassVar[Mapping[str, str]] = {
        "cut_off": "cut off",
        "refused": "refused",
        "empty": "empty",
        "no_usage": "without usage",
    }

    score: Score

    @property
    def _judge(self) -> Judge | None:
        return self.score.judge.beside(self, self.url) if self.score.judge else None

    def variables(self) -> list[str]:
        models: list[Chat | Judge] = [self, self._judge] if self._judge else [self]
        return templates.variables([[each.url, each.key, each.headers, each.body, each.model] for each in models])

    def home(self) -> Path | None:
        return self.score.python.home() if self.score.python else None

    def check(self, arms: Arms) -> None:
        super().check(arms)
        if self.score.python:
            self.score.python.check(arms)
        if self._judge:
            check_url(self._judge.url or "", arms)

    def check_pulls(self, arms: Arms, cases: list[dict[str, Any]]) -> None:
        judge = self._judge
        self.score.check_template(cases)
        shared = [self.url, self.key, self.headers, self.body, self.score.template]
        shared += [judge.url, judge.key, judge.headers, judge.body, judge.model, judge.rubric] if judge else []
        templates.check(shared, arms, cases, strict=True)
        askings = {arm: self.for_arm(arm, params) for arm, params in arms.items()}
        used = self._check_askings(askings, arms, cases) | set(templates.fields(shared))
        if not (self.score.python or "params" in used):
            _warn_of_idle_params(arms, used)
        if judge and not judge.model:
            raise InputError('score.judge: "model" is required.')
        models = {f'Arm "{arm}"': asking for arm, asking in askings.items()} | ({"The judge": judge} if judge else {})
        unpriced = [name for name, model in models.items() if model.price is None]
        if 0 < len(unpriced) < len(models):
            log.warning("%s has no `price`, so the cost of its calls is not known.", unpriced[0])

        by_arm = any(field.startswith(("params", "arm")) for field in templates.fields(self.score.template))
        for arm, params in list(arms.items())[: None if by_arm else 1]:
            for number, case in enumerate(cases or [{}], 1):
                self.score.check(Pull(arm, params, 0, case or None), f" for case number {number}" if cases else "")

    @staticmethod
    def _check_askings(askings: dict[str, Asking], arms: Arms, cases: list[dict[str, Any]]) -> set[str]:
        """Check each different part of a request once, and name the fields that they use."""
        alike: dict[str, Arms] = defaultdict(dict)
        for arm, asking in askings.items():
            for part in (asking.system, asking.prompt, asking.model, asking.sampling):
                alike[json.dumps(part)][arm] = arms[arm]
        used: set[str] = set()
        seeing: set[str] = set()
        for written, group in alike.items():
            templates.check(template := json.loads(written), group, cases, strict=True)
            used.update(fields := templates.fields(template))
            seeing.update(group if any(field.startswith("case") for field in fields) else ())
        blind = [arm for arm in askings if arm not in seeing]
        if cases and blind:
            log.warning('The prompt of arm "%s" has no {case.NAME}, so it is the same for every case.', blind[0])
        return used

    def group_of(self, arm: str, params: dict[str, Any]) -> tuple[str, ...]:
        model = templates.fill_for_arm(self.for_arm(arm, params).model or "", arm, params)
        return *self.address_of(arm, params), model

    def open(self) -> Examiner:
        return Examiner(self.url, self, self.score, self._judge)


def _warn_of_idle_params(arms: Arms, used: set[str]) -> None:
    for name in sorted({name for params in arms.values() for name in params} - {"label", *OVERRIDES}):
        if f"params.{name}" not in used:
            near = templates.nearest(name, OVERRIDES, 0.75)
            hint = f'Did you mean "{near}"?' if near else f'To send it, add body: {{{name}: "{{params.{name}}}"}}.'
            log.warning('The param "%s" changes nothing in the request. %s', name, hint)
