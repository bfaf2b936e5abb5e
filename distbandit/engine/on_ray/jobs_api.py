"""What a laptop asks of a cluster's Ray."""

import json
import logging
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from distbandit.engine.on_ray.dashboard import Dashboard, described
from distbandit.engine.on_ray.parcels import VARIABLE, Parcel
from distbandit.errors import InputError, RunError

log = logging.getLogger("distbandit")
STOP_WAIT = 60  # Seconds between Ray's SIGTERM and its SIGKILL. Its default, 3, is less than calls in flight get.
ENDED = ("SUCCEEDED", "FAILED", "STOPPED")


def find_cloud_head(cluster: Path, config: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Find a cloud cluster's head, and complete its settings."""
    from ray.autoscaler import sdk

    try:
        return sdk.get_head_node_ip(str(cluster)), sdk.bootstrap_config(config)
    except Exception as error:
        raise RunError(f"{cluster}: cannot find the cluster's head: {error}") from None


class Attempt(NamedTuple):
    """One Ray job of a submission. One that an earlier release started has no digest and no parcel."""

    id: str
    number: int
    is_active: bool
    digest: str | None
    parcel: Parcel | None

    def answer_in(self, line: str) -> dict[str, str] | None:
        """A job sends its answer back as a line of its log, which is its parcel's label and then JSON."""
        label, _, answer = line.partition(" ")
        return dict(json.loads(answer)) if Parcel(label) == self.parcel else None


def _attempt(job: dict[str, Any]) -> Attempt:
    notes = job["metadata"]
    return Attempt(
        id=job["submission_id"],
        number=int(notes.get("attempt", 0)),
        is_active=job["status"] not in ENDED,
        digest=notes.get("digest"),
        parcel=Parcel(notes["parcel"]) if "parcel" in notes else None,
    )


class Jobs:
    """The Jobs API. A submission's `name` is in its attempts' metadata."""

    def __init__(self, dashboard: Dashboard) -> None:
        self._dashboard, self.place, self.ray_version = dashboard, dashboard.name, dashboard.ray_version()

    def latest(self, name: str) -> Attempt | None:
        jobs = self._dashboard.ask("GET", "/api/jobs/").json()
        attempts = [_attempt(job) for job in jobs if (job["metadata"] or {}).get("distbandit") == name]
        return max(attempts, key=lambda attempt: (attempt.is_active, attempt.number), default=None)

    def start(self, name: str, number: int, digest: str, entrypoint: str, pip: list[str], content: bytes) -> Attempt:
        """Ray takes an id once, so neither a repeated request nor another laptop can start a second copy."""
        job, parcel = f"{name}-{number}", Parcel.send(self._dashboard, content)
        variables = {"RAY_JOB_STOP_WAIT_TIME_S": str(STOP_WAIT), VARIABLE: parcel.label}
        request = {
            "submission_id": job,
            "entrypoint": entrypoint,
            "runtime_env": {"env_vars": variables} | ({"pip": pip} if pip else {}),
            "metadata": {"distbandit": name, "attempt": str(number), "digest": digest, "parcel": parcel.label},
        }
        reply = self._dashboard.ask("POST", "/api/jobs/", request, also=[400, 500])
        found = self._dashboard.ask("GET", f"/api/jobs/{job}", also=[404])
        if not found.ok or _attempt(found.json()).parcel != parcel:
            parcel.erase(self._dashboard)
        if not found.ok:
            raise RunError(f"{self.place} did not take the job ({described(reply)}).")
        return _attempt(found.json())

    def stop(self, attempt: Attempt) -> None:
        self._dashboard.ask("POST", f"/api/jobs/{attempt.id}/stop")

    def follow(self, attempt: Attempt) -> int:
        """Repeat an attempt's log until it ends, and give its exit code."""
        shown = 0
        while True:
            info, text = self._read(attempt), self._read(attempt, "/logs")["logs"]
            has_ended = info["status"] in ENDED
            lines = text.removesuffix("\n").split("\n") if has_ended and text else text.split("\n")[:-1]
            for line in lines[shown:]:
                if not attempt.answer_in(line):
                    log.info("head | %s", line)
            shown = max(shown, len(lines))
            if has_ended:
                return self._exit_code(attempt, info)
            time.sleep(1 + len(text) / 10**6)  # Ray sends the whole log each time.

    def answer(self, attempt: Attempt) -> dict[str, str] | None:
        return next(filter(None, map(attempt.answer_in, self._read(attempt, "/logs")["logs"].split("\n"))), None)

    def _read(self, attempt: Attempt, part: str = "") -> dict[str, Any]:
        reply = self._dashboard.ask("GET", f"/api/jobs/{attempt.id}{part}", also=[404])
        if not reply.ok:
            raise RunError(f"{self.place} no longer knows the job, as after a restart. The same command resumes it.")
        return dict(reply.json())

    def _exit_code(self, attempt: Attempt, info: dict[str, Any]) -> int:
        code: int | None = info["driver_exit_code"]
        if attempt.parcel and attempt.parcel.is_waiting(self._dashboard):
            attempt.parcel.erase(self._dashboard)  # It holds the job's secrets.
            if code is not None:
                raise InputError(
                    f"distbandit did not start on {self.place}. Either the `python` there lacks it, or there is a"
                    f" version mismatch. Install distbandit {version('distbandit')}, as it is here, on every node."
                )
        if info["status"] == "STOPPED":
            return 130
        if code is None:
            log.error("%s", info["message"])
        return code if code in (0, 2, 130) else 1
