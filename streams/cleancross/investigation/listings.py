"""Findings and health alerts a page at a time, for other systems to read.

Each list is ordered by what never changes, and a page starts after the last row of the one before.
So rows that arrive meanwhile cannot make another row be skipped or repeated.
"""

from datetime import date

import msgspec

from cleancross.investigation.masking import Mask
from cleancross.investigation.queue import health_reason
from cleancross.investigation.users import User
from cleancross.model.findings import Finding, HealthAlert
from cleancross.store import Store
from cleancross.store.change_rows import finding_of
from cleancross.store.finding_queries import FindingFilter


def findings_after(
    store: Store, user: User, wanted: FindingFilter, after: tuple[date, str, str], limit: int
) -> list[Finding]:
    """By trading day, key and check."""
    conditions = " AND ".join([user.sees_sql, *wanted.shared_sql, *wanted.own_sql])
    # The bodies are large, so they are read only for the rows of the page.
    page = store.query(
        f"""SELECT trading_day, class, key, check FROM current_findings
        WHERE {conditions} AND trading_day >= %(day)s AND (trading_day, key, check) > %(after)s
        ORDER BY trading_day, key, check LIMIT %(limit)s""",
        day=after[0],
        after=after,
        limit=limit,
    )
    if not page:
        return []
    bodies = store.column(
        """SELECT body FROM findings FINAL
        WHERE trading_day IN %(days)s AND class IN %(classes)s AND (key, check) IN %(rows)s
        ORDER BY trading_day, key, check""",
        days={row["trading_day"] for row in page},
        classes={row["class"] for row in page},
        rows=[(row["key"], row["check"]) for row in page],
    )
    findings = list(map(finding_of, bodies))
    return list(map(Mask(store, user, findings).finding, findings))


def health_after(
    store: Store, user: User, statuses: list[str], after: bytes, limit: int
) -> list[HealthAlert]:
    """By id."""
    bodies = store.column(
        """SELECT body FROM current_health_alerts
        WHERE status IN %(statuses)s AND alert_id > %(after)s ORDER BY alert_id LIMIT %(limit)s""",
        statuses=statuses,
        after=after,
        limit=limit,
    )
    return [
        msgspec.structs.replace(alert, reason=health_reason(user, alert.condition, alert.reason))
        for alert in (msgspec.json.decode(body, type=HealthAlert) for body in bodies)
    ]
