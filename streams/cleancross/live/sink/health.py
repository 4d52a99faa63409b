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
    announce,
    publish_rejects,
    raised,
    set_aside_notice,
    withdrawn,
)
from cleancross.model.changes import RejudgeRequest
from cleancross.model.findings import HealthAlert
from cleancross.model.records import Reject
from cleancross.model.times import DAY, format_time
from cleancross.store import Nanos, Store

log = logging.getLogger(__name__)

_OUTAGE_ALERT_AFTER = 10
_REVIEW_EVERY = 600
_ENDED = """
SELECT body FROM current_health_alerts WHERE status = 'raised' AND (condition = 'store_down'
    OR condition IN %(losses)s AND startsWith(subject, %(role)s) AND raised_at < %(before)s)
"""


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

    def _withdraw_ended(self) -> None:
        now = time.time_ns()
        for row in self._store.query(_ENDED, losses=LOSSES, role=SINK, before=Nanos(now - DAY)):
            alert = msgspec.json.decode(row["body"], type=HealthAlert)
            cause = "the store is back" if alert.condition == "store_down" else "a day has passed"
            announce(self._outbox, withdrawn(alert, cause, now))
        self._outbox.flush()
