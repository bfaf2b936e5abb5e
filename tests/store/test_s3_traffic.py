"""What goes up to a store while a run is made, and what comes down to show it."""

import json
import os
import random
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import DS4, ROOT, here, wait_for, write
from s3_servers import AT_REST, keys
from stand_in import says, serving

import distbandit
from distbandit.store.folder import Folder
from distbandit.store.journal import journal_after
from distbandit.store.places import glancing, writing
from distbandit.store.s3.bucket import Bucket
from distbandit.store.s3.changes import Sender
from distbandit.store.s3.contents import look
from distbandit.store.s3.lease import Lease
from distbandit.store.schemas import pulls_journal

pytestmark = [pytest.mark.slow, pytest.mark.s3]
JOB = {"horizon": 20, "batches": 2, "policy": "uniform", "arms": ["a", "b"], "worker": lambda pull: 1}
LITTLE = 150_000  # Bytes. Parquet's reader takes the last 64 kB of a file to find its footer.


@pytest.fixture(scope="module")
def chat_run(tmp_path_factory):
    """A chat run on a test set, with 24 MB of answers. A third of them are cut off."""
    folder, text = tmp_path_factory.mktemp("chat") / "run", random.Random(1)
    with serving() as model:
        model.answer = lambda call, nth: says(
            text.randbytes(101_000).hex(), "stop" if len(model.calls) % 3 else "length"
        )
        worker = {"name": "chat", "url": model.url, "model": "m", "prompt": "{case.q}", "score": {"contains": "abc"}}
        cases = [{"q": str(number)} for number in range(60)]
        distbandit.run({"policy": "uniform", "arms": ["a", "b"], "cases": cases, "worker": worker}, folder, "inline")
    assert (folder / "pulls.parquet").stat().st_size > 24_000_000
    return folder


def put_at_rest(store, folder):
    for file in Path(folder).glob("[!.]*.*"):
        store.client.put_object(Bucket=store.bucket, Key=f"some/run-1/{file.name}", Body=file.read_bytes())


def sender_of(store, folder):
    """Give a writer whose rounds the test takes itself."""
    bucket = Bucket(store.address)
    return Sender(bucket, Lease(bucket, look(bucket)), Path(folder).absolute(), is_fresh=False)


@contextmanager
def downloading_little(store):
    before = store.downloaded
    yield
    assert store.downloaded - before < LITTLE


def assert_shown_as(store, folder):
    for flags in ([], ["--json"]):
        with downloading_little(store):
            assert here("show", store.address, *flags).stdout == here("show", folder, *flags).stdout


def add_cut_off_replies(folder, count):
    journal = pulls_journal(Folder(folder))
    rows = {"batch": 99, "arm": "a", "index": list(range(count)), "output": ["x" * 100_000] * count}
    journal.append(rows, [{"cut_off": 1.0}] * count)
    journal.close()


def test_a_finished_chat_run_is_shown_without_its_answers_and_loaded_whole(store, chat_run):
    shutil.copytree(chat_run, "run")
    write("run/oracle.log", "noise\n" * 100_000)
    put_at_rest(store, "run")
    assert_shown_as(store, "run")
    assert json.loads(here("show", store.address, "--json").stdout)["replies"]["cut_off"] == 40
    whole = distbandit.load(store.address)
    for file in Path("run").glob("[!.]*"):
        assert (whole.folder / file.name).read_bytes() == file.read_bytes()


def test_a_chat_run_that_is_being_written_is_shown_without_its_journal(store, chat_run):
    shutil.copytree(chat_run, "run")
    for _ in range(2):  # The second writer adds to the totals of the first.
        sender = sender_of(store, "run")
        for _ in range(2):
            add_cut_off_replies("run", 3)
            sender.send()
    assert_shown_as(store, "run")
    assert distbandit.load(glancing(store.address)).summary()["replies"]["cut_off"] == 52


def test_a_journal_with_no_totals_is_counted_and_a_folded_one_is_not(store, chat_run):
    shutil.copytree(chat_run, "run")
    add_cut_off_replies("run", 2)
    shutil.copy(next(Path("run").glob("pulls-*.journal")), Path("run", journal_after("pulls", None)))
    put_at_rest(store, "run")
    assert distbandit.load(glancing(store.address)).summary()["replies"]["cut_off"] == 42


def test_a_table_that_is_replaced_while_it_is_read_is_read_again(store, chat_run):
    put_at_rest(store, chat_run)
    shutil.copytree(chat_run, "run")
    add_cut_off_replies("run", 1)
    pulls_journal(Folder("run")).fold()

    def replace_once(request):
        if "Range" in request.headers:
            store.quirk = lambda request: None
            put_at_rest(store, "run")

    store.quirk = replace_once
    assert distbandit.load(glancing(store.address)).summary()["replies"]["cut_off"] == 41


def test_a_running_run_is_shown_with_its_progress_and_without_its_pulls(store):
    seen = []

    def reward(pull):
        if (pull.arm, pull.index) == ("b", 9):
            wait_for(Path("run/progress.json").exists)
            sender_of(store, "run").send()
            seen.append(glancing(store.address))
            with downloading_little(store):
                assert "The run is not finished." in here("show", store.address).stdout
        return {"reward": 1, "output": os.urandom(10_000).hex()}

    distbandit.run(JOB | {"worker": reward}, "run", "inline")
    assert sum(store.uploads(".journal")) > LITTLE
    assert distbandit.load(seen[0]).status == "running"
    assert set(os.listdir(seen[0])) == {"run.json", "progress.json", "arms.parquet", "batches.parquet"}


def test_a_study_is_shown_without_its_figures(store):
    study = {"horizons": [100], "replications": 3, "policies": ["uniform"], "instances": {"ds4": DS4["worker"]}}
    distbandit.run_study(study, "study", "inline")
    write("study/figures/large.pdf", "x" * LITTLE)
    sender_of(store, "study").send()
    assert_shown_as(store, "study")


def test_the_log_is_sent_in_increments_and_goes_on_after_a_rest(store):
    distbandit.run(JOB, "run", "inline")
    put_at_rest(store, "run")
    for text in ("first\n" * 1000, "second\n"):
        with writing(store.address) as folder, open(folder.path / "oracle.log", "a") as log:
            log.write(text)
    assert keys(store) == AT_REST | {"oracle.log"}
    rested = distbandit.load(store.address)
    bucket = Bucket(store.address)
    sender = Sender(bucket, Lease(bucket, look(bucket)), rested.folder, is_fresh=True)
    store.traffic.clear()
    for text in ("third\nfour", "", "th\n"):
        with open(rested.folder / "oracle.log", "a") as log:
            log.write(text)
        sender.send()
    assert store.uploads("oracle.log") == [len("third\n"), len("fourth\n")]
    live = distbandit.load(store.address)
    assert (live.folder / "oracle.log").read_text() == "first\n" * 1000 + "second\nthird\nfourth\n"


def test_a_log_that_a_power_cut_shortened_replaces_the_stores(store):
    distbandit.run(JOB, "run", "inline")
    for text in ("kept\nlost\n", "kept\nwritten later\n"):
        write("run/oracle.log", text)
        sender_of(store, "run").send()
    live = distbandit.load(store.address)
    assert (live.folder / "oracle.log").read_text() == "kept\nwritten later\n"


def test_progress_goes_each_round_and_neither_it_nor_the_log_hurries_the_tables(store):
    distbandit.run(JOB, "run", "inline")
    folder, sender, bucket = Folder("run"), sender_of(store, "run"), Bucket(store.address)
    sender.send()
    store.traffic.clear()
    for number in range(5):
        for name, content in {"progress.json": b"%d" % number, "arms.parquet": bytes(200_000)}.items():
            with folder.replacing(name) as file:
                file.write(content)
        with open("run/oracle.log", "a") as log:
            log.write("noise\n" * 50_000)
        sender.send()
        assert bucket.get(look(bucket).files["progress.json"].keys[0]).content == b"%d" % number
    assert store.uploads("parquet") == []
    assert sum("progress" in key for key in keys(store)) == 2


def test_progress_is_not_left_at_rest(store):
    distbandit.run(JOB, "run", "inline")
    write("run/progress.json", "{}")
    put_at_rest(store, "run")
    with writing(store.address) as folder:
        write(folder.path / "progress.json", "[]")
    assert keys(store) == AT_REST


def test_a_command_that_changes_nothing_keeps_the_claim_of_a_lost_writer_that_left_progress(store, monkeypatch):
    distbandit.run(JOB, "run", "inline")
    Folder("run").update(status="running")
    write("run/progress.json", "{}")
    bucket = Bucket(store.address)
    lease = Lease(bucket, look(bucket))
    lease.copies = ["lost"]
    Sender(bucket, lease, Path("run").absolute(), is_fresh=False).send()
    monkeypatch.setattr("distbandit.store.s3.lease.LEASE", 0)
    with writing(store.address):
        pass
    assert "lost" in look(bucket).copies


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_the_folders_of_released_formats_are_shown_as_they_are_here(store, version):
    folders = [file.parent for file in (ROOT / "tests" / "formats" / version).glob("*/run.json")]
    assert folders
    for folder in folders:
        copy = shutil.copytree(folder, folder.name)
        for file in Path(copy).glob("[!.]*.*"):
            store.client.put_object(Bucket=store.bucket, Key=f"{copy}/{file.name}", Body=file.read_bytes())
        assert here("show", f"s3://{store.bucket}/{copy}", "--json").stdout == here("show", copy, "--json").stdout
