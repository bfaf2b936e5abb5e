"""Reading what `Experiment.tell` is given for one arm: its pulls one by one, or its totals."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from distbandit.beliefs import tally
from distbandit.beliefs.measured import REWARD, with_shares
from distbandit.core.bandit import Bandit
from distbandit.core.tallying import Column, check_measure, from_measure_total, from_totals, rewards_of
from distbandit.errors import InputError, shorten
from distbandit.spec.answer import extras


def arm_results(value: Any, bandit: Bandit, guessed: set[str]) -> dict[str, Column]:
    """Give a column of a tally for each measure. Those whose spread had to be guessed are added to `guessed`."""
    if hasattr(value, "columns") and REWARD in value.columns:  # A DataFrame, with a row for each pull.
        value = value.to_dict("records")
    is_totals = (isinstance(value, Mapping) and REWARD not in value) or (hasattr(value, "keys") and "pulls" in value)
    found = _totals(value, bandit, guessed) if is_totals else _pulls(value, bandit)
    for measure in bandit.question.measures:
        if found and measure not in found:
            source = bandit.question.source_of(measure)
            if is_totals and source != measure:
                raise InputError(f'totals hide the share of pulls that keep the limit on "{source}". Tell each pull.')
            name = shorten(source)
            form = (
                f'"metrics": {{"{name}": SUM}} in its totals'
                if is_totals
                else f'{{"reward": 1, "{name}": 0}} for a pull'
            )
            raise InputError(f'the question is about "{name}", and its results do not have that. Give {form}.')
    return found


def _pulls(value: Any, bandit: Bandit) -> dict[str, Column]:
    is_many = (
        isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "shape", None) != ()
    )
    pulls = list(value) if is_many else [value]
    rules, values = bandit.rules, dict[str, Any]()
    for place, pull in enumerate(pulls):
        if isinstance(pull, Mapping):
            if REWARD not in pull:
                raise InputError(f'a pull has no "reward". Its keys are: {", ".join(map(str, pull))}.')
            cost, _, metrics, *_ = extras(pull, str)
            for name, number in ((metrics or {}) | ({} if cost is None else {"cost": cost})).items():
                if name not in values:
                    values[name] = np.full(len(pulls), np.nan)
                values[name][place] = check_measure(name, number)
            pulls[place] = pull[REWARD]
    rewards = rewards_of(pulls, rules.bounds, rules.reward.if_failed)
    values = {REWARD: rewards} | with_shares(values | {REWARD: rewards}, bandit.question.shares)
    return {name: tally.of_rewards(known) for name, each in values.items() if len(known := each[~np.isnan(each)])}


def _totals(value: Any, bandit: Bandit, guessed: set[str]) -> dict[str, Column]:
    totals = dict(value.items())
    try:
        metrics = dict(totals.pop("metrics", None) or {})
        totals = {key: float(number) for key, number in totals.items()}
    except (TypeError, ValueError):
        totals = {}
    if set(totals) - {"reward_std"} != {"pulls", "reward_sum"}:
        raise InputError(
            "totals are the numbers `pulls`, `reward_sum` and optionally `reward_std`, and optionally `metrics`, a dict"
            " from measures to their sums."
        )
    found: dict[str, Column] = {}
    if column := from_totals(totals["pulls"], totals["reward_sum"], totals.get("reward_std"), bandit.rules.bounds):
        for name, total in metrics.items():
            own, is_guessed = from_measure_total(str(name), totals["pulls"], total, None)
            if own:
                found[str(name)] = own
            if is_guessed:
                guessed.add(str(name))
        found[REWARD] = column
    return found
