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
GROUPLENS = "https://files.grouplens.org"
CHECKSUMS = {
    "ml-100k": "0e33842e24a9c977be4e0107933c0723",
    "ml-1m": "c4d9eecfca2ab87c1945afe126590906",
    "ml-10m": "ce571fd55effeba0271552578f2648bd",
    "ml-20m": "cd245b17a1ae2cc31bb14903e1204af3",
    "ml-25m": "6b51fb2759a8657d3bfcbfc42b592ada",
    "ml-32m": "d472be332d4daa821edc399621853b57",
}
"""The MD5 of each zip that GroupLens keeps fixed. The "latest" ones change."""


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


def _published_checksum(url: str) -> str:
    published = requests.get(f"{url}.md5", timeout=30)
    published.raise_for_status()
    if not (checksum := re.search(r"\b[0-9a-fA-F]{32}\b", published.text)):
        raise InputError(f"{url}.md5 holds no checksum")
    return checksum[0].lower()


def download(release: str, mirror: str) -> Path:
    """Give the release's zip. It enters the cache only after it matches its published checksum."""
    cache = Path(os.environ.get("DISTBANDIT_CACHE") or pooch.os_cache("distbandit"))
    file, url = cache / f"{release}.zip", f"{mirror.rstrip('/')}/{release}.zip"
    if file.exists():
        return file
    log.warning("Downloading %s to %s. %s", url, cache, TERMS)
    pooch.get_logger().setLevel(logging.WARNING)
    try:
        known = CHECKSUMS.get(release)
        checksum = known if known and url.startswith(f"{GROUPLENS}/") else _published_checksum(url)
        if known not in (None, checksum):
            log.warning("By its checksum, %s is not the %s that GroupLens published.", url, release)
        with Progress(*Progress.get_default_columns(), DownloadColumn(), console=Console(stderr=True)) as progress:
            fetch = pooch.HTTPDownloader(progressbar=_Bar(progress, file.name), chunk_size=2**18, timeout=60)
            pooch.retrieve(url, f"md5:{checksum}", file.name, cache, downloader=fetch)
    except (OSError, ValueError) as error:
        cause = "it does not match its published checksum" if "does not match" in str(error) else error
        raise InputError(
            f"cannot download {url}: {cause}. Try again, or fetch it yourself and give its `path`."
        ) from None
    return file
