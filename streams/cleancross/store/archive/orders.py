"""The order events that bear on the subjects of a span of time."""

import heapq
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import chain
from operator import itemgetter

from cleancross.model.events import Cross, Order
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.store.archive.reader import Reader, Span, Stamped, span
from cleancross.store.sql import Nanos, literal


class Orders:
    """Each order as it stood when the span opens, then its changes.

    `crosses` are those whose checks read orders, up to `margin` either side. If orders are subjects
    too, those of the span are followed to their end, on whatever day.
    """

    def __init__(
        self,
        reader: Reader,
        within: Span,
        margin: int,
        last_day: date,
        crosses: Sequence[Cross],
        stale_after: int,
        *,
        as_subjects: bool,
    ) -> None:
        self._reader, self._as_subjects = reader, as_subjects
        self._since, self._until = since, until = within
        self._opens, self._closes, self._end = since - margin, until + margin, day_end(last_day)
        self._day_start = day_start(trading_day(self._opens - 1))
        self._orders = f"{reader.own} AND type = 'order'"
        # Each of these three is an SQL condition on a row of `events`.
        self._subjects = self._ids(span(since, until)) if as_subjects else "0"
        self._in_the_way = self._signs_of_life = "0"
        if crosses:
            series = literal(sorted({symbol for cross in crosses for symbol in cross.all_series}))
            venues = literal(sorted({cross.venue for cross in crosses}))
            self._in_the_way = self._ids(
                f"{span(0, self._closes)} AND (gtc OR {span(self._day_start, self._closes)}) "
                f"AND venue IN {venues} AND hasAny(series, {series})"
            )
            self._signs_of_life = self._showing_life(crosses, margin, stale_after)

    def _ids(self, where: str) -> str:
        return f"(venue, id) IN (SELECT venue, id FROM events WHERE {self._orders} AND {where})"

    def _showing_life(self, crosses: Sequence[Cross], margin: int, stale_after: int) -> str:
        """A few orders, in any series, that show when each venue's feed was live."""
        times: dict[tuple[str, date], list[int]] = {}
        for cross in crosses:
            times.setdefault((cross.venue, trading_day(cross.ts)), []).append(cross.ts)
        moments = []
        for (venue, day), own in times.items():
            within = min(own) - margin, min(max(own) + margin, day_end(day))
            seen = self._reader.signs_of_life(["order"], venue, within, stale_after)
            moments += [(venue, Nanos(ts)) for ts in seen]
        if not moments:
            return "0"
        names = self._reader.store.query(
            f"SELECT venue, min(id) AS id FROM events WHERE {self._orders} "
            f"AND {span(self._day_start, self._closes)} AND ts IN %(times)s "
            "AND (venue, toUnixTimestamp64Nano(ts)) IN %(moments)s GROUP BY venue, ts",
            times=[ts for _, ts in moments],
            moments=[(venue, int(ts)) for venue, ts in moments],
        )
        listed = literal([(row["venue"], row["id"]) for row in names])
        return f"(venue, id) IN {listed}" if names else "0"

    def events(self) -> Iterator[Stamped]:
        if self._subjects == self._in_the_way == "0":
            return iter(())
        during = "1" if self._as_subjects else f"{self._in_the_way} OR {self._signs_of_life}"
        return heapq.merge(
            self._opening(),
            self._reader.paged(f"type = 'order' AND ({during})", self._opens, self._closes),
            self._afterwards(),
            key=itemgetter(0),
        )

    def subject_events(self) -> Iterator[Order]:
        """In time order. They are read twice rather than held, since they may be millions."""
        if self._as_subjects:
            where = f"type = 'order' AND {self._subjects}"
            for _, record in chain(
                self._reader.paged(where, self._since, self._closes), self._afterwards()
            ):
                assert record.event.type == "order"
                yield record.event

    def _opening(self) -> list[Stamped]:
        """A subject's ended state counts too: without it, its next event would seem its first."""
        oldest = self._reader.store.column(
            f"SELECT ts FROM events WHERE {self._orders} AND gtc AND {span(0, self._day_start)} "
            f"AND ({self._subjects} OR {self._in_the_way}) ORDER BY ts LIMIT 1"
        )
        before = span(min([self._day_start, *oldest]), self._opens - 1)
        today = span(self._day_start, self._opens - 1)
        lasting = f"({today} OR {self._ids(f'gtc AND {before}')})"
        last_states = (
            f"SELECT venue, id, max(ts) FROM events WHERE {self._orders} AND {before} "
            f"AND {lasting} AND ({self._subjects} OR {self._in_the_way}) GROUP BY venue, id "
            f"HAVING {self._subjects} OR maxIf(ts, may_rest) = max(ts)"
        )
        return self._reader.records(
            f"type = 'order' AND {before} "
            f"AND ((venue, id, ts) IN ({last_states}) OR {today} AND {self._signs_of_life})"
        )

    def _afterwards(self) -> Iterator[Stamped]:
        if not self._as_subjects or self._closes >= self._end:
            return iter(())
        same_day = span(self._closes, day_end(trading_day(self._until)))
        gtc = self._ids(f"gtc AND {span(self._since, self._end)}")
        where = f"type = 'order' AND {self._subjects} AND ({same_day} OR {gtc})"
        return self._reader.paged(where, self._closes + 1, self._end)
