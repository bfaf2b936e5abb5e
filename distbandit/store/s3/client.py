"""boto3's client for S3. What the user's AWS settings leave open is chosen to suit every store."""

import os
import random
from functools import cache
from typing import Any

BUSY = {429, 500, 502, 503, 504}
ATTEMPTS = 7  # At a busy store. The pauses between them add up to about half of a lease at most.
CHECKSUMS = ("request_checksum_calculation", "response_checksum_validation")  # Many stores refuse the optional ones.


def connect() -> Any:
    """Make a client, with the keys, the region and the endpoint that boto3 finds."""
    import boto3
    from botocore.config import Config
    from botocore.session import Session

    session = Session()
    session.register_component("data_loader", _loader())

    def is_set(name: str) -> bool:
        return f"AWS_{name.upper()}" in os.environ or name in session.get_scoped_config()

    options: dict[str, Any] = {name: "when_required" for name in CHECKSUMS if not is_set(name)}
    if not (is_set("max_attempts") or is_set("retry_mode")):
        # A store that does not answer is tried only twice, so that an outage is soon told.
        options["retries"] = {"mode": "standard", "total_max_attempts": 2}
        session.register("needs-retry.s3", _pause_if_busy)
    return boto3.Session(botocore_session=session).client(
        "s3", config=Config(connect_timeout=5, read_timeout=20, **options)
    )


@cache
def _loader() -> Any:
    """Reading botocore's description of S3 is most of the work of making a client, so all clients share one reading."""
    from botocore.session import Session

    return Session().get_component("data_loader")


def _pause_if_busy(response: tuple[Any, Any] | None, attempts: int, **_: Any) -> float | None:
    """Give the seconds to wait before a request is sent again, or None to leave that to botocore."""
    if response and response[0].status_code in BUSY and attempts < ATTEMPTS:
        return random.uniform(0.025, 0.05) * 2.0**attempts
    return None
