"""A day's supervisory report, and its sign-off. The page and the CSV files share their tables."""

import io
import time
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from cleancross.feeds.safe_csv import SafeWriter
from cleancross.investigation import cases, chain
from cleancross.investigation.chain import Entry, Verification
from cleancross.investigation.coverage import (
    Feed,
    coverage,
    lost_input,
    reconciliation,
    stored_days,
)
from cleancross.investigation.lookup import NotFound
from cleancross.investigation.queue import NO_FIRM, TABS, Row, health_reason
from cleancross.investigation.rendering import render
from cleancross.investigation.users import LOCAL, Forbidden, User
from cleancross.investigation.wording import count
from cleancross.model.policy import Policy
from cleancross.model.times import DAY, HOUR, SECOND, day_end, day_start, format_time
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Nanos, Store
from cleancross.store.sql import readable_text

AGES = {0: "under 1 hour", HOUR: "1 to 24 hours", DAY: "1 to 7 days", 7 * DAY: "over 7 days"}

COLUMNS = {
    "coverage": "class feed venue state events heartbeats first last gaps silent_seconds",
    "lost": "feed since until cause",
    "reconciliation": "source read accepted duplicate rejected reconciles",
    "checks": "check advisory failed undetermined passed",
    "firms": "firm breaches advisory open investigating escalated closed pending",
    "dispositions": "disposition breaches advisory undetermined",
    "closings": "alert_id class subject severity advisory firms checks disposition closed_by"
    " closed_at approved_by reason",
    "unreviewed": "alert_id age age_seconds trading_day class subject severity advisory firms"
    " checks assignee",
    "health": "raised_at ended_at severity subject condition reason",
    "sign-offs": "signed_by signed_at changes_since note hash",
}


@dataclass(frozen=True)
class Report:
    day: date
    feeds: list[Feed]
    tables: dict[str, list[Row]]  # by the names of `COLUMNS`
    totals: Row
    history: Verification
    user: User  # for whom it was made: it covers only their firms
    revision: int  # how many alert revisions the day has, which is what a sign-off covers
    age_notice: str | None  # if the rulebook's tables may be out of date for the day

    @property
    def summary(self) -> str:
        breaches = count(self.totals["breaches"], "alert")
        unreviewed = count(len(self.tables["unreviewed"]), "alert")
        return f"{breaches} of a breach; {unreviewed} unreviewed, this day and earlier."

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
        lost = self.tables["lost"]
        sums_hold = all(source["reconciles"] for source in self.tables["reconciliation"])
        concerns = {
            "No feed was heard.": not self.feeds,
            f"{count(len(blind), 'feed')} had gaps or never came, such as {names}.": blind,
            f"Input was lost in {count(len(lost), 'span')}: see `cleancross gaps`.": lost,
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


def load_report(
    store: Store,
    day: date | None,
    policy: Policy,
    rulebook: Rulebook | None = None,
    user: User = LOCAL,
) -> Report:
    """Of the latest day in the store, unless one is given."""
    day = day or next(iter(stored_days(store)), None)
    if day is None:
        raise NotFound("the store holds no events yet, so there is no day to report")
    rulebook = rulebook or Rulebook()
    feeds = coverage(store, day, policy.stale_after, rulebook)
    revision = _revision(store, day)

    def rows(sql: str) -> list[Row]:
        return store.query(sql.replace("{seen}", user.sees_sql), day=day, limited=user.limited)

    closings = _closings(store, rows(_CLOSED))
    tables = {
        "coverage": list(map(_coverage_row, feeds)),
        "lost": lost_input(store, day),
        "reconciliation": reconciliation(store, user),
        "checks": rows(_CHECKS),
        "firms": [row for row in rows(_FIRMS) if user.sees([row["firm"]])],
        "dispositions": _dispositions(closings),
        "closings": closings,
        "unreviewed": _with_ages(rows(_UNREVIEWED)),
        "health": _health(store, day, user),
        "sign-offs": _sign_offs(store, day, revision, user),
    }
    history = cases.verify(store)
    if user.limited and history.problems:  # each names a case, which may be another firm's
        history = replace(history, problems=("Ask a supervisor who sees every firm.",))
    age_notice = rulebook.age_notice(day)
    return Report(day, feeds, tables, rows(_TOTALS)[0], history, user, revision, age_notice)


def sign_off(store: Store, report: Report, via: str, note: str = "") -> Entry:
    """Record that the report's user has reviewed it, with what it said at the time."""
    user = report.user
    user.require("supervisor", "signing off a report")
    if user.limited:
        raise Forbidden(f"{user.name} sees only some firms, and a sign-off covers them all")
    if not report.feeds:
        raise cases.Conflict(f"the store holds no events of {report.day}, so nothing to sign off")
    comment = cases.checked(note, "a note", cases.LONGEST_NOTE)
    draft = Entry(
        alert_id=_history_key(report.day),
        revision=report.revision,
        action="signed_off",
        note="\n".join([comment, " ".join([report.summary, *report.concerns])]).strip(),
        actor=cases.checked(user.name, "a name", cases.LONGEST_NAME),
        via=via,
        at=time.time_ns(),
    )
    if not draft.actor:
        raise cases.Refused("a sign-off needs the name of who gives it")
    with chain.writing:
        return chain.append(store, [draft])[0]


def _history_key(day: date) -> str:
    return f"report:{day}"


def _revision(store: Store, day: date) -> int:
    sql = "SELECT uniqExact(alert_id, revision) FROM alerts WHERE trading_day = %(day)s"
    return int(store.column(sql, day=day)[0])


def _sign_offs(store: Store, day: date, revision: int, user: User) -> list[Row]:
    return [
        {
            "signed_by": entry.actor,
            "signed_at": format_time(entry.at),
            "changes_since": revision - entry.revision,
            "note": "" if user.limited else entry.note,  # it speaks of every firm
            "hash": entry.hash,
        }
        for entry in chain.entries_of(store, [_history_key(day)])
    ]


def _closings(store: Store, rows: list[Row]) -> list[Row]:
    """Who closed each case and why. One that is reopened meanwhile is left out."""
    closed = cases.cases_of(store, [row["alert_id"] for row in rows])
    closings = []
    for row in rows:
        case = closed[row["alert_id"]]
        if (closing := case.closing) and (decision := case.decision):
            closings.append(
                row
                | {
                    "disposition": case.disposition,
                    "closed_by": closing.actor,
                    "closed_at": format_time(decision.at),
                    "approved_by": decision.actor if decision.action == "approved" else "",
                    "reason": closing.note,
                }
            )
    return closings


def _dispositions(closings: list[Row]) -> list[Row]:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for row in closings:
        tab = "advisory" if row["advisory"] else "breaches" if row["severity"] else "undetermined"
        counts[row["disposition"]][tab] += 1
    return [
        {"disposition": name} | {tab: counts[name][tab] for tab in TABS}
        for name in sorted(counts, key=lambda name: (-counts[name].total(), name))
    ]


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return ", ".join(value)
    return readable_text(value) if isinstance(value, bytes) else value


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


def _health(store: Store, day: date, user: User) -> list[Row]:
    """Each health alert that stood during the day. A revision lasts until the next one."""
    rows = store.query(_HEALTH, since=Nanos(day_start(day)), until=Nanos(day_end(day)))
    for row in rows:
        row["reason"] = health_reason(user, row["condition"], row["reason"])
        row["raised_at"] = format_time(row["began"])
        row["ended_at"] = format_time(row["ended"]) if row["ended"] else ""
    return rows


# In these, {seen} stands for the condition that the user may see a row. Orders' passes are not
# counted by firm, so a limited user gets none.
_CHECKS = """
SELECT check, CAST(max(is_advisory) AS Bool) AS advisory, sumIf(n, result = 'fail') AS failed,
    sumIf(n, result = 'undetermined') AS undetermined, sumIf(n, result = 'pass') AS passed
FROM (
    SELECT check, advisory AS is_advisory, toString(outcome) AS result, toInt64(count()) AS n
    FROM current_findings WHERE trading_day = %(day)s AND decision = '' AND {seen} GROUP BY ALL
    UNION ALL
    SELECT check, false, 'pass', count FROM current_order_passes
    WHERE trading_day = %(day)s AND NOT %(limited)s
) GROUP BY check ORDER BY advisory, failed DESC, undetermined DESC, check"""

_FIRMS = f"""
SELECT min(spelt) AS firm,
    countIf(NOT q.advisory) AS breaches, countIf(q.advisory) AS advisory,
    countIf(status = 'open') AS open, countIf(status = 'investigating') AS investigating,
    countIf(status = 'escalated') AS escalated, countIf(status = 'closed') AS closed,
    countIf(status = 'pending') AS pending
FROM (SELECT * FROM alert_queue WHERE trading_day = %(day)s AND NOT withdrawn AND {{seen}}) AS q
ARRAY JOIN if(empty(firms), ['{NO_FIRM}'], arrayFilter(
    (named, turn) -> turn = 1, firms, arrayEnumerateUniq(arrayMap(named -> upperUTF8(named), firms))
)) AS spelt
GROUP BY upperUTF8(spelt) ORDER BY breaches DESC, advisory DESC, firm"""

# A subject may be in both views, and has one case. Its alert's row is the one to keep.
_CLOSED = """
SELECT * FROM (
    SELECT trading_day, ts, alert_id, class, subject, toString(severity) AS severity, advisory,
        firms, checks, status FROM alert_queue
    UNION ALL
    SELECT trading_day, ts, alert_id, class, subject, severity, advisory, firms, checks, status
    FROM undetermined_queue
) WHERE trading_day = %(day)s AND status = 'closed' AND {seen}
ORDER BY ts, alert_id, severity DESC LIMIT 1 BY alert_id"""

# Earlier days' too: an alert that nobody took up must not drop out of sight overnight.
_UNREVIEWED = """
SELECT alert_id, queued_at, trading_day, class, subject, severity, advisory, firms, checks, assignee
FROM alert_queue WHERE trading_day <= %(day)s AND status = 'open' AND {seen}
ORDER BY queued_at, ts"""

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
        WHERE trading_day = %(day)s AND {seen}) AS crosses,
    (SELECT count() FROM undetermined_queue WHERE trading_day = %(day)s AND {seen}) AS undetermined,
    countIf(status = 'pending') AS pending
FROM alert_queue WHERE trading_day = %(day)s AND NOT withdrawn AND {seen}"""
