"""When each feed was heard on a day, and what became of the records that were read."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from cleancross.investigation.queue import Row
from cleancross.investigation.users import User
from cleancross.model.times import day_end, day_start, format_time
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store
from cleancross.store.pipeline_state import stored_gaps

Span = tuple[int, int]

SOURCES_SHOWN = 50
FEEDS = ("nbbo", "book", "orders", "futures")


@dataclass
class Feed:
    option_class: str
    name: str
    venue: str
    day: Span  # from the class's first record of any feed to its last
    sessions: list[Span]  # in which the class trades
    stale_after: int
    events: int = 0
    heartbeats: int = 0
    heard: list[Span] = field(default_factory=list)

    @property
    def runs(self) -> list[Span]:
        """The stretches in which it was never silent for longer than `stale_after`."""
        runs: list[Span] = []
        for first, last in sorted(self.heard):
            if runs and first - runs[-1][1] <= self.stale_after:
                runs[-1] = (runs[-1][0], max(last, runs[-1][1]))
            else:
                runs.append((first, last))
        return runs

    @property
    def gaps(self) -> list[Span]:
        """Silence between two sessions is no gap."""
        edges = [(0, self.day[0]), *self.runs, (self.day[1], 0)]
        silences = (
            (max(before[1], opens), min(after[0], closes))
            for before, after in pairwise(edges)
            for opens, closes in self.sessions or [self.day]
        )
        return [(since, until) for since, until in silences if until - since > self.stale_after]

    @property
    def longest_gap(self) -> Span:
        return max(self.gaps, key=lambda gap: gap[1] - gap[0])

    @property
    def state(self) -> str:
        """Orders and futures can be rare, so silence is a gap only if they send heartbeats."""
        if not self.heard:
            return "absent"
        if not self.gaps:
            return "continuous"
        return "gaps" if self.heartbeats > 1 or self.name in ("nbbo", "book") else "sporadic"


def coverage(store: Store, day: date, stale_after: int, rulebook: Rulebook) -> list[Feed]:
    """Each feed that was heard, and each that was not although a cross needed it."""
    rows = store.query(
        """SELECT class, feed, venue, sum(e) AS events, sum(h) AS heartbeats,
            arrayMap(run -> (run[1].1, run[-1].2), arraySplit(
                (slice, before) -> slice.1 - before.2 > %(stale_after)s,
                arraySort(groupArray((first, last))) AS slices, arrayShiftRight(slices, 1)
            )) AS runs
        FROM (
            SELECT class, feed, if(feed IN ('nbbo', 'futures'), '', a.venue) AS venue,
                sumIf(count, type != 'heartbeat') AS e, sumIf(count, type = 'heartbeat') AS h,
                toUnixTimestamp64Nano(min(first_ts)) AS first,
                toUnixTimestamp64Nano(max(last_ts)) AS last
            FROM feed_activity AS a FINAL WHERE trading_day = %(day)s AND feed IN %(feeds)s
            GROUP BY class, feed, venue, intDiv(toUnixTimestamp64Nano(first_ts), %(stale_after)s)
        ) GROUP BY class, feed, venue""",
        day=day,
        feeds=FEEDS,
        stale_after=max(stale_after, 1),
    )
    rfcs = store.query(
        """SELECT class, max(kind = 'rfc') AS any_rfc FROM events
        WHERE trading_day = %(day)s AND type = 'cross' GROUP BY class""",
        day=day,
    )
    needed = {row["class"]: ["nbbo", *["futures"] * row["any_rfc"]] for row in rfcs}
    by_class: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_class[row["class"]].append(row)
    feeds = []
    for name in sorted(by_class, key=lambda name: (name not in needed, name)):
        sessions = [(each.opens, each.closes) for each in rulebook.calendar.sessions(day, name)]
        feeds += _feeds_of(name, by_class[name], needed.get(name, []), sessions, stale_after)
    return feeds


def _feeds_of(
    name: str, rows: list[Row], needed: list[str], sessions: list[Span], stale_after: int
) -> list[Feed]:
    day = min(row["runs"][0][0] for row in rows), max(row["runs"][-1][1] for row in rows)
    feeds = []
    for kind in FEEDS:
        own = [row for row in rows if row["feed"] == kind]
        if not own and kind not in needed:
            continue
        for venue in sorted({row["venue"] for row in own} - {""}) or [""]:
            feed = Feed(name, kind, venue, day, sessions, stale_after)
            # A heartbeat without a venue speaks for every venue.
            for row in (row for row in own if row["venue"] in ("", venue)):
                feed.events += row["events"]
                feed.heartbeats += row["heartbeats"]
                feed.heard += row["runs"]
            feeds.append(feed)
    return feeds


def lost_input(store: Store, day: date) -> list[Row]:
    """Spans of the day whose input the pipeline knows that it lost, and that nobody has filled."""
    gaps = {(each.gap.since, each.gap.feed): each.gap for each in stored_gaps(store)}
    return [
        {
            "feed": gap.feed,
            "since": format_time(max(gap.since, day_start(day))),
            "until": format_time(min(gap.until, day_end(day))),
            "cause": gap.cause,
        }
        for _, gap in sorted(gaps.items())
        if gap.since <= day_end(day) and gap.until >= day_start(day)
    ]


def stored_days(store: Store) -> list[date]:
    """The latest first."""
    return store.column("SELECT DISTINCT trading_day FROM feed_activity ORDER BY 1 DESC")


def reconciliation(store: Store, user: User) -> list[Row]:
    """The sum of all sources, then any that does not reconcile, then the latest.

    A file's name may be another firm's, so a limited user gets only the sum.
    """
    counts = ("read", "accepted", "duplicate", "rejected")
    rows = store.query(
        f"""SELECT source, {", ".join(counts)}, reconciles FROM reconciliation
        ORDER BY reconciles, stored_at DESC, source"""
    )
    total = {name: sum(row[name] for row in rows) for name in counts}
    whole = {"source": "All sources", **total, "reconciles": all(r["reconciles"] for r in rows)}
    shown = [row for n, row in enumerate(rows) if n < SOURCES_SHOWN or not row["reconciles"]]
    return [whole, *([] if user.limited else shown)] if rows else []


def rejects(store: Store, user: User, limit: int, skipped: int) -> list[Row]:
    """Nothing says whose an unreadable record is, so a limited user gets none."""
    if user.limited:
        return []
    return store.query(
        """SELECT source, partition, position, row, reason, substring(raw, 1, 400) AS start,
            length(raw) AS bytes, bytes > 400 AS cut, stored_at, resent, count() OVER () AS total
        FROM current_rejects ORDER BY stored_at DESC, source, position
        LIMIT %(limit)s OFFSET %(skipped)s""",
        limit=limit,
        skipped=skipped,
    )
