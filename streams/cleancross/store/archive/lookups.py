"""What the store already says, and what it still holds."""

import json
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

from cleancross.model.findings import Alert, Finding
from cleancross.rules.rulebook import Rulebook
from cleancross.store.archive.reader import Reader, days_of, span
from cleancross.store.change_rows import alert_of, finding_of
from cleancross.store.sql import literal
from cleancross.store.store import Store

_HAS_EXPIRED_QUOTES = """
SELECT 1 FROM feed_activity FINAL
WHERE trading_day = %(day)s AND type IN ('nbbo', 'book')
    AND stored_at <= (SELECT max(expired_at) FROM quote_expiries WHERE trading_day = %(day)s)
LIMIT 1
"""
# Arrival numbers follow the clock.
_CHANGED_SINCE_EXPIRY = """
SELECT DISTINCT type, venue, id FROM current_events
WHERE class = %(option_class)s AND trading_day = %(day)s AND type IN ('cross', 'order')
    AND arrival > (SELECT toUnixTimestamp64Nano(max(expired_at)) FROM quote_expiries
                   WHERE trading_day = %(day)s)
"""


class StoredSubject(NamedTuple):
    findings: tuple[Finding, ...]  # by check; none if all were withdrawn
    alert: Alert | None  # its latest revision, which may be a withdrawal


def stored_subjects(
    store: Store, option_class: str, since: int, until: int, *, keys: Iterable[str] = ()
) -> dict[str, StoredSubject]:
    """By key: the subjects that have a current finding or any alert in that span.

    A correction can move a subject within its day, so `keys` names more to look for on those days.
    """
    moment = span(since, until)
    days = f"class = {literal(option_class)} AND {days_of(since, until)}"
    named = literal(set(keys))
    rows = store.query_columns(
        f"SELECT body FROM current_findings WHERE {days} AND key IN (SELECT key FROM "
        f"current_findings WHERE {days} AND ({moment} OR key IN {named})) ORDER BY key, check"
    )
    findings: dict[str, list[Finding]] = {}
    for finding in map(finding_of, rows.get("body", ())):
        findings.setdefault(finding.key, []).append(finding)
    rows = store.query_columns(
        f"SELECT body FROM (SELECT * FROM alerts FINAL WHERE {days} "
        "ORDER BY revision DESC LIMIT 1 BY alert_id) "
        f"WHERE {moment} OR alert_id IN {named} OR alert_id IN "
        f"(SELECT key FROM current_findings WHERE {days} AND {moment})"
    )
    alerts = {alert.key: alert for alert in map(alert_of, rows.get("body", ()))}
    return {
        key: StoredSubject(tuple(findings.get(key, ())), alerts.get(key))
        for key in sorted(findings.keys() | alerts.keys())
    }


def order_events(store: Store, option_class: str, orders: Iterable[tuple[str, str]]) -> list[bytes]:
    """The JSON of every event under each venue and id, on any day, in time order."""
    names = [(venue, name) for venue, name in orders]
    if not names:
        return []
    stamped = Reader(store, option_class).records(
        "type = 'order' AND id IN %(ids)s AND (venue, id) IN %(names)s",
        ids={name for _, name in names},
        names=names,
    )
    return [record.body for _, record in stamped]


def holds_quotes(store: Store, day: date) -> bool:
    """False once the retention setting has dropped any of that day's quotes."""
    return not store.query(_HAS_EXPIRED_QUOTES, day=day)


def changed_since_expiry(store: Store, option_class: str, day: date) -> set[tuple[str, str, str]]:
    """The type, venue and id of each subject with an event that came after the quotes went."""
    rows = store.query(_CHANGED_SINCE_EXPIRY, option_class=option_class, day=day)
    return {(row["type"], row["venue"], row["id"]) for row in rows}


def rulebook_of(store: Store, version: str) -> Rulebook | None:
    """The rulebook that a finding names. None if its built-in tables are not this release's."""
    found = store.column("SELECT overrides FROM rulebooks WHERE version = %(v)s LIMIT 1", v=version)
    rulebook = Rulebook(json.loads(found[0])) if found else Rulebook()
    return rulebook if rulebook.version == version else None
