import os
import threading
from contextlib import ExitStack, nullcontext
from uuid import uuid4

import boto3
import pytest
from helpers import made_up_aws
from s3_servers import KEY, SECRET, Door, moto, seaweedfs

from distbandit.store.s3 import copies


def pytest_configure(config):
    """If WEED names SeaweedFS's program, one server is started for all of pytest's processes."""
    if "WEED" in os.environ and "WEED_PORT" not in os.environ:
        config.add_cleanup((stack := ExitStack()).close)
        os.environ["WEED_PORT"] = str(stack.enter_context(seaweedfs(os.environ["WEED"])))


@pytest.fixture(scope="session")
def server():
    """The port and a client of SeaweedFS if it was started, and otherwise of moto."""
    with nullcontext(int(os.environ["WEED_PORT"])) if "WEED_PORT" in os.environ else moto() as port:
        session = boto3.Session(KEY, SECRET, region_name="us-east-1")
        client = session.client("s3", endpoint_url=f"http://127.0.0.1:{port}")
        client.create_bucket(Bucket=(bucket := uuid4().hex))
        for _ in range(2):  # In its first 15 s, SeaweedFS holds back every write but the first. That outlasts a lease.
            client.put_object(Bucket=bucket, Key="warm", Body=b"up")
        yield port, client


@pytest.fixture
def store(request, monkeypatch, tmp_path):
    """The door to a new bucket, with `address` in it. This process copies more often than a command does."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "aws-config"))
    monkeypatch.setenv("DISTBANDIT_CACHE", str(tmp_path / "disk"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(copies, "EVERY", 0.2)
    port, client = request.getfixturevalue("server")  # It must not see the user's AWS settings either.
    with Door(port) as door:
        threading.Thread(target=door.serve_forever, args=[0.05], daemon=True).start()
        for name, value in made_up_aws(f"http://127.0.0.1:{door.server_port}").items():
            monkeypatch.setenv(name, value)
        door.client, door.bucket = client, uuid4().hex
        client.create_bucket(Bucket=door.bucket)
        door.address = f"s3://{door.bucket}/some/run-1"
        yield door
        door.shutdown()
