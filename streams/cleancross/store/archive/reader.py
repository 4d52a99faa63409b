"""Queries over one class's archive, as it stood at some arrival."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import pairwise

from cleancross.model.policy import Policy
from cleancross.model.records import Record
from cleancross.model.times import FOREVER, SECOND, day_start, trading_day
from cleancross.store.event_rows import RECORD_COLUMNS, record_of
from cleancross.store.sql import Nanos, literal
from cleancross.store.store import Store

EVENTS_A_PAGE = 20_000

Span = tuple[int, int]  # of time, both ends included
# A record with its time and arrival number, by which it sorts.
Stamped = tuple[tuple[int, int], Record]


def days_of(since: int, until: int) -> str:
    """SQL for the trading days that a span of time touches."""
    first, last = (trading_day(max(ts, 0)) for ts in (since, until))
    return f"trading_day BETWEEN {literal(first)} AND {literal(last)}"


def span(since: int, until: int) -> str:
    """SQL for a span of time, both ends included, with the days that let the index prune."""
    first, last = literal(Nanos(max(since, 0))), literal(Nanos(until))
    return f"({days_of(since, until)} AND ts BETWEEN {first} AND {last})"


@dataclass(frozen=True)
class Reader:
    store: Store
    option_class: str
    arrived_by: int | None = None

    @cached_property
    def own(self) -> str:
        """The condition that every query starts from."""
        return f"class = {literal(self.option_class)} AND {self.arrived}"

    @property
    def arrived(self) -> str:
        return f"arrival <= {literal(FOREVER if self.arrived_by is None else self.arrived_by)}"

    def days(self, since: int = 0, until: int = FOREVER) -> list[date]:
        """Those with any event, in order."""
        ends = self.store.column(
            f"SELECT max(last_ts) FROM feed_activity WHERE {self.own} AND {days_of(since, until)} "
            "GROUP BY trading_day"
        )
        return sorted(map(trading_day, ends))

    def records(self, where: str, **parameters: object) -> list[Stamped]:
        """In time order, with the first copy of each event only."""
        rows = self.store.query(
            f"SELECT ts, arrival, {RECORD_COLUMNS} FROM events WHERE {self.own} AND ({where}) "
            "ORDER BY ts, arrival LIMIT 1 BY ts, digest",
            **parameters,
        )
        return [((row["ts"], row["arrival"]), record_of(row)) for row in rows]

    def paged(self, where: str, since: int, until: int, **parameters: object) -> Iterator[Stamped]:
        """Like `records`, for more than memory should hold."""
        cuts = self.store.column(
            f"SELECT DISTINCT ts FROM (SELECT ts, row_number() OVER (ORDER BY ts) AS n FROM events "
            f"WHERE {self.own} AND {span(since, until)} AND ({where})) "
            f"WHERE n % {EVENTS_A_PAGE} = 0 ORDER BY ts",
            **parameters,
        )
        for after, last in pairwise([since - 1, *cuts, until]):
            yield from self.records(f"{span(after + 1, last)} AND ({where})", **parameters)

    def listings(self, since: int) -> list[Stamped]:
        """The one in force at `since`, and those after it."""
        in_force = (
            f"SELECT max(ts) FROM events WHERE {self.own} AND type = 'listing' AND {span(0, since)}"
        )
        return self.records(f"type = 'listing' AND ts >= ({in_force})")

    def signs_of_life(
        self, types: Sequence[str], venue: str, within: Span, stale_after: int
    ) -> list[int]:
        """The times of the fewest events that leave a feed's silences as they were, in one day.

        The first and last of each second will do, unless a silence can be shorter than that.
        """
        since, until = within
        where = f"{self.own} AND {days_of(until, until)} AND venue = %(venue)s"
        sql = (
            "SELECT arrayJoin([first_ts, last_ts]) AS ts FROM feed_activity "
            f"WHERE {where} AND type IN %(types)s AND first_ts <= %(until)s"
        )
        if stale_after < SECOND:  # only quote feeds can be set so
            sql += f" UNION ALL SELECT ts FROM quotes WHERE {where}"
            sql += f" AND {span(since - SECOND, until)}"
        times = self.store.column(
            f"SELECT DISTINCT ts FROM ({sql}) ORDER BY ts",
            venue=venue,
            types=list(types),
            until=Nanos(until),
        )
        return _thinned(times, within, stale_after)

    def heartbeats(self, within: Span, policy: Policy) -> list[Stamped]:
        """The fewest that leave each feed's silences as they were, in one day."""
        _, until = within
        beats = f"type = 'heartbeat' AND {span(day_start(trading_day(until)), until)}"
        feeds = self.store.query(
            "SELECT kind, venue, arraySort(groupUniqArray(toUnixTimestamp64Nano(ts))) AS times "
            f"FROM events WHERE {self.own} AND {beats} AND kind != 'futures' GROUP BY kind, venue"
        )
        wanted = []
        for feed in feeds:
            stale = policy.orders_stale_after if feed["kind"] == "orders" else policy.stale_after
            times = _thinned(feed["times"], within, stale)
            wanted += [(feed["kind"], feed["venue"], ts) for ts in times]
        if not wanted:
            return []
        named = "(kind, venue, toUnixTimestamp64Nano(ts)) IN %(wanted)s"
        return self.records(f"{beats} AND {named}", wanted=wanted)


def _thinned(times: Sequence[int], within: Span, stale_after: int) -> list[int]:
    """Of sorted times, the fewest that leave every silence as it was."""
    since, until = within
    end = bisect_right(times, until)
    position = max(bisect_right(times, since) - 1, 0)
    kept = []
    while position < end:
        kept.append(times[position])
        reach = bisect_right(times, times[position] + stale_after, hi=end) - 1
        position = max(reach, position + 1)
    return kept
