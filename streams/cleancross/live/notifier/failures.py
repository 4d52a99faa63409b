"""When the webhook refuses an alert, or is down: the `undelivered` topic, and health alerts.

A webhook that is down cannot say so itself, so these tell the console and Grafana.
"""

import logging
import time
from typing import Literal

from confluent_kafka import Message
from prometheus_client import Counter, Gauge

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.topics import UNDELIVERED, require_topics
from cleancross.live.monitoring.health_alerts import SEVERITIES, announce, withdrawn
from cleancross.live.notifier.webhook_messages import AnyAlert, delivery_id
from cleancross.live.settings import LiveSettings
from cleancross.model.findings import HealthAlert
from cleancross.model.times import SECOND, format_time

log = logging.getLogger(__name__)

SUBJECT = "webhook"
_UNDELIVERED, _UNAVAILABLE = "alert_undelivered", "webhook_unavailable"
BLOCKED = Gauge("cleancross_webhook_blocked_seconds", "How long the webhook has been unavailable")
KEPT = Counter("cleancross_webhook_kept", "Messages put on the undelivered topic")


class Undelivered:
    """Each write returns once Kafka holds it, or raises `Stopped`."""

    def __init__(self, cluster: Cluster, outbox: Outbox, live: LiveSettings) -> None:
        self.topic = cluster.kafka.topic(UNDELIVERED)
        self._outbox = outbox
        if self.topic not in cluster.metadata().topics:
            require_topics(cluster, live, [UNDELIVERED], 1)
            cluster.retry(lambda: cluster.metadata().topics.get(self.topic), self.topic)

    def keep(self, message: Message, alert: AnyAlert | None, cause: str) -> None:
        place = f"offset {message.offset()} of {message.topic()}[{message.partition()}]"
        name = f"alert {alert.alert_id} revision {alert.revision}" if alert else place
        # A refused health alert of our own would otherwise cause another, without end.
        if isinstance(alert, HealthAlert) and alert.subject == SUBJECT:
            log.warning("a health alert about the webhook was not delivered: %s", cause)
            return
        reason = f"{name} was not delivered: {cause}. "
        if len(value := message.value() or b"") <= self._outbox.room(UNDELIVERED):
            self._outbox.send(UNDELIVERED, value)
            self._outbox.flush()
            KEPT.inc()
            reason += f"It is kept on {self.topic}"
        else:
            reason += f"It is too large for {self.topic}, and stays at {place}"
        log.error("%s", reason)
        if alert and message.topic() != self.topic:
            self._report(alert, "raised", reason)

    def report_delivered(self, alert: AnyAlert) -> None:
        reason = f"alert {alert.alert_id} revision {alert.revision} has now been delivered"
        self._report(alert, "withdrawn", reason)

    def _report(self, alert: AnyAlert, status: Literal["raised", "withdrawn"], reason: str) -> None:
        health = HealthAlert(
            alert_id=delivery_id(alert),
            revision=1 if status == "raised" else 2,
            status=status,
            subject=SUBJECT,
            condition=_UNDELIVERED,
            severity=SEVERITIES[_UNDELIVERED],
            reason=reason,
            raised_at=alert.updated_at,
            updated_at=format_time(time.time_ns()),
        )
        announce(self._outbox, health)
        self._outbox.flush()


class Outage:
    """The notifier withdraws the alert when it reads it back, which it does after a crash too."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self.since: int | None = None
        self._reported = False
        BLOCKED.set_function(lambda: (time.time_ns() - self.since) / SECOND if self.since else 0)

    def note_unavailable(self, cause: str, *, report: bool) -> None:
        self.since = self.since or time.time_ns()
        if report and not self._reported:
            self._reported = True
            alert = HealthAlert(
                alert_id=f"{SUBJECT}-{self.since}",
                revision=1,
                status="raised",
                subject=SUBJECT,
                condition=_UNAVAILABLE,
                severity=SEVERITIES[_UNAVAILABLE],
                reason=f"alerts wait in Kafka, because the webhook is unavailable: {cause}",
                raised_at=format_time(self.since),
                updated_at=format_time(time.time_ns()),
            )
            self._announce(alert)

    def forget(self) -> None:
        self.since, self._reported = None, False

    def withdraw(self, alert: HealthAlert) -> None:
        self._announce(withdrawn(alert, "the webhook answers again", time.time_ns()))

    def _announce(self, alert: HealthAlert) -> None:
        announce(self._outbox, alert)
        self._outbox.flush()


def outage_report(alert: AnyAlert | None) -> HealthAlert | None:
    if isinstance(alert, HealthAlert) and (alert.condition, alert.status) == (
        _UNAVAILABLE,
        "raised",
    ):
        return alert
    return None
