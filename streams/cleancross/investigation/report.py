"""A day's supervisory report. The page and the CSV files are made from the same tables."""

import io
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from cleancross.feeds.safe_csv import SafeWriter
from cleancross.investigation import cases
from cleancross.investigation.chain import Verification
from cleancross.investigation.coverage import Feed, coverage, reconciliation, stored_days
from cleancross.investigation.lookup import NotFound
from cleancross.investigation.queue import Row
from cleancross.investigation.rendering import render
from cleancross.investigation.wording import count, text_of
from cleancross.model.policy import Policy
from cleancross.model.times import DAY, HOUR, SECOND, day_end, day_start, format_time
from cleancross.store import Nanos, Store

AGES = {0: "under 1 hour", HOUR: "1 to 24 hours", DAY: "1 to 7 days", 7 * DAY: "over 7 days"}

COLUMNS = {
    "coverage": "class feed venue state events heartbeats first last gaps silent_seconds",
    "reconciliation": "source read accepted duplicate rejected reconciles",
    "checks": "check advisory failed undetermined passed",
    "firms": "firm breaches advisory open investigating escalated closed",
    "unreviewed": "alert_id age age_seconds trading_day class subject severity advisory firms"
    " checks assignee",
    "health": "raised_at ended_at severity subject condition reason",
}


@dataclass(frozen=True)
class Report:
    day: date
    feeds: list[Feed]
    tables: dict[str, list[Row]]  # by the names of `COLUMNS`
    totals: Row
    history: Verification

    @property
    def ages(self) -> dict[str, int]:
        counts = Counter(row["age"] for row in self.tables["unreviewed"])
        return {name: counts[name] for name in AGES.values()}

    @property
    def concerns(self) -> list[str]:
        """Why a day without alerts might not be a clean day."""
        blind = [feed for feed in self.feeds if feed.state in ("absent", "gaps")]
        names = ", ".join(f"{f.option_class} {f.name} {f.venue}".strip() for f in blind[:8])
        undetermined, health = self.totals["undetermined"], len(self.tables["health"])
        sums_hold = all(source["reconciles"] for source in self.tables["reconciliation"])
        concerns = {
            "No feed was heard.": not self.feeds,
            f"{count(len(blind), 'feed')} had gaps or never came, such as {names}.": blind,
            f"{count(undetermined, 'subject')} could not be fully judged.": undetermined,
            f"The pipeline raised {count(health, 'health alert')}.": health,
            "Some records that were read are not accounted for.": not sums_hold,
            "The case history does not verify.": self.history.problems,
        }
        return [concern for concern, holds in concerns.items() if holds]

    def csv(self, table: str) -> bytes:
        text, columns = io.StringIO(newline=""), COLUMNS[table].split()
        rows = ([_cell(row[name]) for name in columns] for row in self.tables[table])
        SafeWriter(text).writerows([columns, *rows])
        return text.getvalue().encode()

    def html(self) -> bytes:
        return render("report.html", standalone=True, report=self).encode()

    def write(self, folder: Path) -> Path:
        """The page and a CSV file for each table. Returns the page's path."""
        folder.mkdir(parents=True, exist_ok=True)
        for table in COLUMNS:
            (folder / f"{self.day}-{table}.csv").write_bytes(self.csv(table))
        page = folder / f"{self.day}-report.html"
        page.write_bytes(self.html())
        return page


def load_report(store: Store, day: date | None, policy: Policy) -> Report:
    """Of the latest day in the store, unless one is given."""
    day = day or next(iter(stored_days(store)), None)
    if day is None:
        raise NotFound("the store holds no events yet, so there is no day to report")
    feeds = coverage(store, day, policy.stale_after)
    tables = {
        "coverage": list(map(_coverage_row, feeds)),
        "reconciliation": reconciliation(store),
        "checks": store.query(_CHECKS, day=day),
        "firms": store.query(_FIRMS, day=day),
        "unreviewed": _with_ages(store.query(_UNREVIEWED, day=day)),
        "health": _health(store, day),
    }
    (totals,) = store.query(_TOTALS, day=day)
    return Report(day, feeds, tables, totals, cases.verify(store))


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ", ".join(value)
    return text_of(value) if isinstance(value, bytes) else value


def _coverage_row(feed: Feed) -> Row:
    runs, gaps = feed.runs, feed.gaps
    return {
        "class": feed.option_class,
        "feed": feed.name,
        "venue": feed.venue,
        "state": feed.state,
        "events": feed.events,
        "heartbeats": feed.heartbeats,
        "first": format_time(runs[0][0]) if runs else "",
        "last": format_time(runs[-1][1]) if runs else "",
        "gaps": len(gaps),
        "silent_seconds": sum(until - since for since, until in gaps) // SECOND,
    }


def _with_ages(rows: Sequence[Row]) -> list[Row]:
    now, edges = time.time_ns(), list(AGES)
    waits = (max(now - row["queued_at"], 0) for row in rows)
    return [
        row | {"age": AGES[edges[bisect_right(edges, wait) - 1]], "age_seconds": wait // SECOND}
        for row, wait in zip(rows, waits, strict=True)
    ]


def _health(store: Store, day: date) -> list[Row]:
    """Every spell that touched the day. Each revision lasts until the next."""
    rows = store.query(_HEALTH, since=Nanos(day_start(day)), until=Nanos(day_end(day)))
    for row in rows:
        row["raised_at"] = format_time(row["began"])
        row["ended_at"] = format_time(row["ended"]) if row["ended"] else ""
    return rows


_CHECKS = """
SELECT check, toBool(max(is_advisory)) AS advisory, sumIf(n, result = 'fail') AS failed,
    sumIf(n, result = 'undetermined') AS undetermined, sumIf(n, result = 'pass') AS passed
FROM (
    SELECT check, advisory AS is_advisory, toString(outcome) AS result, toInt64(count()) AS n
    FROM current_findings WHERE trading_day = %(day)s AND decision = '' GROUP BY ALL
    UNION ALL
    SELECT check, false, 'pass', count FROM current_order_passes WHERE trading_day = %(day)s
) GROUP BY check ORDER BY advisory, failed DESC, undetermined DESC, check"""

_FIRMS = """
SELECT arrayJoin(if(empty(firms), ['(not named)'], firms)) AS firm,
    countIf(NOT q.advisory) AS breaches, countIf(q.advisory) AS advisory,
    countIf(status = 'open') AS open, countIf(status = 'investigating') AS investigating,
    countIf(status = 'escalated') AS escalated, countIf(status = 'closed') AS closed
FROM alert_queue AS q WHERE trading_day = %(day)s AND NOT withdrawn
GROUP BY firm ORDER BY breaches DESC, advisory DESC, firm"""

# Earlier days' too: an alert that nobody took up must not drop out of sight overnight.
_UNREVIEWED = """
SELECT alert_id, queued_at, trading_day, class, subject, severity, advisory, firms, checks, assignee
FROM alert_queue WHERE trading_day <= %(day)s AND status = 'open' ORDER BY queued_at, ts"""

_HEALTH = """
SELECT * FROM (
    SELECT status, severity, subject, condition, reason, updated_at AS began,
        toUnixTimestamp64Nano(leadInFrame(updated_at) OVER (
            PARTITION BY alert_id ORDER BY revision ROWS BETWEEN CURRENT ROW AND 1 FOLLOWING
        )) AS ended
    FROM health_alerts FINAL
) WHERE status = 'raised' AND began <= %(until)s
    AND (ended = 0 OR fromUnixTimestamp64Nano(ended) >= %(since)s)
ORDER BY began"""

_TOTALS = """
SELECT countIf(NOT advisory) AS breaches, countIf(advisory) AS advisories,
    (SELECT uniqExactIf(key, subject_type = 'cross' AND decision = '') FROM current_findings
        WHERE trading_day = %(day)s) AS crosses,
    (SELECT count() FROM undetermined_queue WHERE trading_day = %(day)s) AS undetermined
FROM alert_queue WHERE trading_day = %(day)s AND NOT withdrawn"""
