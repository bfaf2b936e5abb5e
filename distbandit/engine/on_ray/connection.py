"""Starting a private Ray, or joining one."""

import logging
import os
import secrets
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
import ray
from ray._private import ray_constants
from ray._private.node import Node
from ray.exceptions import AuthenticationError

from distbandit.engine.on_ray.tokens import refusal
from distbandit.errors import InputError, RunError

log = logging.getLogger("distbandit")
LONGEST_TEMP = 33  # Bytes. Ray adds up to 70, and a socket's path may have 103 on macOS and 107 on Linux.


@contextmanager
def connect(address: str | None) -> Iterator[bool]:
    """Be connected to Ray, and say whether it is an embedded one. The caller's own is left as it is."""
    if ray.is_initialized():
        yield False
        return
    with ExitStack() as stack:
        # Under `uv run`, Ray would build the environment again for its workers, which hangs offline.
        stack.enter_context(_swapped(ray_constants, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False))
        # Ray would put in a handler for SIGTERM that exits at once, in the middle of whatever is under way.
        stack.enter_context(_swapped(ray._private.utils, set_sigterm_handler=_nothing))
        # The run says itself what it waits for.
        stack.enter_context(_swapped(ray_constants, AUTOSCALER_EVENTS=0))
        if "://" in os.environ.get("RAY_ADDRESS", ""):  # Ray would take this for the meaning of `auto`.
            stack.callback(_restore, "RAY_ADDRESS", os.environ.pop("RAY_ADDRESS"))
        if address:
            stack.callback(ray.shutdown)
            _join(address)
        else:
            stack.enter_context(_embedded())
        # Ray's core has put in a handler too, which aborts the process 3 s after the signal.
        with suppress(ValueError, TypeError):  # This is not the main thread, or the handler was not Python's.
            signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGTERM))
        yield not address


@contextmanager
def _embedded() -> Iterator[None]:
    """Run a Ray that listens on loopback alone and sends nothing off the machine.

    Ray has no public switch for its dashboard process, which asks the cloud metadata addresses
    which cloud it is on even with usage statistics off. tests/end_to_end/test_quiet.py guards these swaps.
    """
    quiet = {"RAY_USAGE_STATS_ENABLED": "0", ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR: "0"}
    exempt = next(filter(None, map(os.environ.get, ("no_grpc_proxy", "no_proxy"))), None)
    quiet["no_grpc_proxy"] = ",".join(filter(None, ("127.0.0.1", exempt)))  # Else Ray's metrics go to an http_proxy.
    quiet["RAY_AUTH_MODE"] = os.environ.get("RAY_AUTH_MODE", "token")  # Older versions ask for none by default.
    me = psutil.Process()
    others, ours = set(me.children()), set()
    with ExitStack() as stack:
        stack.callback(_reread_settings)
        for name, value in (quiet | _local_settings()).items():
            stack.callback(_restore, name, os.environ.get(name))
            os.environ[name] = value
        _reread_settings()
        stack.enter_context(_swapped(ray_constants, ENABLE_RAY_CLUSTER=False))  # Else 127.0.0.1 is replaced.
        try:
            with _swapped(Node, start_api_server=_nothing, start_monitor=_nothing):
                ray.init("local", include_dashboard=False, logging_level=logging.ERROR, _node_ip_address="127.0.0.1")
            ours = set(me.children()) - others
            yield
        finally:
            for process in list(ours):
                with suppress(psutil.Error):
                    ours.update(process.children(recursive=True))
            ray.shutdown()
            for process in ours:
                with suppress(psutil.Error):
                    process.kill()


def _reread_settings() -> None:
    """Ray's core reads its variables as it is imported."""
    core: Any = ray._raylet
    core.Config.initialize("")


def _local_settings() -> dict[str, str]:
    """Give the variables that let Ray start on this machine as it is, and run an oracle as the inline engine would."""
    settings = {"RAY_worker_niceness": os.environ.get("RAY_worker_niceness", "0")}  # noqa: SIM112
    if len(os.fsencode(os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR", ""))) > LONGEST_TEMP:
        settings["RAY_TMPDIR"] = "/tmp"
    token = Path.home() / ".ray" / "auth_token"
    if not (os.environ.keys() & {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} or os.access(token, os.R_OK)):
        try:
            token.parent.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=token.parent).close()
        except OSError:
            settings["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
    return settings


@contextmanager
def _swapped(owner: object, **values: object) -> Iterator[None]:
    """Replace attributes for a while. It fails if Ray no longer has one."""
    with ExitStack() as stack:
        for name, value in values.items():
            stack.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)
        yield


def _nothing(*arguments: object, **options: object) -> None:
    pass


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _join(address: str) -> None:
    try:
        found = ray._private.services.canonicalize_bootstrap_address(address)
        host, _, port = str(found).rpartition(":")
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(
            f"cannot reach a Ray head at {address} ({error}). Check the address, and that Ray is up."
        ) from None
    try:
        ray.init(address, logging_level=logging.ERROR)
    except (AuthenticationError, OSError, RuntimeError, ValueError) as error:
        cause = str(error.__cause__ or error).strip()
        if isinstance(error, AuthenticationError) or "AuthenticationError" in cause:
            raise refusal(address, cause) from None
        hint = (
            "Install the cluster's versions here." if "mismatch" in cause.lower() else "Run this on one of its nodes."
        )
        raise RunError(f"cannot join the Ray cluster at {address}: {cause}\n{hint}") from None


def session_folder() -> Path:
    """Give this node's folder for the Ray session, which Ray does not keep."""
    node: Any = ray._private.worker._global_node
    return Path(node.get_session_dir_path()).resolve()


def is_temporary(folder: Path) -> bool:
    return folder.resolve().is_relative_to(session_folder().parent)


def warn_if_temporary(folder: Path) -> None:
    """A job that `ray job submit` starts runs in a folder that Ray deletes."""
    if is_temporary(folder):
        log.warning("%s is in Ray's temporary folder, which Ray deletes. Give --out a durable, absolute path.", folder)
