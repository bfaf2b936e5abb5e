"""Refusing a chat job that would waste money, and warning of likely mistakes, before any call is made."""

import json
import logging
from collections import defaultdict
from collections.abc import Collection
from typing import Any

from distbandit import InputError, Pull

from .. import templates
from ..nested import parsed
from ..templates import Rows
from ..web.service import Arms
from . import messages
from .asking import ALWAYS, UNLESS_DATA, Asking, overrides
from .model import Model
from .scores.options import Score

log = logging.getLogger("distbandit")


def check_job(worker: Asking, score: Score, arms: Arms, cases: Rows, as_data: Collection[str]) -> None:
    score.check_templates(next(iter(cases), {}))
    askings = {arm: worker.for_arm(arm, params, as_data) for arm, params in arms.items()}
    judges = [judge.beside(worker, {}) for judge in score.judges]
    used = _check_fields(askings, [score.templates, [judge.connection for judge in judges]], arms, cases)
    for judge in judges:
        for name in ("url", "model"):
            if not getattr(judge, name):
                raise InputError(f'score.judge: "{name}" is required.')
        of_an_arm = any(field.startswith("params") for field in templates.fields([judge.key, judge.headers]))
        if of_an_arm and worker.is_at(judge.url) and not all(worker.is_at(each.url) for each in askings.values()):
            raise InputError("score.judge: it would be sent the key of an arm at another url. Give it its own `key`.")
    _check_cases(askings, score, arms, cases)

    if not (any(check.python for check in score.checks.values()) or "params" in used):
        _warn_of_unused_params(arms, as_data)
    models: dict[str, Model] = {f'Arm "{arm}"': asking for arm, asking in askings.items()}
    models |= {f'The judge "{judge.model}"': judge for judge in judges}
    unpriced = [name for name, model in models.items() if model.price is None]
    if 0 < len(unpriced) < len(models):
        log.warning("%s has no `price`, so its cost is left out unless its server states it.", unpriced[0])
    if worker.key and not worker.url and (keyless := [arm for arm, asking in askings.items() if not asking.key]):
        log.warning('The worker\'s `key` goes only to its own `url`, so arm "%s" has none. Give it one.', keyless[0])
    if worker.messages and not any(asking.messages for asking in askings.values()):
        log.warning('Every arm has a `prompt`, so `messages` are never sent. To use both, put in "{params.prompt}".')
    if len({check.judge.scale if check.judge else (0, 1) for check in score.checks.values() if not check.python}) > 1:
        log.warning("The checks in `all` have different scales, and the reward is their lowest score, not rescaled.")


def _check_fields(askings: dict[str, Asking], shared: Any, arms: Arms, cases: Rows) -> set[str]:
    """Check each different part of a request once, and name the fields that they use."""
    alike: dict[str, Arms] = defaultdict(dict)
    for arm, asking in askings.items():
        for part in (*asking.wording, *asking.connection.values()):
            alike[json.dumps(part)][arm] = arms[arm]
    used, with_case = dict.fromkeys(templates.fields(shared)), set[str]()
    templates.check(shared, arms, cases[:1], strict=True)
    for written, group in alike.items():
        templates.check(template := json.loads(written), group, cases[:1], strict=True)
        used |= dict.fromkeys(fields := templates.fields(template))
        if any(field.startswith("case") for field in fields):
            with_case.update(group)
    templates.check([f"{{{field}}}" for field in used if field.startswith("case.")], {}, cases)
    if cases and (without_case := [arm for arm in askings if arm not in with_case]):
        log.warning('The prompt of arm "%s" has no {case.NAME}, so it is the same for every case.', without_case[0])
    return set(used)


def _check_cases(askings: dict[str, Asking], score: Score, arms: Arms, cases: Rows) -> None:
    """Refuse a case whose expected answer, messages or tools are of no use."""
    histories = {item for asking in askings.values() for item in asking.messages or () if isinstance(item, str)}
    offers = {json.dumps(asking.tools): arm for arm, asking in askings.items() if asking.tools}
    is_by_arm = any(field.startswith(("params", "arm")) for field in templates.fields(score.expected))
    scored = list(arms) if is_by_arm else list(arms)[:1]
    for number, case in enumerate(cases or [{}], 1):
        where = f" for case number {number}" if cases else ""
        pulls = {arm: Pull(arm, arms[arm], 0, case or None) for arm in (*scored, *offers.values())}
        for arm in scored:
            score.check(pulls[arm], where)
        for field in histories:
            try:
                messages.held(field, pulls[scored[0]])
            except ValueError as error:
                raise InputError(f"messages{where}: {error}.") from None
        for arm in offers.values():
            tools = parsed(templates.fill_data(askings[arm].tools, pulls[arm], environment=False)) or []
            if not (isinstance(tools, list) and all(isinstance(tool, dict) and "type" in tool for tool in tools)):
                raise InputError(f"tools{where}: expected a list, each like {{type: function, function: {{...}}}}.")


def _warn_of_unused_params(arms: Arms, as_data: Collection[str]) -> None:
    unused = {
        name
        for params in arms.values()
        for name in params.keys() - overrides(params, as_data).keys()
        if name.lower() not in ("label", *as_data) and params[name] not in (None, "")
    }
    for name in sorted(unused):
        endings = [option for option in ("key", "url") if name.lower().endswith(option)]  # As in api_key.
        if name in UNLESS_DATA:
            hint = "Its value is not of the kind that the option takes."
        elif near := next(iter(endings), None) or templates.nearest(name, [*ALWAYS, *UNLESS_DATA], 0.75):
            hint = f'Did you mean "{near}"?'
        else:
            hint = f'To send it, add body: {{{name}: "{{params.{name}}}"}}.'
        log.warning('The param "%s" changes nothing in the request. %s', name, hint)
