"""`distbandit submit`: the laptop's side, wherever the results go. `hosted.py` is the head's."""

import json
import logging
import re
import shlex
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distbandit.core.prepared import environment, prepare
from distbandit.engine.inline_or_ray import refuse_windows
from distbandit.engine.shipping import mirrored, named_files, pack
from distbandit.errors import InputError
from distbandit.reading.document import Document
from distbandit.runs.identity import compare, identity, way_to_amend
from distbandit.spec.job import Job, read_job
from distbandit.spec.options import dump
from distbandit.spec.worker import Simulator
from distbandit.store.folder import Folder
from distbandit.study.schema import Study, read_study
from distbandit.submit.head import Head

log = logging.getLogger("distbandit")


def job_of(info: dict[str, Any]) -> dict[str, Any]:
    """Give the identity of the job that a `run.json` records."""
    return dict(info["identity"], arms=info["job"]["arms"])


def as_recorded(job: Job) -> dict[str, Any]:
    return job_of({"identity": identity(job), "job": dump(job)})


def name_for(out: str, mark: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]+", "-", Path(out).name).strip("-")[:40]
    return f"{name or 'run'}-{mark[:8]}"


class Submission:
    """One job or study on one cluster, where it goes by `name`."""

    name: str

    def __init__(self, file: Path, cluster: Path, seed: int | None, paths: dict[str, str]) -> None:
        refuse_windows("`submit`")
        is_study = "horizons" in map(str.lower, Document(file).data)
        if paths and not is_study:
            raise InputError("--path is for studies.")
        work: Job | Study = read_study(file, paths) if is_study else read_job(file)
        self._work = work if seed is None else work.model_copy(update={"seed": seed})
        self._file, self._head = file, Head(cluster)

    @property
    def _remote(self) -> str:
        return shlex.quote(f"distbandit-runs/{self.name}")

    def _check(self) -> None:
        """Refuse here what can be. Simulated arms are loaded on the head, which may have to download them."""
        work = self._work
        if isinstance(work, Job) and not (work.worker and isinstance(work.worker.options, Simulator)):
            prepare(work, path=self._file).environment(local=False)

    def _refuse_another_job(self, recorded: dict[str, Any], is_finished: bool, folder: Folder, once: str) -> None:
        work = self._work
        assert isinstance(work, Job)
        obstacles, fixes, _ = compare(recorded, as_recorded(work), work)
        if changes := obstacles or (fixes if is_finished else []):
            raise InputError(
                f"{folder} belongs to another job: {changes[0]}. Choose another --out, or once the run is {once},"
                f" apply the change with {way_to_amend(folder, self._file)}."
            )

    def _follow(self, **parcel: Any) -> int:
        """Attach to the job, or start it with these fields in its parcel. Give its exit code."""
        with self._head.jobs() as jobs:
            if job := jobs.active(self.name):
                log.info("Attaching to the running job.")
            else:
                self._send(parcel)
                job = jobs.start(self.name, f"python -P -m distbandit.cli.hosted ~/{self._remote}", self._work.pip)
            try:
                code = jobs.follow(job)
            except KeyboardInterrupt:
                log.warning("The job goes on. The same command attaches to it again, or stops it with --stop.")
                raise
        self._delete_parcel()
        if code in (1, 130):
            log.warning("The job did not finish. The same command resumes it.")
        return code

    def _send(self, fields: dict[str, Any]) -> None:
        work, files = self._work, pack(named_files(self._work))
        parcel = fields | {
            "version": version("distbandit"),
            "kind": "run" if isinstance(work, Job) else "study",
            "work": dump(work, lambda path: f"files/{mirrored(path)}", secrets=True),
            "environment": fields.get("environment", {}) | (environment(work) if isinstance(work, Job) else {}),
        }
        self._upload(files, parcel)

    def _upload(self, files: bytes, parcel: dict[str, Any]) -> None:
        """Secrets go through ssh into a private file, and so appear in no command line, log or job listing."""
        self._head.shell(f"umask 077; mkdir -p {self._remote} && cat > {self._remote}/files.zip", files)
        self._head.shell(f"umask 077; cat > {self._remote}/parcel.json", json.dumps(parcel).encode())
        kept = parcel.get("out") or f"~/{self._remote}/results"
        log.info("Submitting to %s. The results stay in %s", self._head.host, kept)

    def _delete_parcel(self) -> None:
        self._head.shell(f"rm -f {self._remote}/parcel.json")

    def stop(self) -> int:
        with self._head.jobs() as jobs:
            if job := jobs.active(self.name):
                jobs.stop(job)
                jobs.follow(job)
        self._delete_parcel()
        log.info("The job is stopped. Submit it again to resume it." if job else "The job is not running.")
        return 0
