"""Health alerts, whichever role raises them."""

import logging
import time
from hashlib import blake2b

import msgspec
from msgspec.structs import replace

from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.tape import Notice, Result, encode
from cleancross.live.kafka.topics import ALERTS, RESULTS
from cleancross.model.changes import Changes
from cleancross.model.findings import HealthAlert, Severity
from cleancross.model.times import format_time

log = logging.getLogger("cleancross.health")

# High where events may have gone unjudged.
_SEVERITIES: dict[str, Severity] = {
    "feed_silent": "high",
    "input_lost": "high",
    "tape_gap": "high",
    "reject_flood": "high",
    "read_error": "high",
    "wrong_key": "low",
}


def raised(notice: Notice, partition: int, at: int) -> HealthAlert:
    """Each spell of a condition is an alert of its own, and a replay gives it the same id."""
    identity = msgspec.json.encode([notice.condition, notice.subject, partition, at])
    return HealthAlert(
        alert_id=blake2b(identity, digest_size=10).hexdigest(),
        revision=1,
        status="raised",
        subject=notice.subject,
        condition=notice.condition,
        severity=_SEVERITIES.get(notice.condition, "medium"),
        reason=notice.reason,
        raised_at=format_time(at),
        updated_at=format_time(at),
    )


def withdrawn(alert: HealthAlert, cause: str, at: int) -> HealthAlert:
    reason = f"{cause}. It was: {alert.reason}"
    return replace(alert, revision=2, status="withdrawn", reason=reason, updated_at=format_time(at))


def publish_health(outbox: Outbox, alert: HealthAlert) -> None:
    level = logging.WARNING if alert.status == "raised" else logging.INFO
    details = {"condition": alert.condition, "alert_id": alert.alert_id}
    log.log(level, "%s %s: %s", alert.condition, alert.status, alert.reason, extra=details)
    outbox.send(ALERTS, msgspec.json.encode(alert), key=alert.alert_id)


def announce(outbox: Outbox, alert: HealthAlert) -> None:
    """For a role other than the processor: publish the alert, and have the sink store it."""
    publish_health(outbox, alert)
    result = Result(offset=-1, at=time.time_ns(), changes=Changes(health=[alert]))
    outbox.send(RESULTS, encode(result), partition=0)
