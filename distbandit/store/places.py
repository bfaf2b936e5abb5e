"""Where results are kept: in a folder on this machine, or at an s3:// address."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from distbandit.errors import InputError
from distbandit.store.folder import Folder
from distbandit.store.s3.bucket import Bucket

Place = str | os.PathLike[str]


def is_address(place: Place) -> bool:
    if not (isinstance(place, str) and (scheme := re.match(r"(\w{2,})://", place))):
        return False
    if scheme[1].lower() != "s3":
        raise InputError(f"{place}: results go to a folder or to s3://bucket/name. {scheme[0]} is not supported.")
    return True


def bucket_at(place: Place) -> Bucket | None:
    """Give the store that a place names, if it names one."""
    return Bucket(str(place)) if is_address(place) else None


def reading(place: Place) -> Folder:
    if bucket := bucket_at(place):
        from distbandit.store.s3.copies import to_read

        return to_read(bucket)
    return place if isinstance(place, Folder) else Folder(place)


def glancing(place: Place) -> Folder:
    """Give a folder that is enough for a summary, a leaderboard and a decision. From a store, it lacks the pulls."""
    if bucket := bucket_at(place):
        from distbandit.store.s3.copies import to_read
        from distbandit.store.s3.glance import download_shown

        return to_read(bucket, download_shown)
    return reading(place)


@contextmanager
def writing(place: Place, new: bool = False) -> Iterator[Folder]:
    """Give a folder to write in. A store that has anything there already is refused at once if it should be `new`."""
    if bucket := bucket_at(place):
        from distbandit.store.s3.copies import to_write

        with to_write(bucket, new) as folder:
            yield folder
    else:
        yield reading(place)
