"""/metrics, /healthz and /readyz."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from cleancross.errors import SettingsError
from cleancross.live.context import Context

# Judging a whole day again from the archive may take minutes, and is no hang.
_HUNG_AFTER_SECONDS = 600


def _problems(context: Context, path: str) -> list[str]:
    now = time.monotonic()
    hung = [
        f"the {role} has not moved for {now - at:.0f} s"
        for role, at in list(context.beats.items())
        if now - at > _HUNG_AFTER_SECONDS
    ]
    if path == "/healthz":
        return hung
    return [*hung, *context.troubles.copy().values(), *["stopping"] * context.stop.is_set()]


@contextmanager
def serve_endpoints(context: Context, address: str) -> Iterator[str]:
    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            path, kind = self.path.partition("?")[0], "text/plain; charset=utf-8"
            if path == "/metrics":
                status, body, kind = 200, generate_latest(), CONTENT_TYPE_LATEST
            elif path in ("/healthz", "/readyz"):
                problems = _problems(context, path)
                status, body = 503 if problems else 200, "\n".join(problems or ["ok"]).encode()
            else:
                status, body = 404, b"try /metrics, /healthz or /readyz"
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """A scrape is not news."""

    host, _, port = address.rpartition(":")
    host = host or "127.0.0.1"

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    try:
        server = Server((host.strip("[]"), int(port)), Handler)
    except (OSError, ValueError, OverflowError) as error:
        cause = error.strerror if isinstance(error, OSError) else "give HOST:PORT"
        raise SettingsError(f"--metrics {address}: {cause}") from None
    with server:
        threading.Thread(target=server.serve_forever, name="endpoints", daemon=True).start()
        try:
            yield f"http://{host}:{server.server_port}"
        finally:
            server.shutdown()
