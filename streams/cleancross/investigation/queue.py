"""The queue: breaches, advisory patterns, what could not be judged, and the pipeline's health."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Self

from cleancross.errors import SettingsError
from cleancross.investigation.cases import STATUSES
from cleancross.investigation.wording import parse_moment
from cleancross.model.findings import SEVERITY_RANK
from cleancross.store import Nanos, Store

Row = dict[str, Any]

PAGE = 50
UNRESOLVED = ("open", "investigating", "escalated")
STATUS_CHOICES = ("unresolved", *STATUSES, "withdrawn", "any")
TABS = {"breaches": "Breaches", "advisory": "Advisory", "undetermined": "Undetermined"}
ORDERS = {
    "severity": "indexOf(['low', 'medium', 'high'], toString(severity)) DESC, ts DESC",
    "newest": "ts DESC",
    "oldest": "ts",
}

_COLUMNS = """alert_id, trading_day, class, subject, subject_type, ts, venue, firms, severity,
    advisory, checks, reasons, queued_at, withdrawn, status, reopened, assignee"""
_CONDITIONS = {
    "from": "ts >= %(from)s",
    "to": "ts <= %(to)s",
    "class": "class = upper(%(class)s)",
    "firm": "arrayExists(firm -> lowerUTF8(firm) = lowerUTF8(%(firm)s), firms)",
    "check": "has(checks, %(check)s)",
    "severity": "severity = %(severity)s",
    "assignee": "assignee = %(assignee)s",
}


def page_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 9 and int(text) > 0):
        raise SettingsError(f"page: {text[:40]!r} is not a page number")
    return int(text)


def one_of(name: str, given: Mapping[str, str], *choices: str) -> str:
    """The first choice is the default."""
    value = given.get(name) or choices[0]
    if value not in choices:
        raise SettingsError(f"{name}: {value[:40]!r} is not {' or '.join(filter(None, choices))}")
    return value


@dataclass(frozen=True)
class Filters:
    tab: str
    status: str
    order: str
    page: int
    values: dict[str, object]  # by the names of `_CONDITIONS`

    @classmethod
    def parse(cls, given: Mapping[str, str]) -> Self:
        one_of("severity", given, "", *SEVERITY_RANK)
        texts = {name: given[name].strip() for name in _CONDITIONS if given.get(name, "").strip()}
        values: dict[str, object] = dict(texts)
        for name in texts.keys() & {"from", "to"}:
            try:
                values[name] = Nanos(parse_moment(texts[name], end=name == "to"))
            except ValueError as error:
                raise SettingsError(f"{name}: {error}") from None
        return cls(
            one_of("tab", given, *TABS),
            one_of("status", given, *STATUS_CHOICES),
            one_of("order", given, *ORDERS),
            page_number(given.get("page") or "1"),
            values,
        )

    @property
    def statuses(self) -> tuple[str, ...]:
        groups = {"unresolved": UNRESOLVED, "any": (*STATUSES, "withdrawn")}
        return groups.get(self.status, (self.status,))

    def source(self, *, undetermined: bool) -> str:
        """The view and the conditions, other than the tab's and the status."""
        # What was not judged has no severity, and must not be hidden by asking for one.
        names = [name for name in self.values if not (undetermined and name == "severity")]
        view = "undetermined_queue" if undetermined else "alert_queue"
        return f"{view} WHERE {' AND '.join(['true', *(_CONDITIONS[name] for name in names)])}"


@dataclass(frozen=True)
class Queue:
    filters: Filters
    rows: list[Row]
    groups: list[Row]  # counts by tab, status and severity

    def count(self, tab: str, statuses: tuple[str, ...] = (), severity: str = "") -> int:
        return sum(
            group["count"]
            for group in self.groups
            if group["tab"] == tab
            and group["status"] in (statuses or self.filters.statuses)
            and severity in ("", group["severity"])
        )

    @property
    def oldest_open(self) -> int | None:
        waiting = (g for g in self.groups if (g["tab"], g["status"]) == ("breaches", "open"))
        return min((group["queued_at"] for group in waiting), default=None)


def load_queue(store: Store, filters: Filters) -> Queue:
    with ThreadPoolExecutor(1) as meanwhile:
        groups = meanwhile.submit(_groups, store, filters)
        return Queue(filters, rows_of(store, filters, PAGE), groups.result())


def _groups(store: Store, filters: Filters) -> list[Row]:
    counted = (
        "status, toString(severity) AS severity, count() AS count, min(queued_at) AS queued_at"
    )
    return store.query(
        f"""SELECT if(advisory, 'advisory', 'breaches') AS tab, {counted}
        FROM {filters.source(undetermined=False)} GROUP BY ALL
        UNION ALL
        SELECT 'undetermined' AS tab, {counted}
        FROM {filters.source(undetermined=True)} GROUP BY ALL""",
        **filters.values,
    )


def rows_of(store: Store, filters: Filters, limit: int) -> list[Row]:
    return store.query(
        f"""SELECT {_COLUMNS} FROM {filters.source(undetermined=filters.tab == "undetermined")}
        AND advisory = %(advisory)s AND status IN %(statuses)s
        ORDER BY {ORDERS[filters.order]}, alert_id LIMIT %(limit)s OFFSET %(skipped)s""",
        **filters.values,
        advisory=filters.tab == "advisory",
        statuses=list(filters.statuses),
        limit=limit,
        skipped=(filters.page - 1) * limit,
    )


def earlier_alerts(store: Store, firms: tuple[str, ...], before: int, limit: int) -> list[Row]:
    """Cases are looked up for the few that are shown, which is quicker than `alert_queue`."""
    rows = store.query(
        """SELECT alert_id, subject, ts, firms, checks, severity, advisory, count() OVER () AS total
        FROM current_alerts
        WHERE hasAny(firms, %(firms)s) AND ts < %(before)s AND status != 'withdrawn'
        ORDER BY ts DESC, alert_id LIMIT %(limit)s""",
        firms=list(firms),
        before=Nanos(before),
        limit=limit,
    )
    cases = store.query(
        "SELECT alert_id, status FROM current_cases WHERE alert_id IN %(keys)s",
        keys=[row["alert_id"] for row in rows],
    )
    statuses = {case["alert_id"]: case["status"] for case in cases}
    return [row | {"status": statuses.get(row["alert_id"], "open")} for row in rows]


def health_alerts(store: Store, *, raised_only: bool) -> list[Row]:
    """Those that stand, then the latest that have ended."""
    return store.query(
        """SELECT status, subject, condition, severity, reason, raised_at, updated_at
        FROM current_health_alerts WHERE status = 'raised' OR NOT %(raised_only)s
        ORDER BY status = 'raised' DESC, updated_at DESC LIMIT 200""",
        raised_only=raised_only,
    )


def classes(store: Store) -> list[str]:
    return store.query_columns("SELECT DISTINCT class FROM findings ORDER BY class").get(
        "class", []
    )
