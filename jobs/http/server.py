"""A stand-in for a scoring service, on the port given (0 takes a free one). It knows nothing of distbandit."""

import json
import os
import random
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Scorer(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        allowed = self.headers["Authorization"] == f"Bearer {os.environ['SCORER_TOKEN']}"
        score = random.Random(asked["seed"]).gauss(7 - 3 * (asked["temperature"] - 0.6) ** 2, 2)
        reply = json.dumps({"result": {"score": score}} if allowed else {"error": "wrong token"}).encode()
        self.send_response_only(200 if allowed else 401)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)


with ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Scorer) as server:
    print(f"http://127.0.0.1:{server.server_port}", flush=True)
    server.serve_forever()
