"""Which engine a command was asked to use."""

import os
import sys
from dataclasses import dataclass

from distbandit import limits
from distbandit.errors import InputError, unknown


@dataclass(frozen=True)
class Engine:
    """`--engine`, `--address` and `--actors`."""

    inline: bool
    address: str | None
    actors: int | None


def refuse_windows(what: str, way: str = "") -> None:
    if sys.platform == "win32":
        raise InputError(f"on Windows, {what} needs WSL: run `wsl --install`, and install distbandit there.{way}")


def choose(engine: str, address: str | None, actors: int | None) -> Engine:
    if engine.lower() not in ("ray", "inline"):
        raise InputError(unknown("engine", engine, ["ray", "inline"]))
    if actors is not None and not 1 <= actors <= limits.ACTORS:
        raise InputError(f"--actors must be from 1 to {limits.ACTORS:,}; got {actors}.")
    if engine.lower() == "inline":
        if address:
            raise InputError("--engine inline uses no Ray, so it takes no --address.")
        return Engine(True, None, actors)
    refuse_windows("the Ray engine", " Or give `--engine inline`.")
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    if "://" in address:
        raise InputError(
            f"{address} is not the address of a Ray head's port (such as 10.0.0.1:6379). Run this on a node of the"
            " cluster with `--address auto`, or send it there with `distbandit submit` or `ray job submit`."
        )
    return Engine(False, None if address == "local" else address, actors)
