"""One attempt, against a real HTTP server."""

import base64
import hmac
import socket
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from cleancross.errors import SettingsError
from cleancross.live.notifier.webhook import Attempt, Webhook, WebhookSettings
from cleancross.settings import Settings
from tests.support.services.certificates import issue_certificates
from tests.support.webhooks import TOKEN, Receiver, alert, health_alert

OLD_KEY, NEW_KEY = b"o" * 24, b"n" * 32


def post(url, what=None, **settings):
    return Webhook(WebhookSettings(url=url, **settings)).post(what or alert())


def test_json_carries_the_whole_alert_and_a_link(receiver):
    assert post(receiver.url, console_url=f"{receiver.origin}/") == Attempt("delivered")
    post(receiver.url, health_alert(status="withdrawn"))
    first, second = (request.json for request in receiver.requests)
    assert (first["version"], first["type"]) == (1, "alert.raised")
    assert first["link"] == f"{receiver.origin}/alerts/X1"
    assert first["data"]["class"] == "SPX"
    assert first["data"]["findings"][0]["evidence"] == {"ask": "51.00"}
    assert (second["type"], second["link"]) == ("health.withdrawn", None)


def test_each_secret_signs_the_id_the_time_and_the_body(receiver):
    secret = f"whsec_{base64.b64encode(NEW_KEY).decode()} {base64.b64encode(OLD_KEY).decode()}"
    post(receiver.url, alert(firms=("Société",)), secret=secret, authorization="Bearer abc")
    [request] = receiver.requests
    headers = request.headers
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + request.body
    digests = [base64.b64encode(hmac.digest(key, signed, "sha256")) for key in (NEW_KEY, OLD_KEY)]
    assert headers["webhook-signature"].encode() == b"v1,%s v1,%s" % tuple(digests)
    assert headers["Authorization"] == "Bearer abc"


def test_the_idempotency_key_names_a_revision_and_holds_no_users_text(receiver):
    odd = "X\r\nInjected: yes"
    for each in (alert(odd), alert(odd), alert(odd, 2, "revised"), alert("X2")):
        post(receiver.url, each)
    keys = [request.headers["Idempotency-Key"] for request in receiver.requests]
    assert keys[0] == keys[1]
    assert len(set(keys)) == 3
    assert keys == [request.headers["webhook-id"] for request in receiver.requests]
    assert "Injected" not in str(receiver.requests[0].headers)


@pytest.mark.parametrize(
    ("reply", "attempt"),
    [
        (204, Attempt("delivered")),
        (500, Attempt("failed", "HTTP 500")),
        (503, Attempt("unavailable", "HTTP 503")),
        ((429, {"Retry-After": "7"}, b""), Attempt("unavailable", "HTTP 429", 7)),
        ((429, {"Retry-After": "soon"}, b""), Attempt("unavailable", "HTTP 429")),
        ((410, {}, b"channel_is_archived"), Attempt("refused", "HTTP 410 channel_is_archived")),
        ((404, {}, f"Cannot POST /{TOKEN}".encode()), Attempt("refused", "HTTP 404")),
        ((307, {"Location": "/elsewhere"}, b""), Attempt("refused", "HTTP 307")),
        (None, Attempt("unavailable", "ServerDisconnectedError")),
    ],
)
def test_replies(receiver, reply, attempt):
    receiver.reply = lambda request: reply
    assert post(receiver.url) == attempt
    assert len(receiver.requests) == 1


def test_retry_after_may_be_a_date(receiver):
    later = format_datetime(datetime.now(UTC) + timedelta(hours=1), usegmt=True)
    receiver.reply = lambda request: (503, {"Retry-After": later}, b"")
    assert 3000 < post(receiver.url).retry_after <= 3600


def test_a_receiver_that_is_down_or_hangs_is_unavailable(receiver):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{not_listening.getsockname()[1]}/{TOKEN}"
        assert post(url) == Attempt("unavailable", "Connection refused")
    release = threading.Event()
    receiver.reply = lambda request: release.wait(60) and None
    assert post(receiver.url, timeout_seconds=0.2) == Attempt("unavailable", "no answer in 0.2 s")
    release.set()


def test_tls_is_verified(tmp_path):
    certificates = issue_certificates(tmp_path)
    with Receiver(certificates.key_and_chain) as receiver:
        assert "certificate is not trusted" in post(receiver.url).cause
        assert receiver.requests == []
        assert post(receiver.url, ca_file=certificates.ca_file) == Attempt("delivered")
        with pytest.raises(SettingsError, match=r"absent\.pem: no certificate"):
            post(receiver.url, ca_file=tmp_path / "absent.pem")


def test_a_proxy_is_used(receiver):
    with Receiver() as proxy:
        assert post(receiver.url, proxy=proxy.origin) == Attempt("delivered")
    assert [request.path for request in proxy.requests] == [receiver.url]
    assert receiver.requests == []


def section(**variables):
    named = {f"CLEANCROSS_WEBHOOK_{key.upper()}": value for key, value in variables.items()}
    return Settings(environment=named).section("webhook", WebhookSettings)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"url": "example.com/hush"}, "CLEANCROSS_WEBHOOK_URL: must look like"),
        ({"url": "file:///hush"}, "CLEANCROSS_WEBHOOK_URL: must look like"),
        ({"url": "https://example.com:hush/"}, "CLEANCROSS_WEBHOOK_URL: must look like"),
        ({"url": "https://example..com/hush"}, "CLEANCROSS_WEBHOOK_URL: must look like"),
        ({"secret": "hush"}, "CLEANCROSS_WEBHOOK_SECRET: must be at least 24"),
        ({"secret": "hush!" * 20}, "CLEANCROSS_WEBHOOK_SECRET: must be at least 24"),
        ({"authorization": "hush\nX: y"}, "CLEANCROSS_WEBHOOK_AUTHORIZATION: must be one line"),
        ({"url": "https://a:hush@example.com", "authorization": "hush"}, "but not both"),
        ({"min_severity": "severe"}, "'low', 'medium' or 'high'"),
    ],
)
def test_bad_settings_are_named_without_their_values(variables, message):
    with pytest.raises(SettingsError, match=message) as error:
        section(**variables)
    assert "hush" not in str(error.value)


def test_slack_is_told_from_the_url_which_is_never_shown():
    settings = section(url="https://hooks.slack.com/services/hush\n")
    assert settings.speaks_slack()
    assert "hush" not in f"{settings} {settings!r} {settings.model_dump_json()}"
    assert not section(url="https://example.com/hooks.slack.com").speaks_slack()


def test_a_blank_url_is_no_webhook():
    with pytest.raises(SettingsError, match="set CLEANCROSS_WEBHOOK_URL"):
        Webhook(section(url="", secret=""))
