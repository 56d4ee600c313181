"""A file server on loopback that can misbehave."""

import gzip
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_HEAD(self):
        content = self.server.files.get(self.path[1:])
        self.answer(404 if content is None else 200, b"", len(content or b""))

    def do_GET(self):
        name, server = self.path[1:], self.server
        server.requests.append((name, self.headers.get("Range")))
        fault = server.faults[name].pop(0) if server.faults.get(name) else None
        content = server.files.get(name)
        if isinstance(fault, dict):
            return self.answer(429, b"", headers=fault)
        if content is None or isinstance(fault, int):
            return self.answer(fault or 404, b"")
        content = gzip.compress(content, mtime=0) if server.compresses else content
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        start = int(asked[1]) if asked and server.honours_range else 0
        if start and start >= len(content):
            return self.answer(416, b"", extent=f"*/{len(content)}")
        body = content[start:]
        extent = f"{start}-{len(content) - 1}/{len(content)}" if start else None
        self.answer(
            206 if start else 200, body[: len(body) // 2] if fault else body, len(body), extent
        )
        if fault == "stall":
            server.stalled.set()
            server.closing.wait(120)
        return None

    def answer(self, status, body, length=None, extent=None, headers=None):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body) if length is None else length))
        if extent:
            self.send_header("Content-Range", f"bytes {extent}")
        if self.server.compresses and body:
            self.send_header("Content-Encoding", "gzip")
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


@contextmanager
def serving(files):
    """`faults[name]` lists what goes wrong with its next requests: a status, "cut", "stall",
    or the headers of a 429."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.faults, server.requests, server.honours_range = files, {}, [], True
    server.compresses = False
    server.stalled, server.closing = threading.Event(), threading.Event()
    server.url = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
    try:
        yield server
    finally:
        server.closing.set()
        server.shutdown()
        server.server_close()
