"""What a submitted job runs on the head: unpack its parcel in a durable folder, then run or resume."""

import json
import os
import shutil
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from distbandit.engine.on_ray.connection import connect, is_temporary
from distbandit.engine.on_ray.parcels import Parcel
from distbandit.engine.run import run_or_resume
from distbandit.engine.shipping import unpack
from distbandit.errors import InputError, RunError
from distbandit.reading.blocks import parse
from distbandit.runs.amending import amend
from distbandit.spec.job import Job
from distbandit.store.folder import Folder
from distbandit.store.places import is_address, writing


def run_parcel(home: Path, answer: Callable[[Folder], dict[str, str]]) -> None:
    """Results that are not fetched have their `answer` sent back, however the run ends, unless it was refused."""
    sent, parcel, folder = Parcel.of_this_job(), {}, None
    try:
        with connect("auto"):
            parcel = _open(sent.take() if sent else _left_in(home), home)
            with writing(_place(parcel, home)) as folder:
                _run(parcel, home, folder)
    except InputError:
        folder = None
        raise
    finally:
        if sent and "out" in parcel and folder and (folder.path / "run.json").exists():
            print(f"{sent.label} {json.dumps(answer(folder))}")


def _left_in(home: Path) -> bytes:
    """Earlier releases put their parcel in the folder."""
    line = (home / "parcel.json").read_bytes()
    (home / "parcel.json").unlink()  # It holds the job's secrets.
    return line + b"\n" + (home / "files.zip").read_bytes()


def _open(content: bytes, home: Path) -> dict[str, Any]:
    """A parcel is a line of JSON, and then the job's files. Only the files go on the disk."""
    line, _, files = content.partition(b"\n")
    parcel: dict[str, Any] = json.loads(line)
    if parcel["version"] != version("distbandit"):
        raise InputError(
            f"version mismatch: the cluster has distbandit {version('distbandit')}, and the job was sent by"
            f" {parcel['version']}. Install the same on both. With cluster.yaml, run `ray up` from this checkout."
        )
    os.environ.update(parcel["environment"])
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        shutil.rmtree(home / "files", ignore_errors=True)
        unpack(files, home / "files")
    except OSError as error:
        raise RunError(f"cannot keep the job's files in {home} on the head: {error.strerror}.") from None
    return parcel


def _place(parcel: dict[str, Any], home: Path) -> str:
    if not (place := str(parcel.get("out", ""))):
        return str(home / "results")
    if not is_address(place) and is_temporary(Folder(place).path):
        raise InputError(f"{place} is in Ray's temporary folder, which Ray deletes. Choose another --out.")
    return place


def _run(parcel: dict[str, Any], home: Path, folder: Folder) -> None:
    if parcel["kind"] == "study":
        from distbandit.present.report.figures import write_figures
        from distbandit.study.run import run_study
        from distbandit.study.schema import Study

        write_figures(run_study(parse(Study, parcel["work"], home), folder, address="auto", actors=parcel["actors"]))
        return
    job = parse(Job, parcel["work"], home)
    if parcel.get("amend"):
        amend(folder, job)
    run_or_resume(job, folder, address="auto", actors=parcel["actors"], seed=job.seed)
