"""Enough of a feed's signs of life to tell, at any moment, whether it was silent and since when."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date

from cleancross.model.times import SECOND, day_start
from cleancross.store.archive.reader import Reader, Stamped, span
from cleancross.store.sql import Nanos


def thinned(times: Sequence[int], since: int, until: int, stale_after: int) -> list[int]:
    """The fewest of these sorted times that leave every silence as it was."""
    end = bisect_right(times, until)
    position = max(bisect_right(times, since) - 1, 0)
    kept = []
    while position < end:
        kept.append(times[position])
        reach = bisect_right(times, times[position] + stale_after, hi=end) - 1
        position = max(reach, position + 1)
    return kept


def quote_times(
    reader: Reader, day: date, venue: str, since: int, until: int, stale_after: int
) -> list[int]:
    """From the first and last quote of each second, unless a silence can be shorter than that."""
    where = f"{reader.own} AND trading_day = %(day)s AND venue = %(venue)s"
    sql = (
        "SELECT arrayJoin([first_ts, last_ts]) AS ts FROM feed_activity "
        f"WHERE {where} AND type IN ('nbbo', 'book') AND first_ts <= %(until)s"
    )
    if stale_after < SECOND:
        sql += f" UNION ALL SELECT ts FROM quotes WHERE {where} AND {span(since - SECOND, until)}"
    times = reader.store.column(
        f"SELECT DISTINCT ts FROM ({sql}) ORDER BY ts", day=day, venue=venue, until=Nanos(until)
    )
    return thinned(times, since, until, stale_after)


def heartbeats(reader: Reader, day: date, since: int, until: int, stale: int) -> list[Stamped]:
    beats = f"type = 'heartbeat' AND {span(day_start(day), until)}"
    feeds = reader.store.query(
        "SELECT kind, venue, arraySort(groupUniqArray(toUnixTimestamp64Nano(ts))) AS times "
        f"FROM events WHERE {reader.own} AND {beats} AND kind != 'futures' GROUP BY kind, venue"
    )
    wanted = [
        (feed["kind"], feed["venue"], ts)
        for feed in feeds
        # The orders feed is alive for the day from its first sign.
        for ts in (
            feed["times"][:1]
            if feed["kind"] == "orders"
            else thinned(feed["times"], since, until, stale)
        )
    ]
    if not wanted:
        return []
    named = "(kind, venue, toUnixTimestamp64Nano(ts)) IN %(wanted)s"
    return reader.records(f"{beats} AND {named}", wanted=wanted)
