"""Requests to a head's dashboard, which serves the Jobs API. Ray's own client has no time-outs and never retries."""

import io
import json
import logging
import os
import time
from collections.abc import Collection
from typing import Any
from urllib.parse import urlsplit

import requests

from distbandit.engine.on_ray.tokens import WAY_TO_THE_TOKEN, token
from distbandit.errors import InputError, RunError, shorten

log = logging.getLogger("distbandit")
TIMEOUTS = 10, 60  # Seconds to connect, and to wait for a reply.
LONGEST_PAUSE = 5.0
FIRST_PATIENCE = 1.0  # Seconds. An address that has never answered is most likely wrong.
TRANSIENT = (408, 429, 500, 502, 503, 504)  # The statuses of a head or a proxy that may soon be well again.
WAY_TO_THE_ADDRESS = "Give the address of the head's dashboard, which is on port 8265 by default."


class Unreachable(RunError):
    """The dashboard does not answer."""


class Dashboard:
    """Messages call it by `name`. Once it has answered, a request that fails is repeated for `patience` seconds."""

    def __init__(self, url: str, name: str, patience: float) -> None:
        self.name, self._url, self._patience = name, url.rstrip("/"), patience
        self._headers, self._token, self._has_answered = _users_headers(), "", False
        host = urlsplit(url).hostname
        self._proxies = {"no_proxy": host} if host in ("127.0.0.1", "::1", "localhost") else {}

    def ray_version(self) -> str:
        reply = self.ask("GET", "/api/version", also=[400, 404])
        try:
            return str(reply.json()["ray_version"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.name} answers, but is not Ray's Jobs API. {WAY_TO_THE_ADDRESS}") from None

    def ask(self, method: str, path: str, body: bytes | dict[str, Any] = b"", also: Collection[int] = ()) -> Any:
        """Give the reply, whose status is 200 or in `also`. The request must be safe to repeat."""
        patience = self._patience if self._has_answered else min(self._patience, FIRST_PATIENCE)
        lost_at, pause = None, 0.125
        while True:
            try:
                reply = self._send(method, path, body)
                if reply.status_code in also or reply.status_code not in TRANSIENT:
                    break
                cause = described(reply)
            except requests.RequestException as error:
                cause = _root_cause(error)
            if lost_at is None and self._has_answered and patience:
                log.warning("Lost %s (%s). Trying again for %g s.", self.name, cause, patience)
            lost_at = lost_at or time.monotonic()
            if time.monotonic() - lost_at >= patience:
                raise self._unreachable(cause)
            time.sleep(pause := min(2 * pause, LONGEST_PAUSE))
        if lost_at and self._has_answered:
            log.info("Reached it again.")
        self._has_answered = True
        if reply.status_code not in (200, *also):
            raise self._refusal(reply)
        return reply

    def _send(self, method: str, path: str, body: bytes | dict[str, Any]) -> Any:
        """The token is sent only once it is asked for, since a cluster that has none refuses one."""
        headers = {"authorization": f"Bearer {self._token}"} if self._token else {}
        # A stream is sent in pieces, each with a time-out of its own.
        content = {"json": body} if isinstance(body, dict) else {"data": io.BytesIO(body) if body else None}
        reply = requests.request(
            method,
            self._url + path,
            headers=headers | self._headers,
            timeout=TIMEOUTS,
            proxies=dict(self._proxies),
            allow_redirects=False,
            **content,
        )
        if reply.status_code in (401, 403) and (found := token()) != self._token:
            self._token = found
            return self._send(method, path, body)
        return reply

    def _unreachable(self, cause: str) -> Unreachable:
        if not self._has_answered:
            return Unreachable(f"cannot reach {self.name} ({cause}). Check that Ray is up. {WAY_TO_THE_ADDRESS}")
        return Unreachable(
            f"lost {self.name} ({cause}). The job may still be running, and nothing recorded is lost. Once the"
            " cluster can be reached, the same command attaches to the job or resumes it."
        )

    def _refusal(self, reply: Any) -> Exception:
        if reply.status_code in (401, 403):
            cause = "refused this machine's token" if self._token else "needs a token, and this machine has none"
            return InputError(f"{self.name} {cause}. {WAY_TO_THE_TOKEN}")
        if reply.is_redirect:
            place = shorten(reply.headers["location"])
            return InputError(f"{self.name} redirects to {place}. {WAY_TO_THE_ADDRESS}")
        if reply.status_code == 413:
            return RunError(f"a proxy in front of {self.name} refuses files this large. Raise its limit, or send less.")
        return RunError(f"{self.name} refused a request ({described(reply)}).")


def described(reply: Any) -> str:
    """Ray replies with a traceback, whose last line is the cause. A proxy's page says no more than its status."""
    lines = [line for line in reply.text.splitlines() if line.strip(". ")]
    is_plain = reply.headers.get("content-type", "").startswith("text/plain")
    return f"{reply.status_code} {shorten(lines[-1], 300) if lines and is_plain else reply.reason}"


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return str(getattr(error, "strerror", None) or type(error).__name__)


def _users_headers() -> dict[str, str]:
    """`ray job` sends these too, for a proxy that has a login of its own."""
    try:
        given = json.loads(os.environ.get("RAY_JOB_HEADERS") or "{}")
        return {name.lower(): str(value) for name, value in given.items()}
    except (ValueError, AttributeError):
        raise InputError('RAY_JOB_HEADERS must be a JSON object, such as {"Cookie": "..."}.') from None
