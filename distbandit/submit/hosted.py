"""What a submitted job runs on the head: unpack the parcel in a durable folder, then run or resume."""

import json
import os
import shutil
from importlib.metadata import version
from pathlib import Path

from distbandit.engine.run import resume, run
from distbandit.engine.shipping import unpack
from distbandit.errors import InputError
from distbandit.present.report.figures import write_figures
from distbandit.reading.blocks import parse
from distbandit.runs.amending import amend
from distbandit.spec.job import Job
from distbandit.store.places import writing
from distbandit.study.run import run_study
from distbandit.study.schema import Study


def run_parcel(home: Path) -> None:
    parcel = json.loads((home / "parcel.json").read_bytes())
    (home / "parcel.json").unlink()  # It holds the job's secrets.
    if parcel["version"] != version("distbandit"):
        raise InputError(
            f"version mismatch: the cluster has distbandit {version('distbandit')}, and the job was sent by"
            f" {parcel['version']}. Run `ray up` from the checkout that you submit with."
        )
    os.environ.update(parcel["environment"])
    shutil.rmtree(home / "files", ignore_errors=True)
    unpack((home / "files.zip").read_bytes(), home / "files")
    actors = parcel["actors"]
    with writing(parcel.get("out") or home / "results") as out:
        if parcel["kind"] == "study":
            write_figures(run_study(parse(Study, parcel["work"], home), out, address="auto", actors=actors))
        elif (out.path / "run.json").exists():
            job = parse(Job, parcel["work"], home)
            if parcel.get("amend"):
                amend(out, job)
            resume(out, address="auto", actors=actors, job=job)
        else:
            run(parse(Job, parcel["work"], home), out, address="auto", actors=actors)
