"""Alerts from Kafka to a webhook: at least once, and in order within a partition.

An offset is committed only once its alert was delivered, filtered out or kept for later. An alert
that must wait pauses its own partition, while the consumer goes on polling to stay in its group.
"""

import logging
import threading
import time
from contextlib import closing, suppress
from dataclasses import dataclass

import msgspec
from confluent_kafka import Consumer, KafkaException, Message, TopicPartition
from prometheus_client import Counter

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.producer import Outbox, Stopped
from cleancross.live.kafka.topics import (
    ALERTS,
    LARGEST_LIMIT,
    RESULTS,
    UNDELIVERED,
    existing_topics,
)
from cleancross.live.notifier.alert_filter import REMEMBERED, AlertFilter
from cleancross.live.notifier.failures import Outage, Undelivered, outage_report
from cleancross.live.notifier.webhook import Attempt, Webhook, WebhookSettings
from cleancross.live.notifier.webhook_messages import AnyAlert, read_alert
from cleancross.live.settings import LiveSettings

log = logging.getLogger(__name__)

ATTEMPTS = Counter("cleancross_webhook_attempts", "Posts to the webhook", ["outcome"])

_POLL_SECONDS = 0.1
_LONGEST_RETRY_AFTER = 3600

Partition = tuple[str, int]


@dataclass
class _Delivery:
    message: Message
    alert: AnyAlert | None  # None if the message is not an alert
    due: float = 0
    tries: int = 0
    failures: int = 0


class Notifier:
    def __init__(
        self, kafka: KafkaSettings, webhook: WebhookSettings, live: LiveSettings | None = None
    ) -> None:
        self._kafka, self._settings, self._live = kafka, webhook, live or LiveSettings()
        self._webhook = Webhook(webhook)
        self._filter = AlertFilter(webhook)
        self._waiting: dict[Partition, _Delivery] = {}
        self._handled_below: dict[Partition, int] = {}
        self._quiet_until = 0.0
        self._started = time.time()

    def run(self, stop: threading.Event) -> None:
        cluster = Cluster(self._kafka)
        limits = existing_topics(cluster, (ALERTS, RESULTS, UNDELIVERED)).limits
        outbox = Outbox(self._kafka, lambda _: stop.is_set(), {UNDELIVERED: LARGEST_LIMIT} | limits)
        self._undelivered, self._outage = Undelivered(cluster, outbox, self._live), Outage(outbox)
        session_ms = int(self._kafka.session_timeout_seconds * 1000)
        config = self._kafka.client(
            group_id=self._kafka.group("notifier"),
            auto_offset_reset="earliest",
            enable_auto_offset_store=False,
            auto_commit_interval_ms=100,
            partition_assignment_strategy="range",
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=session_ms // 10,
            fetch_wait_max_ms=100,
        )
        with closing(Consumer(config)) as self._consumer, suppress(Stopped):
            topics = [self._kafka.topic(ALERTS), self._undelivered.topic]
            self._consumer.subscribe(topics, on_assign=self._assigned, on_revoke=self._revoked)
            while not stop.is_set():
                self._step()

    def _step(self) -> None:
        message = self._consumer.poll(_POLL_SECONDS)
        if message is not None and (error := message.error()):
            log.warning("notifier: %s", error.str())
        elif message is not None:
            self._receive(message)
        elif self._waiting:
            place, delivery = min(self._waiting.items(), key=lambda item: item[1].due)
            if self._settle(delivery):
                del self._waiting[place]
                self._consumer.resume([TopicPartition(*place)])

    def _assigned(self, consumer: Consumer, partitions: list[TopicPartition]) -> None:
        """Start a little back, to learn which alerts the webhook has heard of already."""
        patience = self._kafka.timeout_seconds
        try:
            partitions = consumer.committed(partitions, timeout=patience)
            for each in partitions:
                if each.topic == self._undelivered.topic or each.offset < 0:
                    continue
                oldest, _ = consumer.get_watermark_offsets(each, timeout=patience)
                if oldest > each.offset:
                    lost = f"{each.topic}[{each.partition}] offsets {each.offset} to {oldest - 1}"
                    log.error("%s expired before the notifier read them; see the store", lost)
                self._handled_below[each.topic, each.partition] = each.offset
                each.offset = max(oldest, each.offset - REMEMBERED // len(partitions))
        except KafkaException as error:
            log.warning("notifier: cannot look back at earlier alerts: %s", error)
        consumer.assign(partitions)

    def _revoked(self, consumer: Consumer, _: list[TopicPartition]) -> None:
        consumer.resume([TopicPartition(*place) for place in self._waiting])
        self._waiting.clear()
        self._handled_below.clear()
        self._outage.forget()

    def _receive(self, message: Message) -> None:
        place = (message.topic() or "", message.partition() or 0)
        try:
            delivery = _Delivery(message, read_alert(message.value() or b""))
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            delivery = _Delivery(message, None)
        if (message.offset() or 0) < self._handled_below.get(place, 0):
            if delivery.alert:
                self._filter.note_handled(delivery.alert)
            return
        kept_at = message.timestamp()[1] / 1000
        # What was kept before this start is due at once, since the settings may have changed.
        if message.topic() == self._undelivered.topic and kept_at >= self._started:
            delivery.due = (
                time.monotonic() + self._settings.resend_seconds - (time.time() - kept_at)
            )
        if not self._settle(delivery):
            self._waiting[place] = delivery
            self._consumer.pause([TopicPartition(*place)])

    def _settle(self, delivery: _Delivery) -> bool:
        """Whether the delivery is done with. If not, it is offered again."""
        if time.monotonic() < max(delivery.due, self._quiet_until):
            return False
        message, alert = delivery.message, delivery.alert
        resent = message.topic() == self._undelivered.topic
        report = outage_report(alert)
        if report and self._outage.since and not self._filter.wants(report):
            # We post no health alerts, so another alert must show that the outage has ended.
            delivery.due = time.monotonic() + self._settings.first_retry_seconds
            return False
        if alert is None:
            if not resent:
                self._undelivered.keep(message, None, "it is not an alert")
        elif (resent or self._filter.wants(alert)) and not self._deliver(delivery, alert, resent):
            return False
        if report:
            self._outage.withdraw(report)
        if alert and not resent:
            self._filter.note_handled(alert)
        self._consumer.store_offsets(message)
        return True

    def _deliver(self, delivery: _Delivery, alert: AnyAlert, resent: bool) -> bool:
        attempt = self._webhook.post(alert)
        ATTEMPTS.labels(attempt.outcome).inc()
        delivery.tries += 1
        delivery.failures += attempt.outcome == "failed"
        if attempt.outcome != "unavailable":
            self._outage.forget()
        if attempt.outcome == "delivered":
            if resent:
                self._undelivered.report_delivered(alert)
        elif attempt.outcome == "refused" or delivery.failures >= self._settings.attempts:
            self._undelivered.keep(delivery.message, alert, f"the webhook answered {attempt.cause}")
        else:
            self._postpone(delivery, attempt)
            return False
        return True

    def _postpone(self, delivery: _Delivery, attempt: Attempt) -> None:
        settings = self._settings
        backoff = settings.first_retry_seconds * 2 ** min(delivery.tries - 1, 30)
        asked = min(attempt.retry_after, _LONGEST_RETRY_AFTER)
        wait = max(min(backoff, settings.longest_retry_seconds), asked)
        delivery.due = time.monotonic() + wait
        lasting = delivery.tries >= settings.attempts
        if attempt.outcome == "unavailable":
            self._quiet_until = delivery.due
            self._outage.note_unavailable(attempt.cause, report=lasting)
        level = logging.ERROR if lasting else logging.WARNING
        text = "alerts wait for the webhook (%s); try %d is in %g s"
        log.log(level, text, attempt.cause, delivery.tries + 1, wait)
