"""The http worker on Ray, against local services with token buckets, at ten times the concurrency that it needs."""

import asyncio
import logging
import math
import socket
import tempfile
import threading
import time
from collections.abc import Callable

import numpy as np
from aiohttp import web
from common import check, finish

import distbandit
from distbandit.engine.on_ray.connection import connect

CALL_SECONDS, RUN_SECONDS, ACTORS = 0.2, 30, 2
HEADERS: dict[str, Callable[[float], dict[str, str]]] = {
    "no header": lambda wait: {},
    "retry-after-ms": lambda wait: {"retry-after-ms": str(math.ceil(1000 * wait))},
    "Retry-After": lambda wait: {"Retry-After": str(math.ceil(wait))},
}
METERED = "x-ratelimit"  # These are OpenAI's headers, on every reply. A refusal also has `Retry-After`.


class Bucket:
    """It gains `rate` tokens a second, and `later` times that after 10 s. It holds `size`, and is full at first."""

    def __init__(self, rate: float, size: float, header: str, later: float = 1) -> None:
        self.rate, self.size, self.header, self.later = rate, size, header, later
        self.tokens, self.first, self.last = size, 0.0, 0.0
        self.accepted: list[float] = []
        self.refused = 0

    async def answer(self, request: web.BaseRequest) -> web.Response:
        self.first = self.first or time.monotonic()
        now = time.monotonic() - self.first
        rate = self.rate * (self.later if now > 10 else 1)
        self.tokens, self.last = min(self.size, self.tokens + (now - self.last) * rate), now
        if self.tokens < 1:
            self.refused += 1
            return web.Response(
                status=429,
                headers=HEADERS.get(self.header, HEADERS["Retry-After"])((1 - self.tokens) / rate) | self.quota(),
            )
        self.tokens -= 1
        self.accepted.append(now)
        headers = self.quota()
        await asyncio.sleep(CALL_SECONDS)
        return web.json_response({"reward": 0.5}, headers=headers)

    def quota(self) -> dict[str, str]:
        reset = f"{math.ceil(1000 * (self.size - self.tokens) / self.rate)}ms"
        said = {"limit": self.size, "remaining": int(self.tokens), "reset": reset} if self.header == METERED else {}
        return {f"x-ratelimit-{name}-requests": str(value) for name, value in said.items()}

    @property
    def share_made(self) -> float:
        """The share of the allowed calls, up to its last."""
        return len(self.accepted) / (self.size + self.rate * self.last)

    @property
    def share_refused(self) -> float:
        return self.refused / (self.refused + len(self.accepted))


def run_against(buckets: list[Bucket], pulls: int) -> int:
    """Give the pulls that failed, with no retries allowed. Each service has arms in proportion to its rate."""
    loop, arms = asyncio.new_event_loop(), {}
    for bucket in buckets:
        listener = socket.create_server(("127.0.0.1", 0))
        loop.run_until_complete(loop.create_server(web.Server(bucket.answer, loop=loop), sock=listener, backlog=1024))
        for _ in range(round(2 * bucket.rate / buckets[0].rate)):
            arms[len(arms)] = {"port": listener.getsockname()[1]}
    threading.Thread(target=loop.run_forever, daemon=True).start()
    most = sum(bucket.rate * bucket.later for bucket in buckets)
    concurrency = max(math.ceil(10 * most * CALL_SECONDS / ACTORS), 16)
    job = {"horizon": pulls, "policy": "uniform", "arms": arms}
    job["worker"] = {"name": "http", "url": "http://127.0.0.1:{params.port}"}
    job["execution"] = {"actors": ACTORS, "concurrency": concurrency, "retries": 0, "on_error": "skip"}
    with tempfile.TemporaryDirectory() as folder:
        failed: int = distbandit.run(job, folder).summary()["failed"]
    loop.call_soon_threadsafe(loop.stop)
    return failed


if __name__ == "__main__":
    logging.getLogger("distbandit").setLevel(logging.ERROR)
    with connect(None):
        run_against([Bucket(40, 40, METERED)], 40)  # That loads the kernels.
        for header in (*HEADERS, METERED):
            buckets = [Bucket(4, 4, header), Bucket(40, 40, header)]
            check(f"two providers, {header}, failed", run_against(buckets, 44 * RUN_SECONDS), at_most=0)
            for bucket in buckets:
                name = f"two providers, {header}, {bucket.rate} a second, {bucket.share_refused:.1%} refused"
                check(f"{name}, share of the allowed calls made", bucket.share_made, at_least=0.9)
            for rate, size in ((5, 5), (40, 40), (40, 10)):
                bucket, name = Bucket(rate, size, header), f"{rate} a second, bursts of {size}, {header}"
                check(f"{name}, failed", run_against([bucket], rate * RUN_SECONDS), at_most=0)
                check(f"{name}, share of the allowed calls made", bucket.share_made, at_least=0.8)
                check(f"{name}, refused", bucket.share_refused, at_most=0.3)
        for header in HEADERS:
            run_against([bucket := Bucket(8, 40, header, later=5)], 1400)
            each_second = np.bincount(np.array(bucket.accepted, int))[10:]
            check(f"a limit raised 5 times, {header}, seconds to 80% of it", np.argmax(each_second >= 32), at_most=30)
    finish()
