"""What the store already says, and what it still holds."""

import json
from collections.abc import Iterable, Sequence
from datetime import date
from typing import NamedTuple

from cleancross.errors import CleancrossError
from cleancross.model.findings import Alert, Finding, Subject
from cleancross.model.records import Reject
from cleancross.rules.rulebook import Rulebook
from cleancross.store.archive.reader import Reader, days_of, span
from cleancross.store.change_rows import alert_of, finding_of, reject_id
from cleancross.store.event_rows import TRADE, TRADE_NAME
from cleancross.store.sql import Nanos, literal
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
# As the view `current_order_passes`, but as it stood at some version.
_PASSES = """
WITH counts AS (
    SELECT * FROM order_passes FINAL
    WHERE class = %(option_class)s AND trading_day = %(day)s AND version <= %(version)s
), (SELECT max(version) FROM counts WHERE is_total) AS recounted
SELECT check, sum(count) AS passes FROM counts
WHERE version > recounted OR (version = recounted AND is_total) GROUP BY check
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


def stored_passes(store: Store, option_class: str, day: date, version: int) -> dict[str, int]:
    """By check: the orders that passed, by the counts written up to `version`."""
    rows = store.query(_PASSES, option_class=option_class, day=day, version=version)
    return {row["check"]: row["passes"] for row in rows}


def judges_of_passes(store: Store, option_class: str, since: int, until: int) -> dict[str, int]:
    """For each `judged_by` in the counts that stand on those days, the passes under it."""
    days = f"class = {literal(option_class)} AND {days_of(since, until)}"
    rows = store.query(
        f"""SELECT judged_by, sum(count) AS passes FROM (
            SELECT *, max(version * is_total) OVER (PARTITION BY trading_day) AS recounted
            FROM order_passes FINAL WHERE {days}
        ) WHERE version >= recounted AND judged_by != '' GROUP BY judged_by ORDER BY judged_by"""
    )
    return {row["judged_by"]: row["passes"] for row in rows}


def whole_days(
    store: Store, option_class: str, since: int, until: int, arrived_by: int | None
) -> list[date]:
    """The days with orders, all of which are in the span."""
    own = Reader(store, option_class, arrived_by).own
    return store.column(
        f"SELECT trading_day FROM feed_activity WHERE {own} AND {days_of(since, until)} "
        "AND type = 'order' GROUP BY trading_day "
        "HAVING min(first_ts) >= %(since)s AND max(last_ts) <= %(until)s ORDER BY trading_day",
        since=Nanos(since),
        until=Nanos(until),
    )


def unlisted_rejects(store: Store, rejects: Sequence[Reject]) -> list[Reject]:
    if not rejects:
        return []
    by_id = {reject_id(reject): reject for reject in rejects}
    listed = set(store.column("SELECT reject_id FROM rejects WHERE reject_id IN %(i)s", i=[*by_id]))
    return [reject for name, reject in by_id.items() if name not in listed]


def without_records(store: Store, option_class: str, subjects: Sequence[Subject]) -> set[str]:
    """The keys of those subjects of which the archive holds no event."""
    if not subjects:
        return set()
    held = store.query_columns(
        "SELECT DISTINCT toString(trading_day) AS day, type, venue, id FROM events "
        "WHERE class = %(c)s AND trading_day IN %(days)s AND id IN %(ids)s",
        c=option_class,
        days={date.fromisoformat(subject.trading_day) for subject in subjects},
        ids={subject.subject for subject in subjects},
    )
    names = set(zip(*held.values(), strict=True))
    return {
        s.key for s in subjects if (s.trading_day, s.subject_type, s.venue, s.subject) not in names
    }


def left_by_corrections(store: Store, where: str, but: str = "") -> list[tuple[str, date]]:
    """Each class and day with a trade of which another class holds a higher revision.

    Some revision of the trade must meet the SQL condition `where`.
    """
    rows = store.query(
        f"""WITH touched AS (SELECT {TRADE_NAME} FROM events WHERE {TRADE} AND {where})
        SELECT DISTINCT arrayJoin(classes) AS class, trading_day FROM (
            SELECT trading_day, argMax(class, revision) AS standing,
                arrayFilter(c -> c != standing, groupUniqArray(toString(class))) AS classes
            FROM events WHERE {TRADE} AND trading_day IN (SELECT trading_day FROM touched)
                AND ({TRADE_NAME}) IN touched
            GROUP BY {TRADE_NAME} HAVING max(revision) > min(revision)
        ) ORDER BY class, trading_day"""
    )
    return [(row["class"], row["trading_day"]) for row in rows if row["class"] != but]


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
    try:
        rulebook = Rulebook(json.loads(found[0])) if found else Rulebook()
    except CleancrossError:  # overrides of tables that have since changed shape
        return None
    return rulebook if rulebook.version == version else None
