"""What a webhook is told of an alert, as plain JSON or as a Slack message."""

import html
import re
from hashlib import blake2b
from typing import Any
from urllib.parse import quote

import msgspec

from cleancross.model.findings import Alert, HealthAlert

AnyAlert = Alert | HealthAlert
VERSION = 1

# Slack refuses a message that passes one of its limits.
_HEADER_LENGTH = 150
_TEXT_LENGTH = 3000
_MOST_FINDINGS = 20


class _Kind(msgspec.Struct):
    subject_type: str


def read_alert(message: bytes) -> AnyAlert:
    if msgspec.json.decode(message, type=_Kind).subject_type == "health":
        return msgspec.json.decode(message, type=HealthAlert)
    return msgspec.json.decode(message, type=Alert)


def delivery_id(alert: AnyAlert) -> str:
    """The same for each repeat of a revision. A digest, so that no user's text is in a header."""
    identity = msgspec.json.encode([alert.alert_id, alert.revision, alert.status, alert.updated_at])
    return "msg_" + blake2b(identity, digest_size=16).hexdigest()


def json_message(alert: AnyAlert, console_url: str | None) -> bytes:
    kind = "health" if isinstance(alert, HealthAlert) else "alert"
    return msgspec.json.encode(
        {
            "version": VERSION,
            "type": f"{kind}.{alert.status}",
            "timestamp": alert.updated_at,
            "link": _link(alert, console_url),
            "data": alert,
        }
    )


def slack_message(alert: AnyAlert, console_url: str | None) -> bytes:
    """Whatever came from a feed goes in as plain text, where Slack reads no markup."""
    title, paragraphs = _health_story(alert) if isinstance(alert, HealthAlert) else _story(alert)
    footer = [_plain(f"Alert {alert.alert_id}, revision {alert.revision}, {alert.updated_at}")]
    if link := _link(alert, console_url):
        footer.append({"type": "mrkdwn", "text": f"<{html.escape(link)}|Open in the console>"})
    blocks = [
        {"type": "header", "text": _plain(title, _HEADER_LENGTH)},
        *({"type": "section", "text": _plain(text)} for text in paragraphs if text),
        {"type": "context", "elements": footer},
    ]
    preview = _escaped(title, _TEXT_LENGTH)
    no_links = {"unfurl_links": False, "unfurl_media": False}
    return msgspec.json.encode({"text": preview, "mrkdwn": False, "blocks": blocks, **no_links})


def _story(alert: Alert) -> tuple[str, list[str]]:
    kind = "advisory" if alert.advisory else "alert"
    subject = f"{alert.option_class} {alert.subject_type} {alert.subject}"
    title = f"{alert.status.capitalize()}: {alert.severity} {kind} on {subject}"
    facts = (alert.venue, alert.ts, ", ".join(alert.firms), ", ".join(alert.series))
    paragraphs = [" · ".join(filter(None, facts))]
    if alert.status != "raised":
        paragraphs.append(f"What changed: {alert.cause}")
    paragraphs += [f"{f.check} ({f.rule}): {f.reason}" for f in alert.findings[:_MOST_FINDINGS]]
    if (more := len(alert.findings) - _MOST_FINDINGS) > 0:
        paragraphs.append(f"and {more} more")
    return title, paragraphs


def _health_story(alert: HealthAlert) -> tuple[str, list[str]]:
    state = "Cleared" if alert.status == "withdrawn" else "Raised"
    title = f"{state}: {alert.severity} health alert, {alert.condition} on {alert.subject}"
    return title, [alert.reason]


def _link(alert: AnyAlert, console_url: str | None) -> str | None:
    if console_url is None:
        return None
    if isinstance(alert, HealthAlert):
        return f"{console_url}/feeds#health"
    return f"{console_url}/alerts/{quote(alert.key, safe='')}"


def _plain(text: str, limit: int = _TEXT_LENGTH) -> dict[str, Any]:
    return {"type": "plain_text", "text": _escaped(text, limit), "emoji": False}


def _escaped(text: str, limit: int) -> str:
    """One line, without the three characters that make a mention or a link."""
    text = html.escape("".join(c if c.isprintable() else " " for c in text), quote=False)
    if len(text) <= limit:
        return text
    return re.sub(r"&[a-z]*$", "", text[: limit - 1]) + "…"
