"""A submission whose results go from the head to an S3 store."""

import hashlib
import json
import logging
import os
from pathlib import Path
from typing import Any

from distbandit.engine.inline_or_ray import choose
from distbandit.spec.job import Job
from distbandit.store.folder import Folder
from distbandit.store.s3.bucket import Bucket
from distbandit.store.s3.contents import look
from distbandit.submit.submission import Submission, job_of, name_for

log = logging.getLogger("distbandit")
OF_THIS_MACHINE = ("PROFILE", "_FILE", "_BUNDLE", "_URI")
"""The ends of the AWS_ variables that would mean nothing on the head."""


class ToStore(Submission):
    """It is known by its address, so any laptop can attach to it, and any cluster can go on with it."""

    def __init__(self, file: Path, cluster: Path, out: str, seed: int | None, paths: dict[str, str]) -> None:
        super().__init__(file, cluster, seed, paths)
        self._bucket = Bucket(out)
        self.name = name_for(out, hashlib.sha256(self._bucket.address.encode()).hexdigest())

    def run(self, actors: int | None) -> int:
        """Start, attach or resume, and give the exit code."""
        choose("ray", "auto", actors)
        self._check()
        work, found, address = self._work, look(self._bucket), self._bucket.address
        info: dict[str, Any] = {}
        if stored := found.files.get("run.json"):
            info = json.loads(self._bucket.get(stored.keys[0]).content)
        if isinstance(work, Job) and info.get("kind") == "run":
            is_finished = info["status"] == "finished"
            self._refuse_another_job(job_of(info) | {"data": None}, is_finished, Folder(".", address), "stopped")
            if is_finished and not found.tag:
                return 0
        variables = {name: value for name, value in os.environ.items() if name.startswith("AWS_")}
        shared = {name: value for name, value in variables.items() if not name.endswith(OF_THIS_MACHINE)}
        if "AWS_SESSION_TOKEN" in shared:
            log.warning(
                "Your AWS key is temporary. Once it expires, the store gets no more results until you"
                " stop the job and submit it again."
            )
        return self._follow(actors=actors, out=address, environment=shared)

    def has_results(self) -> bool:
        return "run.json" in look(self._bucket).files
