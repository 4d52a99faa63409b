"""The order events that bear on the subjects of a span of time."""

import heapq
from collections.abc import Iterator, Sequence
from datetime import date
from operator import itemgetter

from cleancross.model.events import Cross
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.store.archive.reader import Reader, Stamped, span
from cleancross.store.sql import literal


class Orders:
    """Each order as it stood when the span opens, then its changes.

    If orders are subjects, those of the span are followed to their end, on whatever day.
    """

    def __init__(
        self,
        reader: Reader,
        since: int,
        until: int,
        margin: int,
        last_day: date,
        crosses: Sequence[Cross],
        *,
        as_subjects: bool,
    ) -> None:
        self._reader, self._as_subjects = reader, as_subjects
        self._since, self._until = since, until
        self._opens, self._closes, self._end = since - margin, until + margin, day_end(last_day)
        self._midnight = day_start(trading_day(self._opens - 1))
        self._orders = f"{reader.own} AND type = 'order'"
        self._subjects = self._ids(span(since, until)) if as_subjects else "0"
        self._in_the_way, self._first_seen = "0", "0"
        if crosses:
            series = literal(sorted({symbol for cross in crosses for symbol in cross.all_series}))
            self._in_the_way = self._ids(
                f"{span(0, self._closes)} AND (gtc OR {span(self._midnight, self._closes)}) "
                f"AND hasAny(series, {series})"
            )
            # A venue's first order of the day is what shows that its feed is alive.
            self._first_seen = (
                f"(venue, id) IN (SELECT venue, argMin(id, (ts, arrival)) FROM events "
                f"WHERE {self._orders} AND {span(self._midnight, self._closes)} "
                "GROUP BY trading_day, venue)"
            )

    def _ids(self, where: str) -> str:
        return f"(venue, id) IN (SELECT venue, id FROM events WHERE {self._orders} AND {where})"

    def events(self) -> Iterator[Stamped]:
        if self._subjects == self._in_the_way == "0":
            return iter(())
        during = "1" if self._as_subjects else f"{self._in_the_way} OR {self._first_seen}"
        return heapq.merge(
            self._opening(),
            self._reader.paged(f"type = 'order' AND ({during})", self._opens, self._closes),
            self._afterwards("1"),
            key=itemgetter(0),
        )

    def post_only_events(self) -> Iterator[Stamped]:
        """Every event of the subjects that are judged against quotes."""
        if self._as_subjects:
            post_only = self._ids(f"post_only AND {span(self._since, self._end)}")
            where = f"type = 'order' AND {post_only} AND {self._subjects}"
            yield from self._reader.paged(where, self._since, self._closes)
            yield from self._afterwards(post_only)

    def _opening(self) -> list[Stamped]:
        """A subject's ended state counts too: without it, its next event would seem its first."""
        oldest = self._reader.store.column(
            f"SELECT ts FROM events WHERE {self._orders} AND gtc AND {span(0, self._midnight)} "
            f"AND ({self._subjects} OR {self._in_the_way}) ORDER BY ts LIMIT 1"
        )
        before = span(min([self._midnight, *oldest]), self._opens - 1)
        today = span(self._midnight, self._opens - 1)
        lasting = f"({today} OR {self._ids(f'gtc AND {before}')})"
        last_states = (
            f"SELECT venue, id, max(ts) FROM events WHERE {self._orders} AND {before} "
            f"AND {lasting} AND ({self._subjects} OR {self._in_the_way}) GROUP BY venue, id "
            f"HAVING {self._subjects} OR maxIf(ts, may_rest) = max(ts)"
        )
        return self._reader.records(
            f"type = 'order' AND {before} "
            f"AND ((venue, id, ts) IN ({last_states}) OR {today} AND {self._first_seen})"
        )

    def _afterwards(self, where: str) -> Iterator[Stamped]:
        if not self._as_subjects or self._closes >= self._end:
            return iter(())
        same_day = span(self._closes, day_end(trading_day(self._until)))
        gtc = self._ids(f"gtc AND {span(self._since, self._end)}")
        where = f"type = 'order' AND {where} AND {self._subjects} AND ({same_day} OR {gtc})"
        return self._reader.paged(where, self._closes + 1, self._end)
