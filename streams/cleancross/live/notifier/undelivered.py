"""The topic of alerts that the webhook would not take, and the health alert for each."""

import logging
import time
from typing import Literal

from confluent_kafka import Message
from prometheus_client import Counter

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.topics import UNDELIVERED, require_topics
from cleancross.live.monitoring.health_alerts import announce
from cleancross.live.notifier.webhook_messages import AnyAlert, delivery_id
from cleancross.live.notifier.webhook_outage import SUBJECT
from cleancross.live.settings import LiveSettings
from cleancross.model.findings import HealthAlert
from cleancross.model.times import format_time

log = logging.getLogger(__name__)

CONDITION = "alert_undelivered"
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
            condition=CONDITION,
            severity="high",
            reason=reason,
            raised_at=alert.updated_at,
            updated_at=format_time(time.time_ns()),
        )
        announce(self._outbox, health)
        self._outbox.flush()
