"""What a service's `x-ratelimit-*` headers say of the calls that it will still take."""

import math
import re
import time
from collections.abc import Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from typing import NamedTuple

REMAINING = "x-ratelimit-remaining"
UNITS = {"h": 3600.0, "m": 60.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "\N{MICRO SIGN}s": 1e-6, "ns": 1e-9}
AMOUNT = re.compile(r"(\d+(?:\.\d+)?)(ms|us|\N{MICRO SIGN}s|ns|h|m|s)")
EPOCH_SECONDS, EPOCH_MILLISECONDS = 1e9, 1e12  # A reset that is larger is a moment, and not a length of time.
SKEW = 2.0  # Seconds by which a reply's date may differ from this clock for being rounded.


class Quota(NamedTuple):
    """One of a service's limits, as it stood when a call arrived. It counts calls or tokens."""

    name: str
    limit: float
    remaining: float
    reset: float  # Seconds until all of it is back.
    refills: bool  # Whether it comes back little by little, or all at once.
    used: float | None  # By this call, if that is known.


def quotas(headers: Mapping[str, str], tokens: float | None) -> list[Quota]:
    """Read each limit that has all three headers. A reset such as `6m0s` is OpenAI's, whose limits refill."""
    headers, found = {name.lower(): str(value).strip() for name, value in headers.items()}, []
    for kind in (name.removeprefix(REMAINING) for name in headers if name.startswith(REMAINING)):
        with suppress(KeyError, ValueError, OverflowError):
            limit, remaining = float(headers[f"x-ratelimit-limit{kind}"]), float(headers[REMAINING + kind])
            reset = headers[f"x-ratelimit-reset{kind}"]
            refills = bool(reset) and not AMOUNT.sub("", reset)
            seconds = _duration(reset) if refills else _seconds_until(float(reset), headers.get("date", ""))
            if 0 <= remaining <= limit < math.inf and limit > 0 and 0 <= seconds < math.inf:
                found.append(Quota(kind, limit, remaining, seconds, refills, tokens if "token" in kind else 1.0))
    return found


def _duration(text: str) -> float:
    return sum(float(amount) * UNITS[unit] for amount, unit in AMOUNT.findall(text))


def _seconds_until(reset: float, date: str) -> float:
    """A moment goes by the service's own clock, if that differs from this one."""
    if reset < EPOCH_SECONDS:
        return reset
    now = time.time()
    if (sent := parsedate_tz(date)) and abs(mktime_tz(sent) - now) > SKEW:
        now = mktime_tz(sent)
    return (reset / 1000 if reset >= EPOCH_MILLISECONDS else reset) - now
