"""The objects under one s3:// address."""

import shutil
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from email.utils import parsedate_to_datetime
from typing import IO, Any, NamedTuple

from distbandit.errors import InputError
from distbandit.store.s3.client import BUSY, connect

AT_ONCE = 8  # Requests.
HINTS = {
    "NoSuchBucket": "Check the bucket's name, or make the bucket first.",
    "InvalidAccessKeyId": "Check AWS_ACCESS_KEY_ID.",
    "SignatureDoesNotMatch": "Check AWS_SECRET_ACCESS_KEY.",
    "ExpiredToken": "The key was a temporary one. Stop the run, and resume it on this machine with a new key.",
    "AccessDenied": "The key needs to list, get, put and delete objects there.",
    "NoCredentialsError": "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE.",
    "EndpointConnectionError": "Check the network, and AWS_ENDPOINT_URL.",
}
WHEN_BUSY = "The store is busy or failing. Try again, or allow more attempts with AWS_MAX_ATTEMPTS."


class StoreError(InputError):
    """The store could not be reached, or refused."""


class Missing(StoreError):
    """There is no such object."""


class Refused(StoreError):
    """The store answered that it does not take the request as it was made."""


class Changed(Refused):
    """A write was refused, because the object is not as it was last seen."""


BY_STATUS = {400: Refused, 405: Refused, 501: Refused, 409: Changed, 412: Changed}


class Fetched(NamedTuple):
    """A small object."""

    content: bytes
    tag: str  # The ETag, without its quotes.
    age: float  # Seconds, by the store's own clock.


class Bucket:
    """Keys are relative to the address. Results need a name in the bucket, but a whole one may be listed."""

    def __init__(self, address: str, may_be_whole: bool = False) -> None:
        self._name, _, path = address.partition("://")[2].partition("/")
        self._prefix = "".join(f"{part}/" for part in path.split("/") if part)
        self.address = f"s3://{self._name}/{self._prefix}".rstrip("/")
        if not (self._name and (self._prefix or may_be_whole)):
            raise InputError(f"{address}: give a bucket and a name for the results, as in s3://bucket/name.")
        try:
            with self._asking():
                self._client = connect()
        except ImportError:
            raise InputError(f"{address}: results in S3 need boto3: pip install 'distbandit[s3]'") from None

    @contextmanager
    def _asking(self) -> Iterator[None]:
        from boto3.exceptions import Boto3Error
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except (BotoCoreError, ClientError, Boto3Error, ValueError) as error:
            reply = getattr(error, "response", None) or {}
            said, status = reply.get("Error", {}), reply.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
            code = said.get("Code") or type(error).__name__
            kind = Missing if code == "NoSuchKey" else BY_STATUS.get(status, StoreError)
            hint = WHEN_BUSY if status in BUSY else HINTS.get(code, "")
            cause = str(said.get("Message") or error).rstrip(".")
            raise kind(f"{self.address}: {cause} ({code}). {hint}".strip()) from None

    def _at(self, key: str) -> dict[str, Any]:
        return {"Bucket": self._name, "Key": self._prefix + key}

    def get(self, key: str) -> Fetched:
        with self._asking():
            reply = self._client.get_object(**self._at(key))
            now = parsedate_to_datetime(reply["ResponseMetadata"]["HTTPHeaders"]["date"])
            age = (now - reply["LastModified"]).total_seconds()
            return Fetched(reply["Body"].read(), reply["ETag"].strip('"'), age)

    def get_range(self, key: str, start: int, end: int, size: int) -> bytes:
        """Read a part of an object, which must still have the size that it was listed with."""
        with self._asking():
            reply = self._client.get_object(**self._at(key), Range=f"bytes={start}-{end - 1}")
            content: bytes = reply["Body"].read()
        if reply.get("ContentRange") != f"bytes {start}-{end - 1}/{size}":
            raise Missing(f"{self.address}: {key} was replaced while it was read. Try again.")
        return content

    def put(self, key: str, content: bytes, **condition: str) -> str:
        """Write a small object, and give its tag."""
        with self._asking():
            return str(self._client.put_object(**self._at(key), Body=content, **condition)["ETag"]).strip('"')

    def download(self, key: str, file: IO[bytes]) -> None:
        with self._asking():
            shutil.copyfileobj(self._client.get_object(**self._at(key))["Body"], file)

    def upload(self, key: str, file: IO[bytes]) -> None:
        with self._asking():
            self._client.upload_fileobj(file, **self._at(key))

    def copy(self, source: str, key: str) -> None:
        with self._asking():
            self._client.copy(self._at(source), **self._at(key))

    def sizes(self, folder: str = "", deep: bool = False) -> dict[str, int]:
        """List a folder's objects. Unless `deep`, each folder in it stands for what it holds, and ends in a slash."""
        found: dict[str, int] = {}
        scope = {"Bucket": self._name, "Prefix": self._prefix + folder} | ({} if deep else {"Delimiter": "/"})
        with self._asking():
            for page in self._client.get_paginator("list_objects_v2").paginate(**scope):
                found |= {each["Key"]: each["Size"] for each in page.get("Contents", ())}
                found |= {each["Prefix"]: 0 for each in page.get("CommonPrefixes", ())}
        return {key.removeprefix(self._prefix): size for key, size in found.items() if key != scope["Prefix"]}

    def delete(self, keys: Iterable[str]) -> None:
        """Delete objects, or raise. Those that the store does not delete in bulk are deleted one by one."""
        keys = list(keys)
        for first in range(0, len(keys), 1000):
            left = self._delete_in_bulk(keys[first : first + 1000])
            with ThreadPoolExecutor(AT_ONCE) as threads:
                list(threads.map(self._delete_one, left))

    def _delete_in_bulk(self, keys: list[str]) -> list[str]:
        """Give the keys that are left. Stores differ on the checksum that this request needs, and some lack it."""
        objects, deleted = [{"Key": self._prefix + key} for key in keys], set()
        with suppress(Refused), self._asking():
            reply = self._client.delete_objects(Bucket=self._name, Delete={"Objects": objects})
            deleted = {each["Key"] for each in reply.get("Deleted", ())}
        return [key for key in keys if self._prefix + key not in deleted]

    def _delete_one(self, key: str) -> None:
        with suppress(Missing), self._asking():
            self._client.delete_object(**self._at(key))
