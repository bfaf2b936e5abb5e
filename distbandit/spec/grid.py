"""Arms from every combination of some params."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator

from distbandit.errors import shorten, unknown
from distbandit.reading.blocks import at
from distbandit.spec.arms import arm_names
from distbandit.spec.axes import ARMS, Axes, Given, check_size, described, named
from distbandit.spec.params import Describer, own_params

Arms = dict[str, dict[str, Any]]
Rule = dict[str, Any]
Exclude = Annotated[
    list[Rule], BeforeValidator(lambda rules: [rules] if isinstance(rules, Mapping) else rules, Rule | list[Rule])
]


def as_list(grid: Any) -> list[Any]:
    """Give a job's `grid` as the list of grids that it may be."""
    return grid if isinstance(grid, list) else [grid] if grid else []


def named_by_params(rows: list[Any], describe: Describer, worker: dict[str, Any] | None) -> Arms:
    """Name arms that were given as a list of params, as if each were a grid of one combination."""
    grids = named([{str(param): [row[param]] for param in row} for row in rows], describe, worker)
    return dict(zip(arm_names(arm for arm, _, _ in points(grids)), rows, strict=True))


def expanded(
    grid: Any, arms: Arms | None, exclude: list[Rule], describe: Describer, worker: dict[str, Any] | None
) -> tuple[Arms, Axes | list[Axes]]:
    """Give the arms that a job's `grid` makes with its `arms`, and the grid as it is stored.

    A job that was stored has a grid and the arms that it made. Those are not combined with it again.
    """
    grids = named(as_list(grid), describe, worker)
    if not arms:
        arms = _combinations(grids, exclude, describe)
    elif not _are_made_by(arms, grids, exclude, describe):
        # The values are named again, since an arm's template can make one of them a secret.
        grids = named(_with_arms(as_list(grid), arms), describe, worker)
        arms = _combinations(grids, exclude, describe)
    stored = [described(each, describe) for each in grids]
    return arms, stored if isinstance(grid, list) else stored[0]


def _are_made_by(arms: Arms, grids: list[Axes], exclude: list[Rule], describe: Describer) -> bool:
    """The names are compared first, since `exclude` may refer to arms that the grid alone does not have."""
    names = {arm for arm, _, _ in points(grids)}
    return arms.keys() <= names and arms.keys() == _combinations(grids, exclude, describe).keys()


def _with_arms(grids: list[Given], arms: Arms) -> list[Given]:
    """Make arms the first axis of each grid. Where a grid has one value for a param, an arm may have another."""
    varied = {param for grid in grids for param, values in grid.items() if len(values) > 1}
    for arm, params in arms.items():
        for param in params:
            if param in varied:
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
    in_order = dict.fromkeys(param for param, _ in uses if param != ARMS)
    for grid in grids:
        told_apart = [
            param for param in in_order if param in grid and (param in varied or not (varied or ARMS in grid))
        ]
        for names in (dict(zip(grid, names, strict=True)) for names in product(*grid.values())):
            params = {param: grid[param][name] for param, name in names.items()}
            parts = [f"{param}={names[param]}" for param in told_apart]
            if ARMS in grid:
                own = params.pop(ARMS)
                params |= own | ({"label": ", ".join([str(own["label"]), *parts])} if own.get("label") else {})
                parts.insert(0, names[ARMS])
            yield ", ".join(parts) or "default", names, params


def _combinations(grids: list[Axes], exclude: list[Rule], describe: Describer) -> Arms:
    """Make the arms. A combination that two grids have is one arm."""
    found = [_Point(arm, names, describe.params(params)) for arm, names, params in points(grids)]
    left_out = {place for number, rule in enumerate(exclude) for place in _meant_by(rule, number, found)}
    arms = Arms()
    for arm, _, params in (point for place, point in enumerate(found) if place not in left_out):
        if arms.setdefault(arm, params) != params:
            raise ValueError(f'two grids make an arm "{shorten(arm)}", with different params. Rename a value in one')
    if not arms:
        raise at("`exclude` leaves out every combination", "exclude")
    return arms


class _Point(NamedTuple):
    arm: str
    names: dict[str, str]
    params: dict[str, Any]

    def has(self, param: str, meant: Any) -> bool:
        """Whether a param has this value, or a value of this name. `arm` stands for the axis of the job's arms."""
        if param not in self.params:
            return param == "arm" and self.names.get(ARMS) == str(meant)
        value = self.params[param]
        is_equal = meant == value and isinstance(meant, bool) == isinstance(value, bool)
        return is_equal or str(meant) == self.names.get(param)


def _meant_by(rule: Rule, number: int, found: list[_Point]) -> set[int]:
    """Find the combinations that have all of a rule's values. A value that none has is a mistake, and is refused."""

    def having(param: str, meant: Any, may_list_several: bool) -> set[int]:
        if places := {place for place, point in enumerate(found) if point.has(param, meant)}:
            return places
        if may_list_several and meant:
            return {place for each in meant for place in having(param, each, False)}
        known = dict.fromkeys(name or "arm" for point in found for name in (*point.names, *point.params))
        cause = f'no combination has this "{shorten(param)}"' if param in known else unknown("param", param, known)
        raise at(f"exclude: {cause}", "exclude", number, param)

    return set.intersection(*(having(param, rule[param], isinstance(own_params(rule)[param], list)) for param in rule))
