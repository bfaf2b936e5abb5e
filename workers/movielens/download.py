"""Fetching a release from GroupLens, once."""

import logging
import os
import re
from pathlib import Path

import pooch
import requests
from rich.console import Console
from rich.progress import DownloadColumn, Progress

from distbandit import InputError

log = logging.getLogger("distbandit")
TERMS = (
    "MovieLens is for research: cite Harper and Konstan (2015), and do not redistribute it or use it commercially"
    " without GroupLens's permission. The README in the zip has the terms."
)


class _Bar:
    """Rich's progress bar, in the shape that pooch drives."""

    def __init__(self, progress: Progress, name: str) -> None:
        self._progress, self._task = progress, progress.add_task(name, total=None)
        self.total = 0

    def update(self, count: int) -> None:
        self._progress.update(self._task, advance=count, total=self.total or None)

    def reset(self) -> None:
        self._progress.update(self._task, completed=0)

    def close(self) -> None:
        self._progress.refresh()


def download(release: str, mirror: str) -> Path:
    """Give the release's zip. It enters the cache only after it matches its published checksum."""
    cache = Path(os.environ.get("DISTBANDIT_CACHE") or pooch.os_cache("distbandit"))
    file, url = cache / f"{release}.zip", f"{mirror.rstrip('/')}/{release}.zip"
    if file.exists():
        return file
    log.warning("Downloading %s to %s. %s", url, cache, TERMS)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        published = requests.get(f"{url}.md5", timeout=30)
        published.raise_for_status()
        if not (checksum := re.search(r"\b[0-9a-fA-F]{32}\b", published.text)):
            raise InputError(f"{url}.md5 holds no checksum")
        with Progress(*Progress.get_default_columns(), DownloadColumn(), console=Console(stderr=True)) as progress:
            fetch = pooch.HTTPDownloader(progressbar=_Bar(progress, file.name), chunk_size=2**18, timeout=60)
            pooch.retrieve(url, f"md5:{checksum[0].lower()}", file.name, cache, downloader=fetch)
    except (OSError, ValueError) as error:
        cause = "it does not match its published checksum" if "does not match" in str(error) else error
        raise InputError(
            f"cannot download {url}: {cause}. Try again, or fetch it yourself and give its `path`."
        ) from None
    return file
