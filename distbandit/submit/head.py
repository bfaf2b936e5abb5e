"""The two ways to a head's Jobs API: its address, or ssh to a cluster that `ray up` started."""

import logging
import os
import shlex
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from distbandit.engine.inline_or_ray import without_login
from distbandit.engine.on_ray.dashboard import Dashboard, Unreachable
from distbandit.engine.on_ray.jobs_api import Jobs, find_cloud_head
from distbandit.errors import InputError, RunError
from distbandit.reading.document import Document, typed

log = logging.getLogger("distbandit")
JOBS_PORT = 8265
PATIENCE = 600.0  # Seconds in which a lost address may come back.


class Address:
    """Any Ray, by the address of its Jobs API."""

    def __init__(self, url: str) -> None:
        self._url, self._shown = url, without_login(url)
        try:
            parts = urlsplit(url)
            is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(f"{self._shown} is not the address of a Jobs API, such as http://HOST:{JOBS_PORT}.")

    @contextmanager
    def jobs(self) -> Iterator[Jobs]:
        yield Jobs(Dashboard(self._url, f"the cluster at {self._shown}", PATIENCE))


class Head:
    """The machine, by ssh."""

    def __init__(self, cluster: Path) -> None:
        self.cluster = cluster
        config = typed(Document(cluster).data)
        try:
            provider = config["provider"]
            if provider["type"] == "local":
                self.host = provider.get("external_head_ip") or provider["head_ip"]
            else:
                self.host, config = find_cloud_head(cluster, config)
            auth = config["auth"]
            target = f"{auth['ssh_user']}@{self.host}"
        except (KeyError, TypeError) as error:
            raise InputError(f"{cluster}: this is not a file for `ray up`: {error} is missing.") from None
        known = Path.home() / ".ray" / "distbandit_known_hosts"
        known.parent.mkdir(exist_ok=True)
        options = {"BatchMode": "yes", "ConnectTimeout": 10, "ServerAliveInterval": 5, "ServerAliveCountMax": 3}
        options |= {"StrictHostKeyChecking": "accept-new", "UserKnownHostsFile": f'"{known}"', "LogLevel": "ERROR"}
        if key := auth.get("ssh_private_key"):
            options |= {"IdentityFile": f'"{os.path.expanduser(key)}"', "IdentitiesOnly": "yes"}
        if proxy := auth.get("ssh_proxy_command"):
            options["ProxyCommand"] = proxy
        self._ssh = ["ssh", *(f"-o{name}={value}" for name, value in options.items())]
        self._target = ["--", target]

    def shell(self, script: str, output: Any = subprocess.PIPE) -> bytes:
        """Run a script in the user's home folder on the head."""
        command = [*self._ssh, *self._target, f"sh -c {shlex.quote(script)}"]
        try:
            done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.PIPE)
        except OSError as error:
            raise RunError(f"cannot run ssh: {error}.") from None
        cause = done.stderr.decode(errors="replace").strip()
        if done.returncode == 255:
            raise RunError(
                f"cannot reach the head, {self.host}: {cause}\nCheck the address, user and key in {self.cluster}."
            )
        if done.returncode:
            raise RunError(f"a command failed on the head, {self.host}: {cause}")
        return bytes(done.stdout or b"")

    @contextmanager
    def jobs(self) -> Iterator[Jobs]:
        """Open a tunnel to the Jobs API, which listens on the head's loopback alone."""
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        forward = ["-oExitOnForwardFailure=yes", f"-L127.0.0.1:{port}:127.0.0.1:{JOBS_PORT}"]
        # `cat` ends the tunnel when this process ends, however it ends.
        command = [*self._ssh, *forward, *self._target, "echo; cat"]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as tunnel:
            try:
                assert tunnel.stdout
                tunnel.stdout.readline()
                yield self._connect(port)
            except Unreachable:
                raise RunError(
                    f"lost Ray on the head, {self.host}. Nothing recorded is lost: once it is"
                    f" back (`ray up {self.cluster}`), give this command again."
                ) from None
            finally:
                tunnel.kill()

    def _connect(self, port: int) -> Jobs:
        """A tunnel that has ended does not come back, so nothing is tried again."""
        try:
            jobs = Jobs(Dashboard(f"http://127.0.0.1:{port}", f"the head at {self.host}", patience=0))
        except Unreachable:
            raise RunError(
                f"Ray is not running on the head, {self.host}. Start it with `ray up {self.cluster}`."
            ) from None
        if jobs.ray_version != version("ray"):
            message = "The cluster runs Ray %s, and this machine has %s. `ray up` installs this checkout's."
            log.warning(message, jobs.ray_version, version("ray"))
        return jobs
