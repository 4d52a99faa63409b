"""The topic of alerts that the webhook would not take, and the health alert for each."""

import logging
import time
from typing import Literal

from confluent_kafka import KafkaError, KafkaException, Message
from confluent_kafka.cimpl import NewTopic
from prometheus_client import Counter

from cleancross.errors import BrokerUnavailable
from cleancross.live.kafka.cluster import MAX_MESSAGE_BYTES, Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.monitoring.health_alerts import announce
from cleancross.live.notifier.webhook_messages import AnyAlert, delivery_id
from cleancross.live.notifier.webhook_outage import SUBJECT
from cleancross.model.findings import HealthAlert
from cleancross.model.times import format_time

log = logging.getLogger(__name__)

UNDELIVERED = "undelivered"
CONDITION = "alert_undelivered"
KEPT = Counter("cleancross_webhook_kept", "Messages put on the undelivered topic")

_CONFIG = {
    "cleanup.policy": "delete",
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "max.message.bytes": str(MAX_MESSAGE_BYTES),
}


class Undelivered:
    """Each write returns once Kafka holds it, or raises `Stopped`."""

    def __init__(self, cluster: Cluster, outbox: Outbox) -> None:
        self.topic = cluster.kafka.topic(UNDELIVERED)
        self._outbox = outbox
        if self.topic not in cluster.metadata().topics:
            self._create(cluster)
            cluster.retry(lambda: cluster.metadata().topics.get(self.topic), self.topic)

    def _create(self, cluster: Cluster) -> None:
        topic = NewTopic(self.topic, 1, -1, config=_CONFIG)
        try:
            cluster.admin.create_topics([topic])[self.topic].result()
        except KafkaException as failure:
            if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                problem = f"Kafka would not create the topic {self.topic}: {failure.args[0].str()}"
                raise BrokerUnavailable(problem) from None

    def keep(self, message: Message, alert: AnyAlert | None, cause: str) -> None:
        place = f"offset {message.offset()} of {message.topic()}[{message.partition()}]"
        name = f"alert {alert.alert_id} revision {alert.revision}" if alert else place
        # A refused health alert of our own would otherwise cause another, without end.
        if isinstance(alert, HealthAlert) and alert.subject == SUBJECT:
            log.warning("a health alert about the webhook was not delivered: %s", cause)
            return
        self._outbox.send(UNDELIVERED, message.value() or b"")
        self._outbox.flush()
        KEPT.inc()
        reason = f"{name} was not delivered: {cause}. It is kept on {self.topic}"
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
