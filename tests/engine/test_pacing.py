"""The pacer against simulated services, on a simulated clock."""

import heapq
import itertools
import math
import random

import pytest

from distbandit.engine.dispatch.pace import Pace
from distbandit.engine.dispatch.pacing import Pacer
from distbandit.spec.quota import Quota

WAITS = {"none": lambda wait: 0.001, "milliseconds": lambda wait: wait, "seconds": math.ceil}


def bucket(rate_at, size, header):
    tokens, filled = size, 0.0

    def wait(now):
        nonlocal tokens, filled
        tokens, filled = min(size, tokens + (now - filled) * rate_at(now)), now
        if tokens < 1:
            return WAITS[header]((1 - tokens) / rate_at(now))
        tokens -= 1
        return 0

    return wait


def play(service, seconds, slots=200, limit=None, quotas=lambda now: [], latency=0.2):
    """Give the times of the accepted calls, and of the refused."""
    rng, now, numbers = random.Random(7), 0.0, itertools.count()
    pace = Pace([Pacer(limit, False, lambda: now)], True, lambda: now)
    events, flying, late, times = [], set(), set(), ([], [])
    while now < seconds:
        for _ in range(min(pace.allowance(), slots - len(flying))):
            flying.add(call := next(numbers))
            pace.spend([call], is_followed=True)
            heapq.heappush(events, (now + rng.uniform(0.005, 0.02), call, None, None))
        now = min(now + max(pace.wait(0.02), 0.001), events[0][0] if events else math.inf)
        while events and events[0][0] <= now:
            at, call, wait, said = heapq.heappop(events)
            if wait is None:
                times[bool(wait := service(at))].append(at)
                heapq.heappush(
                    events, (at + (0.01 if wait else latency * rng.uniform(0.5, 1.5)), call, wait, quotas(at))
                )
                continue
            flying.remove(call)
            if said:
                pace.hear(call, said)
            if wait:
                pace.refused(1, wait, call in late)
                late = late if call in late else flying.copy()
    return times


@pytest.mark.parametrize("header", WAITS)
@pytest.mark.parametrize(("rate", "size"), [(3, 3), (8, 4), (12, 120), (60, 60), (250, 150)])
def test_the_rate_of_a_token_bucket_is_found(rate, size, header):
    accepted, refused = play(bucket(lambda now: rate, size, header), 60)
    assert len(accepted) - size > 0.8 * rate * 60
    assert len(refused) < 0.3 * (len(accepted) + len(refused))


@pytest.mark.parametrize("header", WAITS)
@pytest.mark.parametrize(("before", "after"), [(8, 64), (64, 8)])
def test_a_limit_that_changes_is_followed(before, after, header):
    times = play(bucket(lambda now: before if now < 20 else after, 64, header), 80)
    accepted, refused = (sum(at > 50 for at in each) for each in times)
    assert accepted > 0.8 * after * 30
    assert refused < 0.3 * (accepted + refused)


def test_an_outage_is_probed_ever_more_rarely_and_then_left_behind():
    accepted, refused = play(lambda now: 0.001 * (1 < now < 100), 120, slots=20)
    assert sum(at > 2 for at in refused) < 30
    assert sum(at > 115 for at in accepted) > 0.8 * 5 * 20 / 0.22


def test_the_jobs_own_limit_holds_whatever_is_found():
    accepted, _ = play(lambda now: 0.001 * (2 < now < 2.5), 60, limit=10)
    assert 550 < len(accepted) <= 600


class Metered:
    """A service that says what is left of its limit: a bucket that refills, or a window of time."""

    def __init__(self, rate, size, kind, tokens=lambda: 1):
        self.rate, self.size, self.kind, self.tokens = rate, size, kind, tokens
        self.left, self.at, self.used, self.served = size, 0.0, None, 0

    def __call__(self, now):
        period = self.size / self.rate
        if "window" not in self.kind:
            self.left = min(self.size, self.left + (now - self.at) * self.rate)
        elif now // period > self.at // period:
            self.left = self.size
        self.at, self.used = now, self.tokens()
        if self.left < self.used:
            return math.ceil(period - now % period) if "window" in self.kind else 1
        self.left, self.served = self.left - self.used, self.served + self.used
        return 0

    def quotas(self, now):
        period = self.size / self.rate
        reset = period - now % period if "window" in self.kind else (self.size - self.left) / self.rate
        return [Quota("", self.size, int(self.left), reset, refills=self.kind != "window", used=self.used)]


@pytest.mark.parametrize("latency", [0.05, 2])
@pytest.mark.parametrize("kind", ["bucket", "window"])
@pytest.mark.parametrize(("rate", "size"), [(3, 3), (8, 4), (5, 100), (40, 10), (50, 50), (50, 500)])
def test_headers_bring_a_limit_within_reach_with_few_refusals(rate, size, kind, latency):
    service = Metered(rate, size, kind)
    accepted, refused = play(service, 40, quotas=service.quotas, latency=latency)
    assert len(accepted) > 0.9 * rate * 40
    assert sum(at > 2 * latency for at in refused) < 0.1 * len(accepted)  # No header comes before a reply does.


def test_a_limit_on_tokens_is_followed():
    rng = random.Random(1)
    service = Metered(5000, 50_000, "bucket", tokens=lambda: rng.lognormvariate(6, 0.7))
    accepted, refused = play(service, 60, quotas=service.quotas)
    assert service.served > 0.9 * (50_000 + 5000 * 60)
    assert len(refused) < 0.05 * len(accepted)


@pytest.mark.parametrize(("size", "each"), [(1, 1), (140, 100), (2, 1)])
def test_a_limit_with_room_for_one_call_is_no_standstill(size, each):
    service = Metered(2 * each, size, "bucket", tokens=lambda: each)
    accepted, _ = play(service, 30, quotas=service.quotas)
    assert len(accepted) > 0.6 * 2 * 30


def test_headers_that_mislead_do_little_harm():
    """One service tells of a limit that is not the one that bites. Another writes a window as OpenAI does a bucket."""
    daily = [Quota("", 14_400, 14_000, 2400.0, refills=True, used=1)]
    window = Metered(20, 40, "a window that seems to refill")
    for service, quotas in ((bucket(lambda now: 20, 20, "none"), lambda now: daily), (window, window.quotas)):
        accepted, refused = play(service, 60, quotas=quotas)
        assert len(accepted) > 0.8 * 20 * 60
        assert len(refused) < 0.3 * (len(accepted) + len(refused))
