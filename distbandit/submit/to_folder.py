"""A submission whose results stay on the head, and are fetched to a folder here."""

import hashlib
import json
import logging
import shutil
import tarfile
import tempfile
from pathlib import Path
from typing import Any
from uuid import uuid4

from distbandit.engine.inline_or_ray import check_actors
from distbandit.engine.on_ray.jobs_api import Attempt, Jobs
from distbandit.errors import InputError, RunError
from distbandit.runs.differences import differences
from distbandit.runs.identity import job_of
from distbandit.spec.job import Job
from distbandit.store.folder import RECEIPT, Folder
from distbandit.study.schema import Study
from distbandit.submit.head import Head
from distbandit.submit.submission import Submission, as_recorded, name_for

log = logging.getLogger("distbandit")


class ToFolder(Submission):
    """It is known by a receipt in the local folder."""

    _cluster: Head

    def __init__(self, file: Path, cluster: Path, out: str, seed: int | None, paths: dict[str, str]) -> None:
        super().__init__(file, seed, paths)
        self._cluster = Head(cluster)
        self._folder = Folder(out)
        receipt = self._folder.path / RECEIPT
        if receipt.exists():
            self._receipt: dict[str, Any] = json.loads(receipt.read_text())
        else:
            self._folder.check_vacant()
            self._receipt = {"name": name_for(str(self._folder), uuid4().hex), "identity": None, "fetched": None}
        self.name = self._receipt["name"]
        self._local = self._folder.info() if self.has_results() else {}
        if self._receipt["fetched"] not in (None, self._local_state()) and not self._is_only_amended():
            raise InputError(
                f"{out} was changed here after it was fetched, and is not overwritten. Use `distbandit resume`."
            )

    def _is_only_amended(self) -> bool:
        """Whether the folder here was amended, and not resumed. An earlier release's receipt has no `resumes`."""
        if not self._local.get("amendments"):
            return False
        if self._receipt.get("resumes") == self._local.get("resumes", 0):
            return True
        theirs = self._cluster.shell(f"cat {self._remote}/results/batches.parquet 2>/dev/null || true")
        return not theirs or theirs == (self._folder.path / "batches.parquet").read_bytes()

    def run(self, actors: int | None) -> int:
        """Start, attach, resume or just fetch, and give the exit code."""
        check_actors(actors)
        work = self._work
        now = self._identity = as_recorded(work)
        recorded = self._receipt["identity"] or now
        if self._receipt["identity"] is None:
            self._check()
        theirs = json.loads(self._cluster.shell(f"cat {self._remote}/results/run.json 2>/dev/null || echo {{}}"))
        status = theirs.get("status")
        # An amendment is made to the folder here, and then to the one on the head.
        amend = bool(status and self._local.get("amendments")) and job_of(self._local) != job_of(theirs)
        if status and isinstance(work, Job):
            theirs_will_be = self._job_of(self._local) if amend else recorded
            self._refuse_another_job(theirs_will_be, status == "finished", self._folder, "stopped and fetched")
        if status is None and self._receipt["fetched"]:
            host = self._cluster.host
            raise InputError(f"{host} has no {self._remote}, which {self._folder} came from. Choose another --out.")
        code = 0
        if status != "finished" or amend or (isinstance(work, Study) and any(differences(recorded, now))):
            code = self._follow(is_compared=True, actors=actors, amend=amend)
        self._fetch()
        return code

    def _start(self, jobs: Jobs, number: int, digest: str, fields: dict[str, Any]) -> Attempt:
        """The receipt comes first, so that nothing is on the head that no folder here names."""
        self._save_receipt(identity=self._identity, fetched=self._local_state() if self._receipt["fetched"] else None)
        return super()._start(jobs, number, digest, fields)

    def stop(self) -> int:
        if self._receipt["identity"] is None:
            raise InputError(f"nothing was submitted with --out {self._folder.path}.")
        super().stop()
        self._fetch()
        return 0

    def has_results(self) -> bool:
        return (self._folder.path / "run.json").exists()

    def _fetch(self) -> None:
        script = f"[ ! -e {self._remote}/results/run.json ] || (cd {self._remote}/results && tar -cf - *)"
        try:
            with (
                self._folder.lock(),
                tempfile.TemporaryDirectory(dir=self._folder.path, prefix=".") as scratch,
                tempfile.TemporaryFile(dir=scratch) as archive,
            ):
                self._cluster.shell(script, output=archive)
                if not archive.seek(0, 2):
                    return
                archive.seek(0)
                with tarfile.open(fileobj=archive) as files:
                    files.extractall(scratch, filter="data")
                self._save_receipt(fetched=None)
                for stale in self._folder.path.glob("*.journal"):
                    stale.unlink()
                for file in Path(scratch).iterdir():
                    shutil.rmtree(self._folder.path / file.name, ignore_errors=True)
                    file.replace(self._folder.path / file.name)
                if isinstance(self._work, Job):
                    self._folder.update(job_file=str(self._file.absolute()))
                self._save_receipt(fetched=self._local_state(), resumes=self._folder.info().get("resumes", 0))
        except (OSError, tarfile.TarError) as error:
            raise RunError(f"cannot fetch the results, which are safe on the head: {error}") from None
        log.info("Results are in %s", self._folder.path)

    def _local_state(self) -> str:
        files = [self._folder.path / name for name in ("run.json", "batches.parquet", "runs.parquet")]
        return hashlib.sha256(b"".join(file.read_bytes() for file in files if file.exists())).hexdigest()

    def _save_receipt(self, **fields: Any) -> None:
        self._receipt |= fields
        self._folder.path.mkdir(parents=True, exist_ok=True)
        with self._folder.replacing(RECEIPT) as file:
            file.write(json.dumps(self._receipt).encode())
