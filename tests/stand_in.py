"""A real web server that answers as a test tells it to."""

import json
import threading
import time
from collections import Counter
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import distbandit

GOOD = 200, {}, '{"reward": 0.5}'
CASES = [{"q": "one", "answer": "1"}, {"q": "two", "answer": "2"}]
USAGE = {"prompt_tokens": 100, "completion_tokens": 10, "total_tokens": 110}
PRICE = {"input": 10_000, "output": 100_000}  # So an answer costs 2.
JUDGE = {"judge": {"model": "judge", "rubric": "It is {case.answer}.", "price": {"input": 5000}}}  # And a verdict 0.5.


def says(content, ending="stop", usage=USAGE, **message):
    choice = {"index": 0, "message": {"role": "assistant", "content": content, **message}, "finish_reason": ending}
    return 200, {}, json.dumps({"choices": [choice], "usage": usage})


def asked(call):
    return call.body["messages"][-1]["content"]


def by_case(job, engine="inline"):
    return distbandit.run(job, "out", engine).pulls.sort_values(["arm", "case"], ignore_index=True)


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, *_):
        """A client that timed out has hung up."""


@contextmanager
def serving(tls=None):
    """`answer(call, nth)` gives a status, headers and a body, or bytes to send before it hangs up."""
    state = SimpleNamespace(calls=[], tries=Counter(), answer=lambda call, nth: GOOD)

    class Handler(BaseHTTPRequestHandler):
        protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
            key = self.headers["Idempotency-Key"]
            call = SimpleNamespace(
                key=key, body=body, headers=self.headers, path=self.path, port=self.client_address[1], at=time.time()
            )
            state.calls.append(call)
            state.tries[key] += 1
            answer = state.answer(call, state.tries[key])
            if isinstance(answer, bytes):
                self.wfile.write(answer)
                self.close_connection = True
                return
            self.send_response_only(answer[0])
            for name, value in {"Content-Length": len(answer[2].encode()), **answer[1]}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(answer[2].encode())

        do_GET = do_CONNECT = do_POST

    with Server(("127.0.0.1", 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        state.url = f"http{'s' * bool(tls)}://127.0.0.1:{server.server_port}"
        state.job = lambda worker=None, **fields: (
            {"horizon": 4, "seed": 1, "policy": "uniform", "arms": ["a", "b"]}
            | {"worker": {"name": "http", "url": state.url, **(worker or {})}, **fields}
        )
        yield state
        server.shutdown()
