"""The pacer against simulated services, on a simulated clock."""

import heapq
import itertools
import math
import random

import pytest

from distbandit.engine.dispatch.pacing import Pacer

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


def play(service, seconds, slots=200, limit=None):
    """Give the times of the accepted calls, and of the refused."""
    rng, now, numbers = random.Random(7), 0.0, itertools.count()
    pacer, events, flying, late, times = Pacer(limit, True, lambda: now), [], set(), set(), ([], [])
    while now < seconds:
        for _ in range(min(pacer.allowance(), slots - len(flying))):
            pacer.spend(1)
            flying.add(call := next(numbers))
            heapq.heappush(events, (now + rng.uniform(0.005, 0.02), call, None))
        now = min(now + max(pacer.wait(0.02), 0.001), events[0][0] if events else math.inf)
        while events and events[0][0] <= now:
            at, call, wait = heapq.heappop(events)
            if wait is None:
                times[bool(wait := service(at))].append(at)
                heapq.heappush(events, (at + (0.01 if wait else rng.uniform(0.1, 0.3)), call, wait))
                continue
            flying.remove(call)
            if wait:
                pacer.refused(1, wait, call in late)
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
