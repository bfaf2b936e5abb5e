"""How a job or a study differs from the one that was recorded."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from distbandit.errors import shorten

ARM_NAMES, TRUE_MEANS, DATA = "arm names", "true means", "data"
"""Keys that a record may have beside a job's own."""
WHOLE = (("find",), ("require",))  # A question changes as a whole, and not key by key.


class Difference(NamedTuple):
    """A value that is no longer the same, at a path of keys such as ("reward", "goal")."""

    path: tuple[str, ...]
    was: Any
    now: Any

    def __str__(self) -> str:
        if self.path == (ARM_NAMES,):
            for verb, names in (("added", {*self.now} - {*self.was}), ("removed", {*self.was} - {*self.now})):
                if names:
                    return f"arms were {verb} ({shorten(', '.join(sorted(names)), 200)})"
            return "the arms are in another order"
        if self.path[0] == TRUE_MEANS:
            return f'the true mean of arm "{self.path[1]}" was {self.was:.9g} and is now {self.now:.9g}'
        if self.path == (DATA,):
            return "the rewards in its data file are not the same"
        if self.path == ("cases", "count"):
            return f"it had {self.was:,} cases and now has {self.now:,}"
        if self.path == ("cases", "digest"):
            return "its cases are not the same, or are in another order"
        name = ".".join(self.path)
        if self.path in WHOLE:
            return f"{name} was {_question(name, self.was)} and is now {_question(name, self.now)}"
        if isinstance(self.now, dict) and self.was is None:
            return f"{name} was added"
        if isinstance(self.was, dict) and self.now is None:
            return f"{name} was removed"
        if self.path == ("drift",):
            return f"drift is turned {'on' if self.now else 'off'}"
        return f"{name} was {shorten(json.dumps(self.was))} and is now {shorten(json.dumps(self.now))}"


def _question(key: str, written: dict[str, Any] | None) -> str:
    def given(block: dict[str, Any]) -> dict[str, Any]:
        kept = {name: each for name, each in block.items() if each is not None and (each or name != "tolerance")}
        return {name: given(each) if isinstance(each, dict) else each for name, each in kept.items()}

    if written is None:
        return "best" if key == "find" else "empty"
    return shorten(json.dumps(given(written), ensure_ascii=False).replace('"', ""), 200)


def with_if_failed(identity: dict[str, Any]) -> dict[str, Any]:
    """Add the key that formats 1 and 2 lack, so that setting it is a change."""
    return identity | {"reward": {"if_failed": None} | identity["reward"]}


def differences(old: dict[str, Any], new: dict[str, Any], path: tuple[str, ...] = ()) -> Iterator[Difference]:
    """List what changed. A new key near the top is an option that a later release added, and so no change."""
    for key in old | (new if len(path) > 1 else {}):
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) and isinstance(now, dict) and (*path, key) not in WHOLE:
            yield from differences(was, now, (*path, key))
        elif was != now:
            yield Difference((*path, key), was, now)
