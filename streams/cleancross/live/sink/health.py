"""The sink's own health alerts. The store says which stand, so they end even across a restart."""

import logging
import time

import msgspec

from cleancross.errors import CleancrossError
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import SINK
from cleancross.live.kafka.tape import Notice
from cleancross.live.monitoring import metrics
from cleancross.live.monitoring.health_alerts import (
    LOSSES,
    SEVERITIES,
    announce,
    publish_rejects,
    raised,
    set_aside_notice,
    withdrawn,
)
from cleancross.model.changes import RejudgeRequest
from cleancross.model.findings import HealthAlert
from cleancross.model.records import Reject
from cleancross.model.times import DAY, format_time, parse_time
from cleancross.store import Store

log = logging.getLogger(__name__)

_OUTAGE_ALERT_AFTER = 10
_REVIEW_EVERY = 600
_MOST_PARTITIONS = 1_000
_STANDING = "SELECT body FROM current_health_alerts WHERE status = 'raised'"


class SinkHealth:
    def __init__(self, context: Context, store: Store, outbox: Outbox) -> None:
        self._context, self._store, self._outbox = context, store, outbox
        self.down_since: float | None = None
        self._announced = False
        self._review_at = 0.0

    def store_failed(self, trouble: CleancrossError) -> bool:
        """Returns whether it has lasted long enough for an alert."""
        if self.down_since is None:
            log.warning("%s. Alerts go on, and the sink will catch up", trouble)
            self.down_since = time.monotonic()
        elif not self._announced and time.monotonic() - self.down_since >= _OUTAGE_ALERT_AFTER:
            self._announced = True
            self._raise(Notice("store_down", "store", str(trouble)), 0)
        self._context.troubles["store"] = str(trouble)
        metrics.STORE_UP.set(0)
        return self._announced

    def store_worked(self, stored: list[HealthAlert]) -> None:
        if time.monotonic() >= self._review_at or any(a.status == "raised" for a in stored):
            self._withdraw_ended()
            self._review_at = time.monotonic() + _REVIEW_EVERY
        if self.down_since is not None:
            log.info("the store is back")
        self.down_since, self._announced = None, False
        self._context.troubles.pop("store", None)
        metrics.STORE_UP.set(1)

    def lost(self, slot: Slot, consequence: str) -> None:
        topic = self._context.cluster.kafka.topic(slot[0])
        reason = f"part of {topic}[{slot[1]}] was gone before the sink read it, so {consequence}"
        self._raise(Notice("tape_gap", f"{SINK} {slot[1]}", reason), slot[1])

    def set_aside(self, rejects: list[Reject]) -> None:
        if rejects:
            publish_rejects(self._outbox, rejects)
            self._raise(set_aside_notice(rejects, SINK), 0)

    def rejudge_failed(self, request: RejudgeRequest, fault: Exception) -> None:
        reason = (
            f"late {request.option_class} events from {format_time(request.since)} to "
            f"{format_time(request.until)} are stored, but judging them raised {fault!r:.300}"
        )
        self._raise(Notice("rejudge_failed", f"{SINK} {request.option_class}", reason), 0)

    def _raise(self, notice: Notice, partition: int) -> None:
        announce(self._outbox, raised(notice, partition, time.time_ns()))
        self._outbox.flush()

    def withdraw_orphans(self, partition: int, started_at: int) -> None:
        """A processor that started with no state cannot withdraw the alerts of the one before it.

        If their conditions last, it raises them again.
        """
        # The one before may have had more partitions.
        earlier = range(partition, _MOST_PARTITIONS, self._context.layout.partitions)
        for alert in self._standing():
            notice, at = Notice(alert.condition, alert.subject, ""), parse_time(alert.raised_at)
            if at < started_at and alert.condition in SEVERITIES.keys() - set(LOSSES):
                ids = (raised(notice, number, at).alert_id for number in earlier)
                if alert.alert_id in ids:
                    cause = "the processor that raised it is gone"
                    announce(self._outbox, withdrawn(alert, cause, time.time_ns()))

    def _withdraw_ended(self) -> None:
        now = time.time_ns()
        for alert in self._standing():
            # A processor withdraws its own after one day, unless it has lost its state.
            days = 1 if alert.subject.startswith(SINK) else 2
            if alert.condition == "store_down":
                announce(self._outbox, withdrawn(alert, "the store is back", now))
            elif alert.condition in LOSSES and now - parse_time(alert.raised_at) > days * DAY:
                announce(self._outbox, withdrawn(alert, "a day has passed", now))
        self._outbox.flush()

    def _standing(self) -> list[HealthAlert]:
        return [
            msgspec.json.decode(body, type=HealthAlert) for body in self._store.column(_STANDING)
        ]
