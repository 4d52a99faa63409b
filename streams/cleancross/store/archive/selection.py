"""Every archived event that the subjects of a span of time rest on, and few others."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from itertools import groupby, islice
from operator import itemgetter

from cleancross.model.policy import Policy
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch, Record
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.store.archive import liveness, trades
from cleancross.store.archive.orders import Orders
from cleancross.store.archive.quote_spans import DayNeeds, quote_needs
from cleancross.store.archive.quotes import day_quotes
from cleancross.store.archive.reader import EVENTS_A_PAGE, Reader, Stamped
from cleancross.store.store import Store


def batches(
    store: Store,
    option_class: str,
    since: int,
    until: int,
    policy: Policy,
    *,
    orders: bool,
    arrived_by: int | None = None,
) -> Iterator[Batch]:
    """Batches in time order that judge the subjects from `since` to `until` as all events would.

    An order belongs to the time of its first event, and is a subject only if `orders`. Findings on
    anything else in these batches mean nothing, since its own facts may be left out.
    """
    reader = Reader(store, option_class, arrived_by)
    days = reader.store.column(
        f"SELECT DISTINCT trading_day FROM feed_activity WHERE {reader.own} ORDER BY trading_day"
    )
    if not days:
        return
    since, until = max(since, day_start(days[0])), min(until, day_end(days[-1]))
    if since > until:
        return
    traded = trades.trades(reader, since, until, policy)
    crosses = trades.crosses_between(traded, since, until)
    margin = policy.clock_tolerance
    book = Orders(reader, since, until, margin, days[-1], crosses, as_subjects=orders)
    needs = quote_needs(crosses, book.post_only_events(), margin, days)
    listings = trades.listings(reader, since - margin - 1, days[-1])
    beats = (
        beat
        for day in sorted(needs)
        for beat in liveness.heartbeats(reader, day, *_extent(needs[day]), policy.stale_after)
    )
    events = heapq.merge(traded, listings, book.events(), beats, key=itemgetter(0))
    for day, records in _by_day(events, needs):
        quotes = _quotes(reader, day, needs[day], policy) if day in needs else []
        yield from _interleaved(records, quotes)


def _extent(needs: DayNeeds) -> tuple[int, int]:
    return min(s[0][0] for s in needs.values()), max(s[-1][1] for s in needs.values())


def _quotes(reader: Reader, day: date, needs: DayNeeds, policy: Policy) -> list[Quotes]:
    witnesses = {
        venue: liveness.quote_times(reader, day, venue, *_extent(needs), policy.stale_after)
        for venue in {venue for venue, _ in needs}
    }
    return day_quotes(reader, day, needs, witnesses)


def _by_day(
    events: Iterable[Stamped], needs: Mapping[date, DayNeeds]
) -> Iterator[tuple[date, Iterator[Record]]]:
    """Also the days that have quotes to offer and no other event."""
    waiting = sorted(needs, reverse=True)
    for day, stamped in groupby(events, lambda event: trading_day(event[0][0])):
        while waiting and waiting[-1] <= day:
            if (earlier := waiting.pop()) < day:
                yield earlier, iter(())
        yield day, (record for _, record in stamped)
    for day in reversed(waiting):
        yield day, iter(())


def _interleaved(records: Iterator[Record], quotes: list[Quotes]) -> Iterator[Batch]:
    page = list(islice(records, EVENTS_A_PAGE))
    while page or any(quotes):
        following = list(islice(records, EVENTS_A_PAGE))
        cuts = [
            int(part.ts.searchsorted(following[0].event.ts)) if following else len(part)
            for part in quotes
        ]
        now = [part.take(slice(cut)) for part, cut in zip(quotes, cuts, strict=True) if cut]
        quotes = [part.take(slice(cut, None)) for part, cut in zip(quotes, cuts, strict=True)]
        yield Batch(page, now, read=len(page) + sum(cuts))
        page = following
