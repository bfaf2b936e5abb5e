"""Which engine a command was asked to use."""

import os
import re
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


def without_login(url: str) -> str:
    """Give an address as a message may show it."""
    return re.sub(r"://[^/]*@", "://", url)


def check_actors(actors: int | None) -> None:
    if actors is not None and not 1 <= actors <= limits.ACTORS:
        raise InputError(f"--actors must be from 1 to {limits.ACTORS:,}; got {actors}.")


def choose(engine: str, address: str | None, actors: int | None) -> Engine:
    if engine.lower() not in ("ray", "inline"):
        raise InputError(unknown("engine", engine, ["ray", "inline"]))
    check_actors(actors)
    if engine.lower() == "inline":
        if address:
            raise InputError("--engine inline uses no Ray, so it takes no --address.")
        return Engine(True, None, actors)
    refuse_windows("the Ray engine", " Or give `--engine inline`.")
    source = "--address" if address else "RAY_ADDRESS"
    address = address or os.environ.get("RAY_ADDRESS") or "local"
    if "://" in address:
        raise InputError(
            f"{source} is {without_login(address)}, which is not a Ray head's own port (such as 10.0.0.1:6379). To send"
            " the work to that cluster, use `distbandit submit JOB --address http://HOST:8265`. To run it here, give"
            " `--address local`, or `--address auto` on one of the cluster's nodes."
        )
    return Engine(False, None if address == "local" else address, actors)
