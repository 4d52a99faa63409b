"""Health alerts and dead letters, whichever role raises them."""

import logging
import time
from hashlib import blake2b

import msgspec
from msgspec.structs import replace

from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.tape import Notice, Result, encode
from cleancross.live.kafka.topics import ALERTS, DEAD_LETTERS, RESULTS
from cleancross.model.changes import Changes
from cleancross.model.findings import HealthAlert, Severity
from cleancross.model.records import Reject
from cleancross.model.times import format_time

log = logging.getLogger("cleancross.health")

# Every condition. The severity is high where events may have gone unjudged or unseen.
SEVERITIES: dict[str, Severity] = {
    "feed_silent": "high",
    "feed_behind": "medium",
    "input_lost": "high",
    "tape_gap": "high",
    "state_lost": "high",
    "record_set_aside": "high",
    "rejudge_failed": "high",
    "undetermined": "medium",
    "reject_flood": "high",
    "time_ahead": "medium",
    "wrong_partition": "medium",
    "wrong_key": "low",
    "unequal_partitions": "medium",
    "read_error": "high",
    "registry_unavailable": "high",
    "foreign_message": "medium",
    "store_down": "medium",
    "archive_wait": "medium",
    "no_archive": "medium",
    "alert_undelivered": "high",
    "webhook_unavailable": "high",
}
# Only a person can tell that these have been made good, so they stand for a day.
LOSSES = ("input_lost", "tape_gap", "state_lost", "record_set_aside", "rejudge_failed")
_REASON_BYTES = 2_000


def raised(notice: Notice, partition: int, at: int) -> HealthAlert:
    """Each spell of a condition is an alert of its own, and a replay gives it the same id."""
    identity = msgspec.json.encode([notice.condition, notice.subject, partition, at])
    return HealthAlert(
        alert_id=blake2b(identity, digest_size=10).hexdigest(),
        revision=1,
        status="raised",
        subject=notice.subject,
        condition=notice.condition,
        severity=SEVERITIES[notice.condition],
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


def set_aside_notice(rejects: list[Reject], subject: str) -> Notice:
    reason = (
        f"{len(rejects):,} valid record(s) could not be handled, the first at {rejects[0].place}: "
        f"{rejects[0].reason}. `cleancross rejects` lists them, and can send them again"
    )
    return Notice("record_set_aside", subject, reason)


def publish_rejects(outbox: Outbox, rejects: list[Reject]) -> None:
    for reject in rejects:
        place, reason = reject.place, reject.reason.encode()[:_REASON_BYTES].decode(errors="ignore")
        numbers = {"partition": place.partition, "offset": place.position, "row": place.row}
        headers = {"reason": reason, "source": place.source}
        headers |= {name: str(number) for name, number in numbers.items() if number is not None}
        room = outbox.room(DEAD_LETTERS) - _REASON_BYTES - 2 * len(place.source.encode())
        if len(reject.raw) > room:
            headers["truncated_from"] = str(len(reject.raw))
        outbox.send(DEAD_LETTERS, reject.raw[:room], key=place.source, headers=headers)
    if rejects:
        first = rejects[0]
        log.warning("rejected %d record(s), first %s: %s", len(rejects), first.place, first.reason)
