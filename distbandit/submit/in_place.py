"""A submission whose results stay where the head writes them: in an S3 store, or at a path of the head's."""

import hashlib
import json
import logging
import os
import posixpath
from pathlib import Path
from typing import Any

from distbandit.engine.inline_or_ray import check_actors
from distbandit.errors import InputError
from distbandit.spec.job import Job
from distbandit.store.folder import Folder
from distbandit.store.places import bucket_at
from distbandit.store.s3.contents import look
from distbandit.submit.head import Address, Head
from distbandit.submit.submission import Submission, name_for

log = logging.getLogger("distbandit")
OF_THIS_MACHINE = ("PROFILE", "_FILE", "_BUNDLE", "_URI")
"""The ends of the AWS_ variables that would mean nothing on the head."""


class InPlace(Submission):
    """It is known by its place, so any laptop can attach to it, and any cluster that sees the place can go on with it.

    A path may mean another folder on this machine, so only the head reads one.
    """

    def __init__(self, file: Path, cluster: Head | Address, out: str, seed: int | None, paths: dict[str, str]) -> None:
        super().__init__(file, seed, paths)
        self._cluster, self._bucket = cluster, bucket_at(out)
        self._out = self._bucket.address if self._bucket else posixpath.normpath(out)
        if not self._bucket and not self._out.startswith(("/", "~/")):
            raise InputError(
                f"--out {out} is a relative path, and the results are written on the cluster. Give s3://BUCKET/NAME, or"
                " an absolute path on a disk that the cluster's head keeps."
            )
        self.name = name_for(out, hashlib.sha256(self._out.encode()).hexdigest())

    def run(self, actors: int | None) -> int:
        """Start, attach or resume, and give the exit code."""
        check_actors(actors)
        self._check()
        info, is_at_rest = self._look()
        is_compared = isinstance(self._work, Job) and info.get("kind") == "run"
        if is_compared:
            is_finished = info["status"] == "finished"
            self._refuse_another_job(self._job_of(info), is_finished, Folder(".", self._out), "stopped")
            if is_finished and is_at_rest:
                return 0
        return self._follow(is_compared, actors=actors, out=self._out, environment=self._keys())

    def _look(self) -> tuple[dict[str, Any], bool]:
        """Give the store's `run.json`, and whether the store is at rest. What is not seen here is left to the head."""
        try:
            if self._bucket and (stored := (found := look(self._bucket)).files.get("run.json")):
                return json.loads(self._bucket.get(stored.keys[0]).content), not found.tag
        except InputError as error:
            log.warning("%s Only the head will use the store.", error)
            self._bucket = None
        return {}, False

    def _keys(self) -> dict[str, str]:
        if not self._out.startswith("s3://"):
            return {}
        variables = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        if "AWS_SESSION_TOKEN" in variables:
            log.warning(
                "Your AWS key is temporary. Once it expires, the store gets no more results until you"
                " stop the job and submit it again."
            )
        return {name: value for name, value in variables.items() if not name.endswith(OF_THIS_MACHINE)}

    def has_results(self) -> bool:
        return bool(self._look()[0])
