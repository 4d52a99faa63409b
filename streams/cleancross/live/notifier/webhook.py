"""One attempt to post an alert to a webhook, signed as Standard Webhooks describes."""

import asyncio
import os
import re
import ssl
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Literal

import aiohttp
from standardwebhooks.webhooks import Webhook as Signer

from cleancross.errors import SettingsError
from cleancross.live.notifier.webhook_messages import (
    AnyAlert,
    delivery_id,
    json_message,
    slack_message,
)
from cleancross.live.notifier.webhook_settings import WebhookSettings

__all__ = ["Attempt", "Webhook", "WebhookSettings"]

# These speak of the receiver, not of the alert, so the next alert would fare no better.
_UNAVAILABLE = frozenset({408, 425, 429, 502, 503, 504})
_SLACK_ERROR = re.compile(r"[a-z]+(_[a-z]+)+")


@dataclass(frozen=True)
class Attempt:
    """`failed` may pass on another try, `unavailable` will in time, and `refused` will not."""

    outcome: Literal["delivered", "failed", "unavailable", "refused"]
    cause: str = ""  # safe to log
    retry_after: float = 0


class Webhook:
    def __init__(self, settings: WebhookSettings) -> None:
        if settings.url is None:
            raise SettingsError(
                "the notifier needs a webhook: set CLEANCROSS_WEBHOOK_URL, or url under [webhook]"
            )
        self._settings = settings
        self._url = settings.url.get_secret_value()
        self._signers = [Signer(key) for key in settings.signing_keys()]
        try:
            self._tls = ssl.create_default_context(cafile=settings.ca_file)
        except OSError:
            problem = "no certificate can be read from it, for the webhook's TLS"
            raise SettingsError(f"{settings.ca_file}: {problem}") from None

    def post(self, alert: AnyAlert) -> Attempt:
        write = slack_message if self._settings.speaks_slack() else json_message
        body = write(alert, self._settings.console_url)
        try:
            return asyncio.run(self._post(body, self._headers(delivery_id(alert), body)))
        except (aiohttp.ClientError, OSError) as error:
            return Attempt("unavailable", self._describe(error))

    def _headers(self, delivery: str, body: bytes) -> dict[str, str]:
        now = datetime.now(UTC)
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "cleancross",
            "Idempotency-Key": delivery,
            "webhook-id": delivery,
            "webhook-timestamp": str(int(now.timestamp())),
        }
        if self._signers:
            signatures = (signer.sign(delivery, now, body) for signer in self._signers)
            headers["webhook-signature"] = " ".join(signatures)
        if self._settings.authorization:
            headers["Authorization"] = self._settings.authorization.get_secret_value()
        return headers

    async def _post(self, body: bytes, headers: dict[str, str]) -> Attempt:
        timeout = aiohttp.ClientTimeout(total=self._settings.timeout_seconds)
        proxy = self._settings.proxy.get_secret_value() if self._settings.proxy else None
        async with (
            aiohttp.ClientSession(timeout=timeout, proxy=proxy) as session,
            session.post(
                self._url, data=body, headers=headers, ssl=self._tls, allow_redirects=False
            ) as response,
        ):
            status = response.status
            if 200 <= status < 300:
                return Attempt("delivered")
            cause = f"HTTP {status}"
            # A reply may quote the URL, so only one of Slack's error codes is passed on.
            reply = (await response.content.read(64)).decode(errors="replace")
            if _SLACK_ERROR.fullmatch(reply) and reply not in self._url:
                cause += f" {reply}"
            wait = _seconds_to_wait(response.headers.get("Retry-After", ""))
            if status in _UNAVAILABLE:
                return Attempt("unavailable", cause, wait)
            return Attempt("failed" if status >= 500 else "refused", cause, wait)

    def _describe(self, error: Exception) -> str:
        """aiohttp's own messages quote the URL."""
        if isinstance(error, TimeoutError):
            return f"no answer in {self._settings.timeout_seconds:g} s"
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            return "its TLS certificate is not trusted; see [webhook] ca_file"
        if isinstance(error, aiohttp.ClientSSLError):
            return "the TLS handshake failed"
        if isinstance(error, aiohttp.ClientConnectorDNSError):
            return "its host name was not found"
        if isinstance(error, OSError) and error.errno:
            return os.strerror(error.errno)
        return type(error).__name__


def _seconds_to_wait(retry_after: str) -> float:
    try:
        if retry_after.isdecimal():
            return float(retry_after)
        return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError, OverflowError):
        return 0
