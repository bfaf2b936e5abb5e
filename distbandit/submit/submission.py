"""`distbandit submit`: the laptop's side, wherever the results go. `hosted.py` is the head's."""

import hashlib
import json
import logging
import re
import shlex
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distbandit.core.prepared import environment, prepare
from distbandit.engine.inline_or_ray import refuse_windows
from distbandit.engine.on_ray.jobs_api import Attempt, Jobs
from distbandit.engine.shipping import mirrored, named_files, pack
from distbandit.errors import InputError
from distbandit.reading.document import Document
from distbandit.runs.identity import compare, identity, job_of, way_to_amend
from distbandit.spec.job import Job, read_job
from distbandit.spec.options import dump
from distbandit.spec.worker import Simulator
from distbandit.store.folder import Folder
from distbandit.study.schema import Study, read_study
from distbandit.submit.head import Address, Head

log = logging.getLogger("distbandit")


def as_recorded(work: Job | Study) -> dict[str, Any]:
    if isinstance(work, Study):
        return dump(work, lambda path: path.name) | {"code": [policy.digest() for policy in work.policies]}
    return job_of({"identity": identity(work), "job": dump(work)})


def name_for(out: str, mark: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]+", "-", Path(out).name).strip("-")[:40]
    return f"{name or 'run'}-{mark[:8]}"


class Submission:
    """One job or study on one cluster, where it goes by `name`."""

    name: str
    _cluster: Head | Address

    def __init__(self, file: Path, seed: int | None, paths: dict[str, str]) -> None:
        refuse_windows("`submit`")
        is_study = "horizons" in map(str.lower, Document(file).data)
        if paths and not is_study:
            raise InputError("--path is for studies.")
        work: Job | Study = read_study(file, paths) if is_study else read_job(file)
        self._work = work if seed is None else work.model_copy(update={"seed": seed})
        self._file = file
        self.answer: dict[str, str] | None = None  # What the head would print, as "text" and as "json".

    @property
    def _remote(self) -> str:
        return shlex.quote(f"distbandit-runs/{self.name}")

    def _check(self) -> None:
        """Refuse here what can be. Simulated arms are loaded on the head, which may have to download them."""
        work = self._work
        if isinstance(work, Job) and not (work.worker and isinstance(work.worker.options, Simulator)):
            prepare(work, path=self._file).environment(local=False)

    def _job_of(self, info: dict[str, Any]) -> dict[str, Any]:
        """Leave out of a run's job what only the head knows: the digest of its data, and a seed that it drew."""
        return job_of(info) | {"data": None} | ({"seed": None} if self._work.seed is None else {})

    def _refuse_another_job(self, recorded: dict[str, Any], is_finished: bool, folder: Folder, once: str) -> None:
        work = self._work
        assert isinstance(work, Job)
        obstacles, fixes, _ = compare(recorded, as_recorded(work), work)
        if changes := obstacles or (fixes if is_finished else []):
            raise InputError(
                f"{folder} belongs to another job: {changes[0]}. Choose another --out, or once the run is {once},"
                f" apply the change with {way_to_amend(folder, self._file)}."
            )

    def _follow(self, is_compared: bool, **parcel: Any) -> int:
        """Attach to the job, or start it with these fields in its parcel. Give its exit code.

        Unless it `is_compared` with the recorded job already, a running one must have been sent just as it is now.
        """
        digest = hashlib.sha256(json.dumps(as_recorded(self._work), sort_keys=True).encode()).hexdigest()
        with self._cluster.jobs() as jobs:
            attempt = jobs.latest(self.name)
            is_running = attempt is not None and attempt.is_active
            if attempt is None or not is_running:
                attempt = self._start(jobs, attempt.number + 1 if attempt else 1, digest, parcel)
            if not is_compared and attempt.digest not in (None, digest):
                raise InputError(
                    f"{parcel['out']} belongs to another job, which is running. Choose another --out, or stop that job"
                    " with --stop."
                )
            if is_running:
                log.info("Attaching to the running job.")
            try:
                code = jobs.follow(attempt)
            except KeyboardInterrupt:
                log.warning("The job goes on. The same command attaches to it again, or stops it with --stop.")
                raise
            self.answer = jobs.answer(attempt)
        if code in (1, 130):
            log.warning("The job did not finish. The same command resumes it.")
        return code

    def _start(self, jobs: Jobs, number: int, digest: str, fields: dict[str, Any]) -> Attempt:
        """Secrets go in the parcel alone, and so appear in no command line, log or job listing."""
        work, files = self._work, pack(named_files(self._work))
        parcel = fields | {
            "version": version("distbandit"),
            "kind": "run" if isinstance(work, Job) else "study",
            "work": dump(work, lambda path: f"files/{mirrored(path)}", secrets=True),
            "environment": fields.get("environment", {}) | (environment(work) if isinstance(work, Job) else {}),
        }
        kept = parcel.get("out") or f"~/{self._remote}/results"
        log.info("Submitting to %s. The results stay in %s", jobs.place, kept)
        entrypoint = f"python -P -m distbandit.cli.hosted ~/{self._remote}"
        return jobs.start(self.name, number, digest, entrypoint, work.pip, json.dumps(parcel).encode() + b"\n" + files)

    def stop(self) -> int:
        with self._cluster.jobs() as jobs:
            attempt = jobs.latest(self.name)
            if attempt and attempt.is_active:
                jobs.stop(attempt)
                jobs.follow(attempt)
                log.info("The job is stopped. Submit it again to resume it.")
            else:
                log.info("The job is not running.")
            self.answer = jobs.answer(attempt) if attempt else None
        return 0
