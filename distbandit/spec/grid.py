"""Arms from every combination of some params."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator

from distbandit.errors import shorten, unknown
from distbandit.reading.blocks import at
from distbandit.spec.axes import ARMS, Axes, Given, check_size
from distbandit.spec.params import Describer, own_params

Arms = dict[str, dict[str, Any]]
Rule = dict[str, Any]
Exclude = Annotated[
    list[Rule], BeforeValidator(lambda rules: [rules] if isinstance(rules, Mapping) else rules, Rule | list[Rule])
]


def as_list(grid: Any) -> list[Any]:
    """Give a job's `grid` as the list of grids that it may be."""
    return grid if isinstance(grid, list) else [grid] if grid else []


def with_arms(grids: list[Given], arms: Arms) -> list[Given]:
    """Make arms the first axis of each grid. Where a grid has one value for a param, an arm may have another."""
    varied = {param for grid in grids for param, values in grid.items() if len(values) > 1}
    for arm, params in arms.items():
        for param in (param for param in params if param in varied):
            raise ValueError(f'"{param}" is a param of arm "{shorten(arm)}" and of the grid. Give it in one place')
    grids = [{ARMS: {arm: own_params(params) for arm, params in arms.items()}, **grid} for grid in grids]
    try:
        check_size(grids)
    except ValueError as error:
        raise ValueError(f"with the {len(arms):,} `arms`, {error}") from None
    return grids


def points(grids: list[Axes]) -> Iterator[tuple[str, dict[str, str], dict[str, Any]]]:
    """Give each combination's name, such as `small, temperature=0.7`, the names of its values, and its params.

    A param that is the same in all of them is in no name.
    """
    uses = Counter((param, name) for grid in grids for param, values in grid.items() for name in values)
    varied = {param for (param, _), count in uses.items() if count < len(grids)}
    varied |= {param for grid in grids for param, values in grid.items() if len(values) > 1}
    for grid in grids:
        told_apart = [param for param in grid if param != ARMS and (param in varied or not (varied or ARMS in grid))]
        for names in (dict(zip(grid, names, strict=True)) for names in product(*grid.values())):
            params = {param: grid[param][name] for param, name in names.items()}
            parts = [f"{param}={names[param]}" for param in told_apart]
            if ARMS in grid:
                own = params.pop(ARMS)
                params |= own | ({"label": ", ".join([str(own["label"]), *parts])} if own.get("label") else {})
                parts.insert(0, names[ARMS])
            yield ", ".join(parts) or "default", names, params


def combinations(grids: list[Axes], exclude: list[Rule], describe: Describer) -> Arms:
    """Make the arms. A combination that two grids have is one arm."""
    arms, rules = Arms(), _Rules(exclude)
    for arm, names, given in points(grids):
        params = describe.params(given)
        if not rules.leave_out(names, params) and arms.setdefault(arm, params) != params:
            raise ValueError(f'two grids make an arm "{shorten(arm)}", with different params. Rename a value in one')
    rules.check()
    if not arms:
        raise at("`exclude` leaves out every combination", "exclude")
    return arms


class _Rules:
    """A rule leaves out the combinations that have all its values. Each is a value, its name, or a list of those."""

    def __init__(self, rules: list[Rule]) -> None:
        self._rules = rules
        self._known: dict[str, None] = {}
        self._met: set[tuple[int, str]] = set()  # By its rule's number, each param whose value some combination has.

    def leave_out(self, names: dict[str, str], params: dict[str, Any]) -> bool:
        if not self._rules:
            return False
        if ARMS in names:
            params = {"arm": names[ARMS]} | params
            names = {"arm": names[ARMS]} | names
        self._known |= dict.fromkeys(params)
        is_left_out = False
        for number, rule in enumerate(self._rules):
            met = {key for key in rule.keys() & params.keys() if _is_meant(rule[key], params[key], names.get(key))}
            self._met.update((number, param) for param in met)
            is_left_out = is_left_out or len(met) == len(rule)
        return is_left_out

    def check(self) -> None:
        """Refuse a param or a value that no combination has, since that is a slip."""
        for number, rule in enumerate(self._rules):
            for param in (param for param in rule if (number, param) not in self._met):
                cause = f'no combination has this "{shorten(param)}"' if param in self._known else ""
                raise at(f"exclude: {cause or unknown('param', param, self._known)}", "exclude", number, param)


def _is_meant(meant: Any, value: Any, name: str | None) -> bool:
    options = [meant, *meant] if isinstance(meant, list) else [meant]
    return any(
        str(option) == name or (option == value and isinstance(option, bool) == isinstance(value, bool))
        for option in options
    )
