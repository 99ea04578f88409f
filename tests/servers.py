"""Servers of a folder on this machine, which can misbehave on request."""

import contextlib
import functools
import http.server
import io
import os
import re
import shutil
import socket
import subprocess
import threading
import time
from pathlib import Path

import pytest


class _Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def send_head(self):
        path, server = Path(self.translate_path(self.path)), self.server
        if not path.is_file():
            return super().send_head()
        content = path.read_bytes()
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers["Range"] or "") if server.ranges else None
        start, stop = (int(asked[1]), int(asked[2] or len(content)) + 1) if asked else (0, len(content))
        body = whole = content[start:stop]
        if self.command == "GET" and server.fault and start <= len(content) // 2 < stop:
            body = content[start : len(content) // 2]
        self.send_response(206 if asked else 200)
        if asked:
            self.send_header("Content-Range", f"bytes {start}-{start + len(whole) - 1}/{len(content)}")
        if server.lengths:
            self.send_header("Content-Length", len(body if server.fault == "short" else whole))
        self.end_headers()
        server.sent += len(body) if self.command == "GET" else 0
        return io.BytesIO(body)


class _Server(http.server.ThreadingHTTPServer):
    """`fault` stops transfers at a file's middle: "dropped" midway, or "short" with a length to match."""

    ranges, lengths, fault, sent = True, True, None, 0

    def handle_error(self, *_):
        """A client may hang up once it has the first bytes."""


@contextlib.contextmanager
def http_server(folder, tls=None):
    with _Server(("127.0.0.1", 0), functools.partial(_Handler, directory=folder)) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextlib.contextmanager
def xrootd_server(folder):
    """Gives the folder's URL and the process. XRootD refuses to run as root, so it then runs as nobody."""
    pytest.importorskip("fsspec_xrootd")
    if not shutil.which("xrootd"):
        pytest.skip("the XRootD server is not installed")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    user = ["-R", "nobody"] if os.getuid() == 0 else []
    (folder / "server.cfg").write_text(f"all.export {folder} r/o\nxrd.allow host localhost\n")
    command = ["xrootd", *user, "-I", "v4", "-p", str(port), "-a", str(folder), "-c", "server.cfg"]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.05)
            yield f"root://127.0.0.1:{port}/{folder}", process
        finally:
            process.kill()
