"""A webhook receiver on loopback, and alerts to send it."""

import json
import ssl
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from cleancross.model.findings import Alert, Finding, HealthAlert

TOKEN = "T0/B0/path-that-is-secret"
WHEN = "2021-01-06T11:00:00-05:00"


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes
    status: int | None = None

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """`reply(request)` gives a status, or (status, headers, body), or None to hang up."""

    def __init__(self, certificate=None):
        self.requests = []
        self.reply = lambda request: 200
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.receiver = self
        if certificate:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificate)
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.origin = f"http{'s' * bool(certificate)}://127.0.0.1:{self._server.server_port}"
        self.url = f"{self.origin}/{TOKEN}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def accepted(self):
        """The `data` of each JSON message that got a 200."""
        return [request.json["data"] for request in self.requests if request.status == 200]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        request = Request(self.path, dict(self.headers), body)
        self.server.receiver.requests.append(request)
        reply = self.server.receiver.reply(request)
        if reply is not None:
            request.status, headers, text = (reply, {}, b"") if isinstance(reply, int) else reply
            self.send_response(request.status)
            for name, value in {"Content-Length": len(text), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(text)

    def log_message(self, *_):
        pass


def alert(name="X1", revision=1, status="raised", severity="high", **more):
    subject = {
        "subject": name,
        "subject_type": "cross",
        "key": name,
        "ts": WHEN,
        "trading_day": "2021-01-06",
        "option_class": "SPX",
        "venue": "CBOE",
        "firms": more.pop("firms", ("ALFA", "BRVO")),
        "series": ("SPXW  210115C03700000",),
        "severity": severity,
        "advisory": more.pop("advisory", False),
    }
    reason = more.pop("reason", "traded at 51.40, 0.40 above the 51.00 offer")
    finding = Finding(
        **subject,
        check="nbbo",
        outcome="fail",
        rule="Cboe 5.33(m)(1)(B)",
        reason=reason,
        marginal=False,
        evidence={"ask": "51.00"},
        rulebook="1",
        policy={},
    )
    findings = (finding,) * more.pop("findings", int(status != "withdrawn"))
    return Alert(
        **subject,
        **{"cause": reason, "raised_at": WHEN, "updated_at": WHEN, **more},
        alert_id=name,
        revision=revision,
        status=status,
        checks=tuple(each.check for each in findings),
        findings=findings,
    )


def health_alert(name="H1", revision=1, status="raised", severity="medium"):
    return HealthAlert(
        alert_id=name,
        revision=revision,
        status=status,
        subject="nbbo",
        condition="feed_silent",
        severity=severity,
        reason="no quote for 130 s",
        raised_at=WHEN,
        updated_at=WHEN,
    )
