"""The objects under one s3:// address. boto3 finds the keys, the region and the endpoint as it always does."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from typing import IO, Any, NamedTuple

from distbandit.errors import InputError

HINTS = {
    "NoSuchBucket": "Check the bucket's name, or make the bucket first.",
    "InvalidAccessKeyId": "Check AWS_ACCESS_KEY_ID.",
    "SignatureDoesNotMatch": "Check AWS_SECRET_ACCESS_KEY.",
    "ExpiredToken": "The key was a temporary one. Stop the run, and resume it on this machine with a new key.",
    "AccessDenied": "The key needs to list, get, put and delete objects there.",
    "NoCredentialsError": "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE.",
    "EndpointConnectionError": "Check the network, and AWS_ENDPOINT_URL.",
}


class StoreError(InputError):
    """The store could not be reached, or refused."""


class Missing(StoreError):
    """There is no such object."""


class Changed(StoreError):
    """A write was refused, because the object is not as it was last seen."""


class Fetched(NamedTuple):
    """A small object."""

    content: bytes
    tag: str
    age: float  # Seconds, by the store's own clock.


class Bucket:
    """Keys are relative to the address."""

    def __init__(self, address: str) -> None:
        self._name, _, path = address.partition("://")[2].partition("/")
        self._prefix = "".join(f"{part}/" for part in path.split("/") if part)
        self.address = f"s3://{self._name}/{self._prefix}".rstrip("/")
        if not (self._name and self._prefix):
            raise InputError(f"{address}: give a bucket and a name for the results, as in s3://bucket/name.")
        try:
            import boto3
            from botocore.config import Config
        except ImportError:
            raise InputError(f"{address}: results in S3 need boto3: pip install 'distbandit[s3]'") from None
        patience = Config(connect_timeout=5, read_timeout=20, retries={"mode": "standard", "max_attempts": 1})
        with self._asking():
            self._client = boto3.Session().client("s3", config=patience)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        from boto3.exceptions import Boto3Error
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield
        except (BotoCoreError, ClientError, Boto3Error, ValueError) as error:
            said = (getattr(error, "response", None) or {}).get("Error", {})
            code = said.get("Code") or type(error).__name__
            kinds = {"NoSuchKey": Missing, "PreconditionFailed": Changed, "ConditionalRequestConflict": Changed}
            cause = str(said.get("Message") or error).rstrip(".")
            raise kinds.get(code, StoreError)(
                f"{self.address}: {cause} ({code}). {HINTS.get(code, '')}".strip()
            ) from None

    def _at(self, key: str) -> dict[str, Any]:
        return {"Bucket": self._name, "Key": self._prefix + key}

    def get(self, key: str) -> Fetched:
        with self._asking():
            reply = self._client.get_object(**self._at(key))
            now = parsedate_to_datetime(reply["ResponseMetadata"]["HTTPHeaders"]["date"])
            return Fetched(reply["Body"].read(), reply["ETag"], (now - reply["LastModified"]).total_seconds())

    def get_range(self, key: str, start: int, end: int, size: int) -> bytes:
        """Read a part of an object, which must still have the size that it was listed with."""
        with self._asking():
            reply = self._client.get_object(**self._at(key), Range=f"bytes={start}-{end - 1}")
            content: bytes = reply["Body"].read()
        if reply.get("ContentRange") != f"bytes {start}-{end - 1}/{size}":
            raise Missing(f"{self.address}: {key} was replaced while it was read. Try again.")
        return content

    def swap(self, key: str, content: bytes, tag: str | None) -> str:
        """Write an object only if it still has this tag, or with None, if there is none. Give its new tag."""
        with self._asking():
            condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
            return str(self._client.put_object(**self._at(key), Body=content, **condition)["ETag"])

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
        objects = [{"Key": self._prefix + key} for key in keys]
        with self._asking():
            for first in range(0, len(objects), 1000):
                self._client.delete_objects(Bucket=self._name, Delete={"Objects": objects[first : first + 1000]})
