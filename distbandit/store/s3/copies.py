"""Local copies of a folder in a store: one to read, or one to write, which the store follows."""

import logging
import os
import shutil
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, repeat
from pathlib import Path
from uuid import uuid4

import pooch

from distbandit.errors import InputError, RunError
from distbandit.store.folder import Folder, in_use, occupied
from distbandit.store.s3.bucket import Bucket, Missing, StoreError
from distbandit.store.s3.changes import Sender
from distbandit.store.s3.contents import LEASE, LIVE, Contents, Stored, download, look
from distbandit.store.s3.lease import Lease, TakenOver, wait_out

log = logging.getLogger("distbandit")
EVERY = 3.0  # Seconds between rounds.
PATIENCE = 600.0  # Seconds that a command which is done waits for a store that is down.


def to_read(bucket: Bucket, fetch: Callable[[Bucket, dict[str, Stored], Folder], None] = download) -> Folder:
    """Download the folder, or what `fetch` takes of it. The copy lasts as long as the object that is returned."""
    for attempts_left in reversed(range(5)):
        found, path = look(bucket), Path(tempfile.mkdtemp(prefix="distbandit-"))
        folder = Folder(path, bucket.address)
        weakref.finalize(folder, shutil.rmtree, path, ignore_errors=True)
        folder.is_written_elsewhere = found.age < LEASE
        try:
            fetch(bucket, found.files, folder)
            break
        except Missing:  # Its writer has moved on.
            if not attempts_left:
                raise
    return folder


@contextmanager
def to_write(bucket: Bucket, new: bool) -> Iterator[Folder]:
    """Take the folder over. Its copy is kept if the store may lack any of it, and else lasts as `to_read`'s does."""
    found = look(bucket)
    if new and found.files:
        raise occupied(bucket.address, resumable=True)
    with ExitStack() as stack:
        home, is_fresh = _home(bucket, found, stack)
        folder, lease = Folder(home / "results", bucket.address), Lease(bucket, found)
        with _repeating(folder, lambda: lease.renew(EVERY)):
            if is_fresh:
                download(bucket, lease.files, folder)
                lease.copies = [home.name, *found.copies]  # Only a whole copy may be gone on from.
            else:
                lease.copies = [home.name]
            lease.commit()
            sender = Sender(bucket, lease, folder.path, is_fresh)
            try:
                with _repeating(folder, sender.send, is_upload=True):
                    yield folder
            finally:
                _retry_while_down(folder, lambda: sender.send(last=True))
                # A lost writer's copy may be ahead of the store, so a command that changed nothing leaves no trace.
                if len(lease.copies) == 1 or _is_finished(folder):
                    _retry_while_down(folder, lease.publish)
                    stack.callback(_release, folder, bucket, lease)
                else:
                    weakref.finalize(folder, shutil.rmtree, home, ignore_errors=True)


def _is_finished(folder: Folder) -> bool:
    return (folder.path / "run.json").exists() and folder.info()["status"] == "finished"


def _home(bucket: Bucket, found: Contents, stack: ExitStack) -> tuple[Path, bool]:
    """Give a locked folder for the copy, and whether it is new. The last writer's, if it is here, may be ahead."""
    copies = Path(os.environ.get("DISTBANDIT_CACHE") or pooch.os_cache("distbandit"), "copies")
    if home := next((copies / name for name in found.copies if (copies / name).is_dir()), None):
        try:
            stack.enter_context(Folder(home).lock())
        except InputError:
            raise in_use(bucket.address) from None
        journals = {file.name: file.stat().st_size for file in home.glob("results/*.journal")}
        is_behind = any(journals.get(name, stored.size) < stored.size for name, stored in found.files.items())
        if (home / "results" / "run.json").exists() and not is_behind:  # A power cut can leave it behind.
            return home, False
    else:
        wait_out(bucket, found)
    try:
        (home := copies / uuid4().hex).mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"{copies}: cannot keep a working copy there: {error.strerror}. Set DISTBANDIT_CACHE."
        ) from None
    stack.enter_context(Folder(home).lock())
    return home, True


@contextmanager
def _repeating(folder: Folder, step: Callable[[], object], is_upload: bool = False) -> Iterator[None]:
    """Take a step now and then, on a thread."""
    over = threading.Event()

    def loop() -> None:
        is_down = False
        while is_upload and not ((folder.path / "run.json").exists() or over.wait(0.05)):
            pass  # A new run is in the store from its first moments.
        for pause in chain([0], repeat(EVERY)):
            if over.wait(pause):
                return
            try:
                step()
                if is_down and is_upload:
                    log.warning("%s is up to date again.", folder)
                is_down = False
            except TakenOver:
                folder.is_written_elsewhere = True
                return
            except (InputError, OSError) as error:
                if is_upload and not is_down:
                    log.warning("%s The run goes on, and its results are copied when the store is back.", error)
                is_down = True

    thread = threading.Thread(target=loop, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _retry_while_down(folder: Folder, step: Callable[[], object]) -> None:
    """Wait for a store that is down."""
    way = f"The results are safe in {folder.path}, and `distbandit resume {folder}` on this machine sends them."
    deadline, has_told = time.monotonic() + PATIENCE, False
    while True:
        try:
            step()
            return
        except TakenOver as error:
            raise RunError(f"{error} Its own copy stays in {folder.path}.") from None
        except (StoreError, OSError) as error:
            if time.monotonic() > deadline:
                raise RunError(f"{error} {way}") from None
            if not has_told:
                log.warning("%s Waiting up to %g s for the store. %s", error, PATIENCE, way)
            has_told = True
            time.sleep(1)


def _release(folder: Folder, bucket: Bucket, lease: Lease) -> None:
    """The store has it all. If it fails now, the next writer waits for the lease, and tidies up."""
    weakref.finalize(folder, shutil.rmtree, folder.path.parent, ignore_errors=True)
    try:
        with suppress(TakenOver):
            lease.release()
    except StoreError as error:
        log.warning(
            "%s The results are complete, but objects are left under %s. The next command to write there deletes them.",
            error,
            f"{bucket.address}/{LIVE}",
        )
