"""What a frame changed, sent to the topics that users read and to the sink."""

import logging
import time
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.tape import Frame, Result, encode
from cleancross.live.kafka.topics import ALERTS, DEAD_LETTERS, FINDINGS, RESULTS
from cleancross.live.monitoring import metrics
from cleancross.live.monitoring.health_alerts import publish_health
from cleancross.model.changes import Changes
from cleancross.model.records import Reject
from cleancross.model.times import SECOND, parse_time

log = logging.getLogger(__name__)

_RESULT_BYTES = 4 * 2**20
_NOTHING = Changes()
_to_json = msgspec.json.Encoder().encode


def send_changes(outbox: Outbox, partition: int, frame: Frame, changes: Changes) -> None:
    if changes == _NOTHING:
        return
    for alert in changes.alerts:
        outbox.send(ALERTS, _to_json(alert), key=alert.option_class)
    for health in changes.health:
        publish_health(outbox, health)
    for finding in changes.findings:
        outbox.send(FINDINGS, _to_json(finding), key=finding.option_class)
    for reject in changes.rejects:
        outbox.send(DEAD_LETTERS, reject.raw, key=reject.place.source, headers=_headers(reject))
    if changes.rejects:
        count, first = len(changes.rejects), changes.rejects[0]
        log.warning("rejected %d record(s), first %s: %s", count, first.place, first.reason)
    # The store tells a check's findings apart by frame, so only a frame's last may reach it.
    last = {(finding.key, finding.check): finding for finding in changes.findings}
    for message in _results(frame, replace(changes, findings=list(last.values()))):
        outbox.send(RESULTS, message, partition=partition)
    _count(changes)


def _headers(reject: Reject) -> dict[str, str]:
    place = reject.place
    numbers = {"partition": place.partition, "offset": place.position, "row": place.row}
    known = {name: str(number) for name, number in numbers.items() if number is not None}
    return {"reason": reject.reason, "source": place.source, **known}


def _results(frame: Frame, changes: Changes) -> Iterator[bytes]:
    """Halved until each part fits. Counts and rejudge requests go last."""
    message = encode(Result(frame.offset, frame.at, changes, frame.at + sum(frame.read.values())))
    lists = {name: getattr(changes, name) for name in ("findings", "alerts", "rejects")}
    if len(message) <= _RESULT_BYTES or all(len(items) <= 1 for items in lists.values()):
        yield message
        return
    heads = {name: items[: len(items) // 2] for name, items in lists.items()}
    tails = {name: items[len(items) // 2 :] for name, items in lists.items()}
    yield from _results(frame, Changes(**heads))
    yield from _results(frame, replace(changes, **tails))


def _count(changes: Changes) -> None:
    for source, tally in changes.tallies.items():
        for fate, count in msgspec.structs.asdict(tally).items():
            if count > 0:
                metrics.RECORDS.labels(source, fate).inc(count)
    for finding in changes.findings:
        if not finding.withdrawn:
            metrics.FINDINGS.labels(finding.check, finding.outcome).inc()
    for alert in changes.alerts:
        metrics.ALERTS.labels(alert.status, alert.severity).inc()
        if alert.revision == 1:
            metrics.ALERT_LATENCY.observe((time.time_ns() - parse_time(alert.ts)) / SECOND)
