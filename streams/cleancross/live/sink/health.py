"""The sink's own health alerts. The store says which stand, so they end even across a restart."""

import logging
import time

import msgspec

from cleancross.errors import StoreUnavailable
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import SINK
from cleancross.live.kafka.tape import Notice
from cleancross.live.kafka.topics import TAPE
from cleancross.live.monitoring import metrics
from cleancross.live.monitoring.health_alerts import announce, raised, withdrawn
from cleancross.model.findings import HealthAlert
from cleancross.model.times import DAY
from cleancross.store import Nanos, Store

log = logging.getLogger(__name__)

_OUTAGE_ALERT_AFTER = 10
_REVIEW_EVERY = 600
_ENDED = """
SELECT body FROM current_health_alerts WHERE status = 'raised' AND (condition = 'store_down'
    OR condition = 'tape_gap' AND startsWith(subject, %(role)s) AND raised_at < %(before)s)
"""


class SinkHealth:
    def __init__(self, context: Context, store: Store, outbox: Outbox) -> None:
        self._context, self._store, self._outbox = context, store, outbox
        self.down_since: float | None = None
        self._announced = False
        self._review_at = 0.0

    def store_failed(self, trouble: StoreUnavailable) -> None:
        if self.down_since is None:
            log.warning("%s. Alerts go on, and the sink will catch up", trouble)
            self.down_since = time.monotonic()
        elif not self._announced and time.monotonic() - self.down_since >= _OUTAGE_ALERT_AFTER:
            self._announced = True
            self._raise(Notice("store_down", "store", str(trouble)), 0)
        self._context.troubles["store"] = str(trouble)
        metrics.STORE_UP.set(0)

    def store_worked(self, stored: list[HealthAlert]) -> None:
        if time.monotonic() >= self._review_at or any(a.status == "raised" for a in stored):
            self._withdraw_ended()
            self._review_at = time.monotonic() + _REVIEW_EVERY
        if self.down_since is not None:
            log.info("the store is back")
        self.down_since, self._announced = None, False
        self._context.troubles.pop("store", None)
        metrics.STORE_UP.set(1)

    def lost(self, slot: Slot, first_lost: int, last_lost: int) -> None:
        remedy = "publish them again" if slot[0] == TAPE else "`check` them into another store"
        reason = (
            f"offsets {first_lost} to {last_lost} of {self._context.cluster.kafka.topic(slot[0])}"
            f"[{slot[1]}] were gone before the sink stored them; "
            f"for the events of that time, {remedy}"
        )
        self._raise(Notice("tape_gap", f"{SINK} {slot[1]}", reason), slot[1])

    def _raise(self, notice: Notice, partition: int) -> None:
        announce(self._outbox, raised(notice, partition, time.time_ns()))
        self._outbox.flush()

    def _withdraw_ended(self) -> None:
        now = time.time_ns()
        for row in self._store.query(_ENDED, role=SINK, before=Nanos(now - DAY)):
            alert = msgspec.json.decode(row["body"], type=HealthAlert)
            cause = "the store is back" if alert.condition == "store_down" else "a day has passed"
            announce(self._outbox, withdrawn(alert, cause, now))
        self._outbox.flush()
