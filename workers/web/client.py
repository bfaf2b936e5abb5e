"""One actor's kept-alive connections. This module is slow to import, so only actors do."""

import functools
import json
import math
import os
import re
import ssl
import time
from typing import Any
from urllib.parse import quote, urlsplit

import aiohttp
from requests.utils import get_environ_proxies, select_proxy
from yarl import URL

from distbandit import Pull, PullError

from .replies import Rejection, Reply, status_inside

LARGEST_REPLY = 16 * 2**20
CONNECT_SECONDS = 30
UP_FOR = 5.0  # Seconds after a success in which a service counts as up.


class Client:
    """Sends JSON and reads JSON. No cookie or other trace of a reply goes out with a later call."""

    def __init__(self, looks_inside: bool = False) -> None:
        """With `looks_inside`, a success that holds an `error` is taken for that error."""
        self._looks_inside = looks_inside
        self._session: aiohttp.ClientSession | None = None
        self._route = functools.lru_cache(1024)(_route)
        self._trust = functools.cache(_trust)
        self._served_at: dict[str, float] = {}  # By origin.

    async def call(self, method: str, url: str, headers: dict[str, str], body: Any, paced: Pull | None) -> Reply:
        """Give a reply of JSON, or raise a `PullError` that says how the run should go on.

        What the reply says of rate limits sets the pace of the group that `paced` is in.
        """
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS),
            cookie_jar=aiohttp.DummyCookieJar(),
        )
        parts = urlsplit(url)
        origin, proxy = self._route(f"{parts.scheme}://{parts.netloc}")
        query = f"?{parts.query}" if parts.query else ""
        is_encrypted = parts.scheme == "https" or (proxy is not None and proxy.scheme == "https")
        try:
            async with self._session.request(
                method,
                URL(origin + _as_typed(parts.path or "/") + _as_typed(query), encoded=True),
                json=body,
                headers=headers,
                proxy=proxy,
                ssl=self._trust() if is_encrypted else True,
                allow_redirects=False,  # A redirect could carry the headers to another host.
            ) as reply:
                content = bytearray()
                async for piece in reply.content.iter_any():
                    content += piece
                    if len(content) > LARGEST_REPLY:
                        raise PullError(f"the reply is larger than {LARGEST_REPLY // 2**20} MB.")
        except aiohttp.ClientHttpProxyError as error:
            raise PullError(f"the proxy answered {error.status} {error.message}.", stop=error.status == 407) from None
        except aiohttp.ClientResponseError as error:  # Its own text would hold the URL and the headers.
            raise PullError(f"the reply is not valid HTTP: {error.message}") from None
        except aiohttp.ClientConnectorCertificateError as error:
            raise PullError(f"{error}. Set REQUESTS_CA_BUNDLE to its CA's certificate file.", retry=False) from None
        except (aiohttp.ClientError, TimeoutError) as error:
            raise PullError(f"the connection failed: {type(error).__name__}: {error}") from None
        text = content.decode("utf-8-sig", errors="replace")
        try:
            data, is_json = json.loads(text), True
        except ValueError:
            data, is_json = None, False
        if paced:
            paced.pace_by(reply.headers, _tokens(data))
        said, is_success = Reply(reply.headers, text, data), 200 <= reply.status < 300
        inside = status_inside(data) if is_success and self._looks_inside else None
        if inside or not is_success:
            message = f"the service answered {reply.status} {reply.reason or ''}{' with an error' if inside else ''}"
            is_up = time.monotonic() - self._served_at.get(origin, -math.inf) < UP_FOR
            raise Rejection(f"{message}: {text}", inside or reply.status, said, json.dumps(body), is_up)
        self._served_at[origin] = time.monotonic()
        if not is_json:
            raise PullError(f"the reply is not JSON: {text}")
        return said

    async def close(self) -> None:
        if self._session:
            await self._session.close()


def _tokens(reply: Any) -> float | None:
    """Find the tokens that a call took, where a reply gives them as a language model's does."""
    usage = reply.get("usage") if isinstance(reply, dict) else None
    if not isinstance(usage, dict):
        return None
    parts = ["total_tokens"] if "total_tokens" in usage else [name for name in usage if name.endswith("_tokens")]
    tokens: float = sum(usage[name] for name in parts if isinstance(usage[name], int) and 0 < usage[name] < 2**53)
    return tokens or None


def _as_typed(text: str) -> str:
    """Encode only what a URL cannot hold. A signature is over the rest, just as it is spelled."""
    return quote(re.sub("%(?![0-9A-Fa-f]{2})", "%25", text), safe="%/?:@!$&'()*+,;=[]")


def _route(origin: str) -> tuple[str, URL | None]:
    """Give an origin in ASCII, and the proxy that the environment names for it."""
    proxy = select_proxy(origin, get_environ_proxies(origin))
    via = URL(proxy if "://" in proxy else f"http://{proxy}") if proxy else None
    if via and via.scheme not in ("http", "https"):
        raise PullError(f"the environment names a {via.scheme} proxy. Name an HTTP one, or set NO_PROXY.", stop=True)
    return str(URL(origin)).removesuffix("/"), via


def _trust() -> ssl.SSLContext:
    """Trust the system's authorities or those of SSL_CERT_FILE, and the bundle that requests would take."""
    context = ssl.create_default_context()
    if name := next((name for name in ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE") if os.environ.get(name)), None):
        bundle = os.environ[name]
        try:
            context.load_verify_locations(*((None, bundle) if os.path.isdir(bundle) else (bundle,)))
        except OSError as error:
            raise PullError(f"{name} names {bundle}, which cannot be read: {error.strerror}.", stop=True) from None
    return context
