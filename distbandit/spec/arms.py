"""Arm names, which are text and are kept as typed."""

import unicodedata
from collections.abc import Iterable, Mapping
from decimal import Decimal, InvalidOperation
from functools import cached_property
from itertools import islice

from distbandit import limits
from distbandit.errors import CONTROL, InputError, shorten, unknown


def arm_names(arms: Iterable[object]) -> list[str]:
    """Turn arms into names, and refuse none, too many, an empty one or a duplicate."""
    names: dict[str, None] = {}
    for arm in islice(arms, limits.ARMS + 1):
        if arm is None or isinstance(arm, Mapping | list) or not (name := str(arm)).strip():
            found = "its params" if isinstance(arm, Mapping) else "a list" if isinstance(arm, list) else repr(arm)
            hint = " If its name has a colon, put the name in quotes." if isinstance(arm, Mapping) else ""
            raise InputError(f"arm number {len(names) + 1} needs a name, not {shorten(found)}.{hint}")
        if name in names:
            raise InputError(f'the arm "{shorten(name)}" is a duplicate. Names are text, so 1 and "1" are the same.')
        names[name] = None
    if not 1 <= len(names) <= limits.ARMS:
        raise InputError("there are no arms." if not names else f"there are more than {limits.ARMS:,} arms, the limit.")
    return list(names)


def _loosely(name: str) -> str | Decimal:
    """Keep only what a trip through a spreadsheet cannot change about a name, or being printed as text."""
    text = CONTROL.sub("\ufffd", " ".join(unicodedata.normalize("NFC", name).lstrip("'").casefold().split()))
    try:
        return Decimal(text) if Decimal(text).is_finite() else text
    except InvalidOperation:
        return text


class ArmFinder:
    """Finds the arm that a told name means: the exact one, or else the only one that it could be."""

    def __init__(self, arms: list[str]) -> None:
        self.numbers = {name: number for number, name in enumerate(arms)}

    @cached_property
    def _alike(self) -> dict[str | Decimal, list[str]]:
        alike: dict[str | Decimal, list[str]] = {}
        for name in self.numbers:
            alike.setdefault(_loosely(name), []).append(name)
        return alike

    def __call__(self, name: str) -> int:
        for exact in (name, name.removeprefix("'"), name.strip()):
            if exact in self.numbers:
                return self.numbers[exact]
        alike = self._alike.get(_loosely(name), [])
        if len(alike) != 1:
            raise InputError(unknown("arm", name, alike or self.numbers))
        return self.numbers[alike[0]]
