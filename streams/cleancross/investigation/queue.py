"""The queue: breaches, advisory patterns, what could not be judged, and the pipeline's health."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from cleancross.errors import SettingsError
from cleancross.investigation import precedents
from cleancross.investigation.cases import STATUSES, CaseSettings
from cleancross.investigation.masking import Mask
from cleancross.investigation.users import User, names_any
from cleancross.investigation.wording import parse_day, parse_moment
from cleancross.model.findings import SEVERITY_RANK, Finding
from cleancross.model.series import class_of_root
from cleancross.store import Nanos, Store
from cleancross.store.change_rows import alert_of, finding_of

Row = dict[str, Any]

PAGE = 50
UNRESOLVED = ("open", "investigating", "escalated", "pending")
STATUS_CHOICES = ("unresolved", *STATUSES, "withdrawn", "any")
TABS = {"breaches": "Breaches", "advisory": "Advisory", "undetermined": "Undetermined"}
QUEUES = (*TABS, "all")  # `all` is every alert: breaches and advisory

_GRAVITY = "indexOf(['low', 'medium', 'high'], toString(severity))"
ORDERS = {
    "severity": f"{_GRAVITY} DESC, ts DESC",
    "newest": "ts DESC",
    "oldest": "ts",
    # An alert without a precedent goes between those that mostly were breaches and the rest.
    "likelihood": "if(like_breaches + like_false = 0, 0.5, like_breaches / (like_breaches"
    f" + like_false)) DESC, like_breaches DESC, like_false, {_GRAVITY} DESC, ts DESC",
}

NO_FIRM = "(not named)"
_FIRMS = f"if(empty(firms), ['{NO_FIRM}'], {precedents.FIRMS})"
# The groups that a row belongs to. Each grouping is also a filter of the same name.
GROUPINGS = {"firm": _FIRMS, "check": "checks", "cause": precedents.CAUSES}

_COLUMNS = """alert_id, revision, trading_day, class, subject, subject_type, ts, venue, firms,
    series, severity, advisory, checks, reasons, raised_at, queued_at, withdrawn, status, reopened,
    assignee, disposition"""
_CONDITIONS = {
    "day": "trading_day = %(day)s",
    "from": "ts >= %(from)s",
    "to": "ts <= %(to)s",
    "class": "class = %(class)s",
    "firm": f"hasAny({_FIRMS}, [%(firm)s, upperUTF8(%(firm)s)])",
    "check": "has(checks, %(check)s)",
    "cause": f"has({precedents.CAUSES}, %(cause)s)",
    "severity": "severity = %(severity)s",
    "assignee": "assignee = %(assignee)s",
    "disposition": "disposition = %(disposition)s",
}
# A subject without an alert has revision 0. Its own time stands in for when it was raised.
_UNDETERMINED = "(SELECT *, toInt32(0) AS revision, ts AS raised_at FROM undetermined_queue)"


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
    user: User
    tab: str
    status: str
    order: str
    group: str
    page: int
    values: dict[str, object]  # by the names of `_CONDITIONS`

    @classmethod
    def parse(cls, given: Mapping[str, str], user: User) -> Self:
        one_of("severity", given, "", *SEVERITY_RANK)
        texts = {name: given[name].strip() for name in _CONDITIONS if given.get(name, "").strip()}
        values: dict[str, object] = dict(texts)
        for name in texts.keys() & {"day", "from", "to"}:
            try:
                values[name] = (
                    parse_day(texts[name])
                    if name == "day"
                    else Nanos(parse_moment(texts[name], end=name == "to"))
                )
            except ValueError as error:
                raise SettingsError(f"{name}: {error}") from None
        with suppress(KeyError, ValueError):  # what is no root matches nothing
            values["class"] = class_of_root(texts["class"])
        # Only closings have a disposition, so the usual default would find almost none.
        usual_status = "any" if "disposition" in values else "unresolved"
        return cls(
            user,
            one_of("tab", given, *QUEUES),
            one_of("status", {"status": given.get("status") or usual_status}, *STATUS_CHOICES),
            one_of("order", given, *ORDERS),
            one_of("group", given, "", *GROUPINGS),
            page_number(given.get("page") or "1"),
            values,
        )

    @property
    def statuses(self) -> tuple[str, ...]:
        groups = {"unresolved": UNRESOLVED, "any": (*STATUSES, "withdrawn")}
        return groups.get(self.status, (self.status,))

    @property
    def view(self) -> str:
        return _UNDETERMINED if self.tab == "undetermined" else "alert_queue"

    @property
    def parameters(self) -> dict[str, object]:
        return {**self.values, "statuses": list(self.statuses)}

    def narrowing(self, *, undetermined: bool) -> str:
        """The conditions other than the tab's and the status."""
        # What was not judged has no severity, and must not be hidden by asking for one.
        names = [name for name in self.values if not (undetermined and name == "severity")]
        return " AND ".join([self.user.sees_sql, *(_CONDITIONS[name] for name in names)])

    @property
    def condition(self) -> str:
        tab = {"breaches": "NOT advisory", "advisory": "advisory"}.get(self.tab, "true")
        narrowing = self.narrowing(undetermined=self.tab == "undetermined")
        return f"{tab} AND status IN %(statuses)s AND {narrowing}"


@dataclass(frozen=True)
class Queue:
    filters: Filters
    rows: list[Row]  # of subjects, or of groups if the filters ask for them
    counts: list[Row]  # by tab, status and severity

    def count(self, tab: str, statuses: tuple[str, ...] = (), severity: str = "") -> int:
        return sum(
            row["count"]
            for row in self.counts
            if row["tab"] in (("breaches", "advisory") if tab == "all" else (tab,))
            and row["status"] in (statuses or self.filters.statuses)
            and severity in ("", row["severity"])
        )

    @property
    def oldest_open(self) -> int | None:
        waiting = (c for c in self.counts if (c["tab"], c["status"]) == ("breaches", "open"))
        return min((row["queued_at"] for row in waiting), default=None)


def load_queue(store: Store, settings: CaseSettings, filters: Filters) -> Queue:
    with ThreadPoolExecutor(1) as meanwhile:
        counts = meanwhile.submit(_counts, store, filters)
        rows = _groups(store, filters) if filters.group else rows_of(store, settings, filters, PAGE)
        return Queue(filters, rows, counts.result())


def _counts(store: Store, filters: Filters) -> list[Row]:
    counted = (
        "status, toString(severity) AS severity, count() AS count, min(queued_at) AS queued_at"
    )
    return store.query(
        f"""SELECT if(advisory, 'advisory', 'breaches') AS tab, {counted}
        FROM alert_queue WHERE {filters.narrowing(undetermined=False)} GROUP BY ALL
        UNION ALL
        SELECT 'undetermined' AS tab, {counted}
        FROM undetermined_queue WHERE {filters.narrowing(undetermined=True)} GROUP BY ALL""",
        **filters.values,
    )


def rows_of(store: Store, settings: CaseSettings, filters: Filters, limit: int) -> list[Row]:
    """One page. In the order of likelihood, each row also counts its precedents."""
    source = f"SELECT {_COLUMNS} FROM {filters.view} WHERE {filters.condition}"
    if filters.order == "likelihood":
        source = f"""SELECT * EXCEPT (wanted, likeness) FROM (
            SELECT {_COLUMNS}, ({filters.condition}) AS wanted, {precedents.tally_sql(settings)}
            FROM {filters.view} WHERE wanted OR status = 'closed'
        ) WHERE wanted"""
    rows = store.query(
        f"{source} ORDER BY {ORDERS[filters.order]}, alert_id LIMIT %(limit)s OFFSET %(skipped)s",
        **filters.parameters,
        limit=limit,
        skipped=(filters.page - 1) * limit,
    )
    return _masked(store, filters.user, rows)


def rows_after(store: Store, filters: Filters, after: tuple[int, str], limit: int) -> list[Row]:
    """In the order of `raised_at` and `alert_id`, which no revision or action changes."""
    rows = store.query(
        f"""SELECT {_COLUMNS} FROM {filters.view} WHERE {filters.condition}
            AND (toUnixTimestamp64Nano(raised_at), alert_id) > %(after)s
        ORDER BY raised_at, alert_id LIMIT %(limit)s""",
        **filters.parameters,
        after=after,
        limit=limit,
    )
    return _masked(store, filters.user, rows)


def row_of(store: Store, user: User, key: str) -> Row | None:
    """A subject's alert, or else what is undetermined about it."""
    for view in ("alert_queue", _UNDETERMINED):
        sql = f"SELECT {_COLUMNS} FROM {view} WHERE alert_id = %(key)s AND {user.sees_sql}"
        if rows := store.query(sql, key=key):
            return _masked(store, user, rows)[0]
    return None


def _groups(store: Store, filters: Filters) -> list[Row]:
    """One page, the largest first. A subject is in one group for each of its firms or checks."""
    sample = "(alert_id, '', '')"
    joined, value = f"{_FIRMS} AS its_firm", "its_firm"
    if filters.group != "firm":
        sample = "(alert_id, its_check, its_reason)"
        joined = "checks AS its_check, reasons AS its_reason"
        value = precedents.CAUSE if filters.group == "cause" else "its_check"
    groups = store.query(
        f"""SELECT {value} AS value, count() AS count, countIf(severity = 'high') AS high,
            countIf(length(checks) > 1) AS with_other_checks, min(ts) AS first, max(ts) AS last,
            arraySort(groupUniqArrayArray(6)({_FIRMS})) AS some_firms,
            arraySort(groupUniqArrayArray(6)(checks)) AS some_checks,
            argMin({sample}, (ts, alert_id)) AS sample, count() OVER () AS total
        FROM (SELECT * FROM {filters.view} WHERE {filters.condition}) ARRAY JOIN {joined}
        GROUP BY value ORDER BY count DESC, value LIMIT %(limit)s OFFSET %(skipped)s""",
        **filters.parameters,
        limit=PAGE,
        skipped=(filters.page - 1) * PAGE,
    )
    mask = _mask_for(store, filters.user, [group["sample"][0] for group in groups])
    for group in groups:
        _, group["check"], reason = group.pop("sample")
        group["first_reason"] = mask.text(reason)
    return groups


def _masked(store: Store, user: User, rows: list[Row]) -> list[Row]:
    if not user.limited:
        return rows
    mask = _mask_for(store, user, [row["alert_id"] for row in rows])
    return [row | {"reasons": list(map(mask.text, row["reasons"]))} for row in rows]


def _mask_for(store: Store, user: User, keys: list[str]) -> Mask:
    findings: list[Finding] = []
    if user.limited and keys:
        for body in store.column("SELECT body FROM alerts WHERE alert_id IN %(keys)s", keys=keys):
            findings += alert_of(body).findings
        unjudged = "SELECT body FROM findings WHERE outcome = 'undetermined' AND key IN %(keys)s"
        findings += map(finding_of, store.column(unjudged, keys=keys))
    return Mask(store, user, findings)


def matching(
    store: Store, filters: Filters, as_of: int, groups: Sequence[str] | None = None
) -> dict[str, int]:
    """Every subject that fits the filters, or these groups of them, with its alert's revision.

    `as_of` is when the user saw the queue. What came later is left out, so that nobody closes an
    alert that they could not have seen.
    """
    chosen = "true" if groups is None else f"hasAny({GROUPINGS[filters.group]}, %(groups)s)"
    keys = store.column(
        f"""SELECT alert_id FROM {filters.view}
        WHERE {filters.condition} AND {chosen} AND queued_at <= %(as_of)s ORDER BY ts, alert_id""",
        **filters.parameters,
        groups=groups,
        as_of=Nanos(as_of),
    )
    return revisions_of(store, keys, as_of)


def revisions_of(store: Store, keys: Sequence[str], as_of: int | None = None) -> dict[str, int]:
    """The latest revision of each subject's alert, or 0 if it has none."""
    rows = store.query(
        f"""SELECT alert_id, max(revision) AS latest FROM alerts WHERE alert_id IN %(keys)s
        {"" if as_of is None else "AND stored_at <= %(as_of)s"} GROUP BY alert_id""",
        keys=keys,
        as_of=Nanos(as_of or 0),
    )
    return dict.fromkeys(keys, 0) | {row["alert_id"]: row["latest"] for row in rows}


def earlier_alerts(
    store: Store, user: User, firms: tuple[str, ...], before: int, limit: int
) -> list[Row]:
    """Cases are looked up for the few that are shown, which is quicker than `alert_queue`."""
    rows = store.query(
        f"""SELECT alert_id, subject, ts, firms, checks, severity, advisory,
            count() OVER () AS total
        FROM current_alerts
        WHERE {names_any(firms)} AND {user.sees_sql} AND ts < %(before)s AND status != 'withdrawn'
        ORDER BY ts DESC, alert_id LIMIT %(limit)s""",
        before=Nanos(before),
        limit=limit,
    )
    cases = store.query(
        "SELECT alert_id, status FROM current_cases WHERE alert_id IN %(keys)s",
        keys=[row["alert_id"] for row in rows],
    )
    statuses = {case["alert_id"]: case["status"] for case in cases}
    return [row | {"status": statuses.get(row["alert_id"], "open")} for row in rows]


def health_alerts(store: Store, user: User, *, raised_only: bool) -> list[Row]:
    """Those that stand, the most severe first, then the latest that have ended."""
    rows = store.query(
        f"""SELECT status, subject, condition, severity, reason, raised_at, updated_at
        FROM current_health_alerts WHERE status = 'raised' OR NOT %(raised_only)s
        ORDER BY if(status = 'raised', {_GRAVITY}, 0) DESC, updated_at DESC LIMIT 200""",
        raised_only=raised_only,
    )
    return [row | {"reason": health_reason(user, row["condition"], row["reason"])} for row in rows]


def health_reason(user: User, condition: str, reason: str) -> str:
    """A reason may quote any firm's record, so a limited user is told only the condition."""
    return condition.replace("_", " ") if user.limited else reason


def classes(store: Store, user: User) -> list[str]:
    return store.column(f"SELECT DISTINCT class FROM findings WHERE {user.sees_sql} ORDER BY class")
