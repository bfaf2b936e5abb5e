"""Figures as text, rounded and with their units, alike in the terminal, the notebook and the report."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import pandas as pd

from distbandit.beliefs.ends import is_binary
from distbandit.beliefs.measured import REWARD
from distbandit.beliefs.tally import HIGH, LOW, PULLS, SUM
from distbandit.core.batch import Told
from distbandit.spec.question import Asked


@dataclass(frozen=True)
class Unit:
    """How to write rewards or costs: times `scale`, with at least `decimals` places, and with a name such as s or $."""

    name: str = ""
    scale: float = 1
    decimals: int = 0

    @property
    def is_money(self) -> bool:
        return any(unicodedata.category(letter) == "Sc" for letter in self.name[-1:])

    def fitted(self, best: float, second: float = math.nan) -> "Unit":
        """Take enough places to give `best` three digits, and to tell it from `second`."""
        best, second = best * self.scale, second * self.scale
        first = max(_places(best, 3), 2 if self.is_money and abs(best) < 1000 else 0)
        apart = (places for places in range(first, first + 5) if round(best, places) != round(second, places))
        return replace(self, decimals=next(apart, first))

    def __call__(self, value: float) -> str:
        if pd.isna(value):
            return ""
        size = abs(value * self.scale)
        places = max(self.decimals, _places(size, 2))
        return self._named(f"{size:,.{places}f}" if size < 1e15 and places < 10 else f"{size:.4g}", value < 0)

    def exact(self, value: float) -> str:
        """Write a round number, such as a setting or the tick of an axis, with no padding but that of cents."""
        digits = f"{abs(value * self.scale):,.10g}"
        digits = f"{Decimal(digits):f}" if "e-0" in digits else digits
        return self._named(f"{digits}0" if self.is_money and digits[-2:-1] == "." else digits, value < 0)

    def gap(self, value: float) -> str:
        """Write a difference, which for percentages is in points."""
        return (replace(self, name="percentage points") if self.name == "%" else self)(value)

    def exact_gap(self, value: float) -> str:
        points = "percentage point" if value * self.scale == 1 else "percentage points"
        return (replace(self, name=points) if self.name == "%" else self).exact(value)

    def gap_span(self, low: float, high: float) -> str:
        return f"{self.gap(low).removesuffix(' percentage points')} to {self.gap(high)}"

    def span(self, low: float, high: float) -> str:
        return "" if pd.isna(low) else f"{self(low)} to {self(high)}"

    @property
    def around(self) -> tuple[str, str]:
        """What stands before a number, and after it."""
        if self.is_money:
            return self.name, ""
        return "", self.name if self.name in ("", "%") else f" {self.name}"

    def _named(self, digits: str, negative: bool) -> str:
        named = digits.join(self.around)
        return f"-{named}" if negative else named


def reward_unit(extremes: set[float], name: str | None = None) -> Unit:
    """Give the unit with this name, or with none, per cent if the extreme rewards are all 0 or 1."""
    if name is None:
        name = "%" if extremes <= {0, 1} else ""
    return Unit(name, 100 if name == "%" and all(-1 <= reward <= 1 for reward in extremes) else 1)


def _places(value: float, digits: int) -> int:
    """Count the decimal places that a value needs to show so many digits."""
    return max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value and math.isfinite(value) else 0


def figure(value: float) -> str:
    """Round to four digits or so."""
    return "" if pd.isna(value) else f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def duration(seconds: float) -> str:
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"))
    size, unit = next(((size, unit) for size, unit in units if seconds >= 2 * size), (1, "s"))
    return f"{max(seconds / size, 0.1):,.1f} {unit}"


def percent(probability: float) -> str:
    """Write a probability, and never round it to certainty."""
    return ">99.9%" if probability > 0.999 else "<0.1%" if probability < 0.001 else f"{probability:.1%}"


def signed(lift: float) -> str:
    return "" if pd.isna(lift) else f"{lift:+,.1%}"


def signed_span(low: float, high: float) -> str:
    return "" if pd.isna(low) else f"{signed(low)} to {signed(high)}"


def count(number: int, one: str, many: str) -> str:
    return f"{number:,} {one if number == 1 else many}"


def cause(error: str) -> str:
    """Give a pull's error without the arm, the pull and the case that it begins with."""
    return re.sub(r'(?s)^arm ".*?", pull \d+(?: \(case ".*?"\))?: ', "", error)


def in_a_row(first: list[str], total: int) -> str:
    """Join the first of some things as a sentence does, and count the rest of the `total`."""
    things = [*first, f"{total - len(first):,} more"] if total > len(first) else first
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def recorded(arms: list[str], results: Told) -> pd.DataFrame:
    """Give results that were just told as a table of text."""
    told = results[REWARD]
    table: pd.DataFrame = pd.DataFrame({"arm": arms, "pulls": told[PULLS], "reward sum": told[SUM]})[told[PULLS] > 0]
    means, unit = table["reward sum"] / table["pulls"], reward_unit(set(told[[LOW, HIGH]][:, table.index].flat))
    table["mean"] = means.map(unit.fitted(means.max()) if unit.name else figure)
    table["pulls"], table["reward sum"] = table["pulls"].map("{:,.0f}".format), table["reward sum"].map(figure)
    for name, part in results.items():
        if name != REWARD:
            means = pd.Series(part[SUM]) / pd.Series(part[PULLS])
            table[f"mean {name}"] = means.map(Unit("%", 100).fitted(means.max()) if is_binary(part) else figure)
    return table


def study_table(table: pd.DataFrame, info: dict[str, Any]) -> pd.DataFrame:
    """Give a study's summary as a table of text."""
    return table[["instance"]].assign(
        horizon=table["horizon"].map("{:,}".format),
        policy=table["policy"],
        **({} if info["status"] == "finished" else {"runs": table["replications"].map("{:,}".format)}),
        regret=table["regret"].map("{:,.1f}".format if table["regret"].max() > 10 else figure),
        **{"± s.e.": table["regret_se"].map(lambda error: Unit()(float(f"{error:.2g}")))},
        batches=table["batches"].map("{:,.1f}".format),
        **({"pulls": table["pulls"].map("{:,.0f}".format)} if info["study"]["stop_at"] else {}),
        **({"cost": table["cost"].map(figure)} if table["cost"].notna().any() else {}),
        **{"found best" if Asked.of(info["study"]).seeks_best else "right": table["found_best"].map("{:.0%}".format)},
    )
