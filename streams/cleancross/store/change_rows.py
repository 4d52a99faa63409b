"""Findings, alerts, rejects and counts to rows, and back.

`body` holds the whole value as JSON; the other columns are for searching.
"""

import json
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from hashlib import blake2b

import msgspec

from cleancross.model.changes import Changes
from cleancross.model.findings import Alert, Finding, HealthAlert, PassCount, Subject
from cleancross.model.policy import Policy
from cleancross.model.records import Reject
from cleancross.model.times import parse_time
from cleancross.store.event_rows import Row, place_columns
from cleancross.store.sql import raw_bytes

finding_of = msgspec.json.Decoder(Finding).decode
alert_of = msgspec.json.Decoder(Alert).decode


def judged_by(policy: Policy, rulebook_version: str) -> str:
    """As the columns of that name hold it."""
    return json.dumps({"policy": policy.recorded, "rulebook": rulebook_version})


def count_rows(
    steps: Sequence[tuple[Changes, int, str]], judged_by: str, now: int
) -> dict[str, list[Row]]:
    """The passes and tallies of changes, each with its version and origin; by table."""
    tables: dict[str, list[Row]] = {"order_passes": [], "tallies": []}
    for changes, version, origin in steps:
        stamp = {"origin": origin, "version": version, "stored_at": now}
        tables["order_passes"] += _pass_rows(changes.passes, version, origin, judged_by, False)
        tables["tallies"] += [
            {"source": raw_bytes(source), **msgspec.structs.asdict(tally), **stamp}
            for source, tally in changes.tallies.items()
        ]
    return tables


def total_rows(
    option_class: str, day: date, totals: Iterable[PassCount], version: int, judged_by: str
) -> list[Row]:
    # The row without a check marks the recount even when no order passes any more.
    marker = PassCount(day.isoformat(), option_class, "", 0)
    return _pass_rows([marker, *totals], version, "recount", judged_by, True)


def _pass_rows(
    passes: Iterable[PassCount], version: int, origin: str, judged_by: str, is_total: bool
) -> list[Row]:
    sums: Counter[tuple[str, str, str]] = Counter()
    for count in passes:
        sums[count.trading_day, count.option_class, count.check] += count.count
    shared = {"origin": origin, "version": version, "is_total": is_total, "judged_by": judged_by}
    return [
        {"trading_day": date.fromisoformat(day), "class": name, "check": check, "count": n} | shared
        for (day, name, check), n in sums.items()
    ]


def _fields(value: msgspec.Struct, *names: str) -> Row:
    return {name: getattr(value, name) for name in names} | {"body": msgspec.json.encode(value)}


def _subject_columns(subject: Subject) -> Row:
    return {
        "trading_day": date.fromisoformat(subject.trading_day),
        "class": subject.option_class,
        "subject": subject.subject,
        "subject_type": subject.subject_type,
        "ts": parse_time(subject.ts),
        "venue": subject.venue,
        "firms": subject.firms,
        "series": subject.series,
    }


def finding_row(finding: Finding) -> Row:
    return {
        **_subject_columns(finding),
        **_fields(
            finding,
            *("key", "check", "outcome", "rule", "reason"),
            *("advisory", "marginal", "rulebook", "withdrawn"),
        ),
        "severity": finding.severity or "",
        "decision": finding.answer.decision if finding.answer else "",
    }


def _revision_columns(alert: Alert | HealthAlert, *names: str) -> Row:
    return {
        **_fields(alert, "alert_id", "revision", "status", "severity", *names),
        "raised_at": parse_time(alert.raised_at),
        "updated_at": parse_time(alert.updated_at),
    }


def alert_row(alert: Alert) -> Row:
    return {
        **_subject_columns(alert),
        **_revision_columns(alert, "cause", "advisory", "checks"),
        "reasons": [finding.reason for finding in alert.findings],
    }


def health_row(alert: HealthAlert) -> Row:
    return _revision_columns(alert, "subject", "condition", "reason")


def reject_id(reject: Reject) -> str:
    return blake2b(raw_bytes(f"{reject.place}\n") + reject.raw, digest_size=10).hexdigest()


def reject_row(reject: Reject, now: int) -> Row:
    return {
        "reject_id": reject_id(reject),
        **place_columns(reject.place),
        "reason": raw_bytes(reject.reason),
        "raw": reject.raw,
        "stored_at": now,
    }


def stand_in(finding: Finding, reason: str) -> Finding:
    """For a finding that cannot be stored, so that its check does not look passed or absent."""
    blank: Row = {"firms": (), "series": (), "evidence": {}, "severity": None, "answer": None}
    return msgspec.structs.replace(finding, outcome="undetermined", reason=reason, **blank)
