"""`distbandit submit`: the laptop's side. `hosted.py` is the head's."""

import hashlib
import json
import logging
import re
import shlex
import shutil
import tarfile
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any
from uuid import uuid4

from distbandit.core.prepared import environment, prepare
from distbandit.engine.inline_or_ray import choose
from distbandit.engine.on_ray.jobs_api import Jobs
from distbandit.engine.shipping import mirrored, named_files, pack
from distbandit.errors import InputError, RunError
from distbandit.reading.document import Document
from distbandit.results.differences import differences
from distbandit.results.folder import TICKET, Folder
from distbandit.results.identity import compare, identity, way_to_amend
from distbandit.spec.job import Job, read_job
from distbandit.spec.options import dump
from distbandit.spec.worker import Simulator
from distbandit.study.schema import Study, read_study
from distbandit.submit.head import Head

log = logging.getLogger("distbandit")


def _study_identity(study: Study) -> dict[str, Any]:
    return dump(study, lambda path: path.name) | {"code": [policy.digest() for policy in study.policies]}


def _job_of(info: dict[str, Any]) -> dict[str, Any]:
    return dict(info["identity"], arms=info["job"]["arms"])


class Submission:
    """One job or study on one cluster, known by the local folder that its results come back to."""

    def __init__(self, file: Path, cluster: Path, out: Path, seed: int | None, paths: dict[str, str]) -> None:
        is_study = "horizons" in map(str.lower, Document(file).data)
        if paths and not is_study:
            raise InputError("--path is for studies.")
        work: Job | Study = read_study(file, paths) if is_study else read_job(file)
        self._work = work if seed is None else work.model_copy(update={"seed": seed})
        self._file, self._folder, self._head = file, Folder(out), Head(cluster)
        ticket = self._folder.path / TICKET
        if ticket.exists():
            self._ticket: dict[str, Any] = json.loads(ticket.read_text())
        else:
            self._folder.check_vacant()
            name = re.sub(r"[^A-Za-z0-9_]+", "-", self._folder.path.name).strip("-")[:40]
            self._ticket = {"name": f"{name or 'run'}-{uuid4().hex[:8]}", "identity": None, "fetched": None}
        self._remote = shlex.quote(f"distbandit-runs/{self._ticket['name']}")
        self._local = self._folder.info() if (self._folder.path / "run.json").exists() else {}
        if self._ticket["fetched"] not in (None, self._local_state()) and not self._is_only_amended():
            raise InputError(
                f"{out} was changed here after it was fetched, and is not overwritten. Use `distbandit resume`."
            )

    def _is_only_amended(self) -> bool:
        if not self._local.get("amendments"):
            return False
        theirs = self._head.shell(f"cat {self._remote}/results/batches.parquet 2>/dev/null || true")
        return not theirs or theirs == (self._folder.path / "batches.parquet").read_bytes()

    def run(self, actors: int | None) -> int:
        """Start, attach, resume or just fetch, and give the exit code."""
        choose("ray", "auto", actors)
        name, work = self._ticket["name"], self._work
        now = identity(work) | {"arms": work.arms} if isinstance(work, Job) else _study_identity(work)
        recorded = self._ticket["identity"] or now
        if self._ticket["identity"] is None:
            self._check()
        theirs = json.loads(self._head.shell(f"cat {self._remote}/results/run.json 2>/dev/null || echo {{}}"))
        status = theirs.get("status")
        # An amendment is made to the folder here, and then to the one on the head.
        amend = bool(status and self._local.get("amendments")) and _job_of(self._local) != _job_of(theirs)
        if status and isinstance(work, Job):
            obstacles, mends, _ = compare(_job_of(self._local) | {"data": None} if amend else recorded, now, work)
            if changes := obstacles or (mends if status == "finished" else []):
                raise InputError(
                    f"{self._folder.path} belongs to another job: {changes[0]}. Choose another --out, or once the run"
                    f" is stopped and fetched, apply the change with {way_to_amend(self._folder, self._file)}."
                )
        if status is None and self._ticket["fetched"]:
            raise InputError(
                f"{self._head.host} has no {self._remote}, which {self._folder.path} came from. Choose another --out."
            )
        code = 0
        if status != "finished" or amend or (isinstance(work, Study) and any(differences(recorded, now))):
            with self._head.jobs() as jobs:
                if job := jobs.active(name):
                    log.info("Attaching to the running job.")
                else:
                    job = self._start(jobs, actors, now, amend)
                try:
                    code = jobs.follow(job)
                except KeyboardInterrupt:
                    log.warning("The job goes on. The same command attaches to it again, or stops it with --stop.")
                    raise
        self._fetch()
        if code in (1, 130):
            log.warning("The job did not finish. The same command resumes it.")
        return code

    def stop(self) -> int:
        if self._ticket["identity"] is None:
            raise InputError(f"nothing was submitted with --out {self._folder.path}.")
        with self._head.jobs() as jobs:
            if job := jobs.active(self._ticket["name"]):
                jobs.stop(job)
                jobs.follow(job)
        log.info("The job is stopped. Submit it again to resume it." if job else "The job is not running.")
        self._fetch()
        return 0

    def _check(self) -> None:
        """Refuse here what can be. Simulated arms are loaded on the head, which may have to download them."""
        work = self._work
        if isinstance(work, Job) and not (work.worker and isinstance(work.worker.options, Simulator)):
            prepare(work, path=self._file).environment(local=False)

    def _start(self, jobs: Jobs, actors: int | None, now: dict[str, Any], amend: bool) -> str:
        work = self._work
        parcel = {
            "version": version("distbandit"),
            "kind": "run" if isinstance(work, Job) else "study",
            "work": dump(work, lambda path: f"files/{mirrored(path)}", secrets=True),
            "environment": environment(work) if isinstance(work, Job) else {},
            "actors": actors,
            "amend": amend,
        }
        files = pack(named_files(work))
        self._save_ticket(identity=now, fetched=self._ticket["fetched"] and self._local_state())
        # Secrets go through ssh into a private file, and so appear in no command line, log or job listing.
        self._head.shell(f"umask 077; mkdir -p {self._remote} && cat > {self._remote}/files.zip", files)
        self._head.shell(f"umask 077; cat > {self._remote}/parcel.json", json.dumps(parcel).encode())
        log.info("Submitting to %s, where the results stay in ~/%s/results", self._head.host, self._remote)
        return jobs.start(self._ticket["name"], f"python -P -m distbandit.cli.hosted ~/{self._remote}", work.pip)

    def _fetch(self) -> None:
        script = f"cd {self._remote}; rm -f parcel.json; [ ! -e results/run.json ] || (cd results && tar -cf - *)"
        try:
            with (
                self._folder.lock(),
                tempfile.TemporaryDirectory(dir=self._folder.path, prefix=".") as scratch,
                tempfile.TemporaryFile(dir=scratch) as archive,
            ):
                self._head.shell(script, output=archive)
                if not archive.seek(0, 2):
                    return
                archive.seek(0)
                with tarfile.open(fileobj=archive) as files:
                    files.extractall(scratch, filter="data")
                self._save_ticket(fetched=None)
                for stale in self._folder.path.glob("*.journal"):
                    stale.unlink()
                for file in Path(scratch).iterdir():
                    shutil.rmtree(self._folder.path / file.name, ignore_errors=True)
                    file.replace(self._folder.path / file.name)
                if isinstance(self._work, Job):
                    self._folder.update(job_file=str(self._file.absolute()))
                self._save_ticket(fetched=self._local_state())
        except (OSError, tarfile.TarError) as error:
            raise RunError(f"cannot fetch the results, which are safe on the head: {error}") from None
        log.info("Results are in %s", self._folder.path)

    def _local_state(self) -> str:
        files = [self._folder.path / name for name in ("run.json", "batches.parquet", "runs.parquet")]
        return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.exists())).hexdigest()

    def _save_ticket(self, **fields: Any) -> None:
        self._ticket |= fields
        self._folder.path.mkdir(parents=True, exist_ok=True)
        with self._folder.replacing(TICKET) as file:
            file.write(json.dumps(self._ticket).encode())
