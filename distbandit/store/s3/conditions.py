"""Conditional writes, in whichever form a store takes them."""

import logging
from contextlib import suppress
from typing import NamedTuple
from uuid import uuid4

from distbandit.store.s3.bucket import Bucket, Changed, Missing, Refused, StoreError
from distbandit.store.s3.contents import LIVE

log = logging.getLogger("distbandit")
TAG_FORMS = ('"{}"', "{}")  # HTTP asks for the quotes, and Ceph matches a tag only without them.


class Conditions(NamedTuple):
    """The conditions that a store enforces."""

    if_none_match: bool
    tag_form: str | None  # How If-Match must be written, if it works at all.

    def swap(self, bucket: Bucket, key: str, content: bytes, tag: str | None) -> str:
        """Write an object only if it still has this tag, or with None, if there is none. Give its new tag."""
        if tag is None and self.if_none_match:
            return bucket.put(key, content, IfNoneMatch="*")
        if tag is not None and self.tag_form:
            return bucket.put(key, content, IfMatch=self.tag_form.format(tag))
        if _tag_of(bucket, key) != tag:  # This misses only a write that comes between the two requests.
            raise Changed(f"{bucket.address}: {key} was changed by another process.")
        return bucket.put(key, content)


def _tag_of(bucket: Bucket, key: str) -> str | None:
    try:
        return bucket.get(key).tag
    except Missing:
        return None


def find_conditions(bucket: Bucket) -> Conditions:
    """Try each condition on an object that nobody else writes, where a refusal can only be the store's own."""
    key, tag = f"{LIVE}probe-{uuid4().hex}", ""

    def is_written(**condition: str) -> bool:
        nonlocal tag
        content = uuid4().hex.encode()
        with suppress(Refused):
            tag = bucket.put(key, content, **condition)
            return True
        with suppress(Missing):  # A request that is sent again is refused if its first sending was carried out.
            found, tag, _ = bucket.get(key)
            return found == content
        return False

    def holds_once(**condition: str) -> bool:
        """The first write makes the condition false, so the second must fail."""
        return is_written(**condition) and not is_written(**condition)

    if_none_match = holds_once(IfNoneMatch="*")
    tag = tag or bucket.put(key, b"")
    tag_form = next((form for form in TAG_FORMS if holds_once(IfMatch=form.format(tag))), None)
    with suppress(StoreError):  # Whatever is left goes when the lease is released.
        bucket.delete([key])
    if not (if_none_match and tag_form):
        log.warning(
            "%s refuses or ignores conditional writes, so a second writer is not always kept out."
            " Run one command at a time there.",
            bucket.address,
        )
    return Conditions(if_none_match, tag_form)
