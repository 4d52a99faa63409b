"""What a frame changed, sent to the topics that users read and to the sink."""

import time

import msgspec
from msgspec.structs import replace

from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.tape import Result, encode
from cleancross.live.kafka.topics import ALERTS, FINDINGS, RESULTS
from cleancross.live.monitoring import metrics
from cleancross.live.monitoring.health_alerts import publish_health, publish_rejects
from cleancross.model.changes import Changes
from cleancross.model.findings import Alert, Finding
from cleancross.model.times import SECOND, parse_time

_to_json = msgspec.json.Encoder().encode
_TOO_LARGE = {"omitted": "too large for this topic; the store has it"}
_TEXT_KEPT, _ITEMS_KEPT = 1_000, 20


def send_result(outbox: Outbox, partition: int, result: Result) -> None:
    changes = result.changes
    for alert in changes.alerts:
        outbox.send(ALERTS, _json_within(outbox.room(ALERTS), alert), key=alert.option_class)
    for health in changes.health:
        publish_health(outbox, health)
    # A worker that wakes after it was replaced may repeat an old finding after a newer one.
    room, version = outbox.room(FINDINGS), {"version": str(result.at)}
    for finding in changes.findings:
        outbox.send(
            FINDINGS, _json_within(room, finding), key=finding.option_class, headers=version
        )
    publish_rejects(outbox, changes.rejects)
    # The store tells a check's findings apart by frame, so only a frame's last may reach it.
    last = {(finding.key, finding.check): finding for finding in changes.findings}
    stored = replace(result, changes=replace(changes, findings=list(last.values())))
    outbox.send(RESULTS, encode(stored), partition=partition)
    _count(changes)


def _json_within(room: int, said: Alert | Finding) -> bytes:
    if len(whole := _to_json(said)) <= room:
        return whole
    if isinstance(said, Finding):
        return _to_json(_abridged(said))
    findings = tuple(map(_abridged, said.findings))
    firms, series = said.firms[:_ITEMS_KEPT], said.series[:_ITEMS_KEPT]
    cause = said.cause[:_TEXT_KEPT]
    return _to_json(replace(said, findings=findings, cause=cause, firms=firms, series=series))


def _abridged(finding: Finding) -> Finding:
    firms, series = finding.firms[:_ITEMS_KEPT], finding.series[:_ITEMS_KEPT]
    reason = finding.reason[:_TEXT_KEPT]
    return replace(
        finding, evidence=_TOO_LARGE, policy={}, reason=reason, firms=firms, series=series
    )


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
