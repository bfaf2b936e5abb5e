"""An S3 server on loopback, and a door before it that can be shut, counts bytes, and imitates other stores."""

import json
import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials
from helpers import ISOLATED, is_listening, made_up_aws, s3_server, wait_for

KEY, SECRET = (made_up_aws("")[name] for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))
AT_REST = {"run.json", "arms.parquet", "batches.parquet", "pulls.parquet"}


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def moto():
    with s3_server("127.0.0.1", port := free_ports(1)[0]):
        yield port


@contextmanager
def seaweedfs(program):
    assert ISOLATED, "SeaweedFS runs only inside tools/isolated. Use `make test-s3`."
    user = {"name": "tests", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    names = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    command = [program, "server", "-dir=.", "-ip=127.0.0.1", "-master.peers=none", "-volume.max=1000"]
    command += ["-master.volumeSizeLimitMB=256", "-volume.minFreeSpace=0"]
    command += ["-s3", "-s3.config=users.json", "-s3.port.iceberg=0", *(f"-{n}={port}" for n, port in ports.items())]
    one_volume_a_bucket = os.environ | {"WEED_MASTER_VOLUME_GROWTH_COPY_1": "1"}
    with tempfile.TemporaryDirectory() as folder, open(Path(folder, "log"), "w") as log:
        Path(folder, "users.json").write_text(json.dumps({"identities": [user]}))
        server = subprocess.Popen(command, cwd=folder, env=one_volume_a_bucket, stdout=log, stderr=log)
        try:
            wait_for(lambda: server.poll() is not None or is_listening("127.0.0.1", ports["s3.port"]))
            assert server.poll() is None, Path(log.name).read_text()
            yield ports["s3.port"]
        finally:
            server.kill()
            server.wait()
            for port in ports.values():
                for file in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                    file.unlink()


def error(status, code):
    return status, {}, f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()


class Request(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def answer(self):
        door, self.body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if door.is_shut:
            self.close_connection = True
            return
        if f"Credential={KEY}/" in self.headers["Authorization"]:
            status, headers, content = door.quirk(self) or self.pass_on()
        else:
            status, headers, content = error(403, "InvalidAccessKeyId")
        door.traffic.append((self.command, self.path, len(self.body), len(content)))
        if self.command == "PUT" and door.replies_to_lose and "manifest" in self.path:
            door.replies_to_lose -= 1
            self.close_connection = True
            return
        if self.command != "HEAD":
            headers = headers | {"content-length": len(content)}
        self.send_response_only(status)
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    do_GET = do_PUT = do_POST = do_HEAD = do_DELETE = answer

    def pass_on(self, without=()):
        """Give the server's reply. A request that has lost headers is signed again."""
        headers = {name: value for name, value in self.headers.items() if name not in ("Expect", *without)}
        if without:
            request = AWSRequest(self.command, f"http://{headers['Host']}{self.path}", headers, self.body)
            S3SigV4Auth(Credentials(KEY, SECRET), "s3", "us-east-1").add_auth(request)
            headers = dict(request.headers)
        server = HTTPConnection("127.0.0.1", self.server.port)
        server.request(self.command, self.path, self.body, headers)
        with server.getresponse() as reply:
            headers = {name.lower(): value for name, value in reply.getheaders()}
            content = reply.read()
        server.close()
        return reply.status, {k: v for k, v in headers.items() if k not in ("transfer-encoding", "connection")}, content


class Door(ThreadingHTTPServer):
    """`quirk(request)` may answer in the server's place, with a status, headers and a body."""

    request_queue_size = 64

    def __init__(self, port):
        super().__init__(("127.0.0.1", 0), Request)
        self.port, self.direct = port, f"http://127.0.0.1:{port}"
        self.is_shut, self.replies_to_lose, self.quirk = False, 0, lambda request: None
        self.traffic = []  # Each request's method and path, and the bytes that went up and came down.

    def uploads(self, name=""):
        """List the sizes of what was put under any key that holds a name."""
        return [up for method, path, up, _ in self.traffic if method == "PUT" and name in path]

    @property
    def uploaded(self):
        return sum(up for _, _, up, _ in self.traffic)

    @property
    def downloaded(self):
        return sum(down for *_, down in self.traffic)


def keys(store):
    listed = store.client.list_objects_v2(Bucket=store.bucket).get("Contents", [])
    return {each["Key"].removeprefix("some/run-1/") for each in listed}
