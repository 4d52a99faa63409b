"""Every archived event that the subjects of a span of time rest on, and few others.

Which events those are follows from what the subjects' checks declare that they read.
"""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from itertools import groupby, islice
from operator import itemgetter

from cleancross.engine.futures_matching import contested_span
from cleancross.model.events import Cross, Futures
from cleancross.model.policy import Policy
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch, Record
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.reads import Needs, Reads
from cleancross.store.archive import quotes
from cleancross.store.archive.orders import Orders
from cleancross.store.archive.reader import EVENTS_A_PAGE, Reader, Span, Stamped, days_of, span
from cleancross.store.event_rows import RECORD_COLUMNS, TRADE, TRADE_NAME, record_of
from cleancross.store.pipeline_state import gaps_of
from cleancross.store.sql import literal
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
    days = reader.days()
    if not days:
        return
    within = since, until = max(since, day_start(days[0])), min(until, day_end(days[-1]))
    if since > until:
        return
    subjects = [
        record.event
        for _, record in reader.records(f"{TRADE} AND {span(since, until)}")
        if isinstance(record.event, Cross | Futures)
    ]
    needs = catalogue.needs_of(subjects, policy)
    traded, corrections = _trades_and_lists(reader, within, needs, policy) if subjects else ([], [])
    gaps = gaps_of(store, option_class)
    if corrections or gaps:
        yield Batch(corrections=corrections, gaps=gaps)

    crosses = [subject for subject in subjects if subject.type == "cross"]
    on_book = [c for c in crosses if Reads.ORDERS in catalogue.needs_of([c], policy).reads]
    stale_after = policy.orders_stale_after
    book = Orders(
        reader, within, needs.tolerance, days[-1], on_book, stale_after, as_subjects=orders
    )
    spans = quotes.quote_spans(crosses, book.subject_events(), policy, days)
    moments = [ts for day in spans.values() for ts in quotes.extent(day)]
    beats = _heartbeats(reader, [*moments, *(cross.ts for cross in on_book)], needs, policy)
    listings = reader.listings(since - needs.tolerance - 1)
    events = heapq.merge(traded, listings, book.events(), beats, key=itemgetter(0))
    for day, records in _by_day(events, spans):
        quoted = []
        if day in spans:
            witnesses = quotes.signs_of_life(reader, spans[day], policy)
            quoted = quotes.day_quotes(reader, day, spans[day], witnesses)
        yield from _interleaved(records, quoted)


def _trades_and_lists(
    reader: Reader, within: Span, needs: Needs, policy: Policy
) -> tuple[list[Stamped], list[Record]]:
    """Every revision of each trade that is read; and those revisions that are in other classes."""
    since, until = within
    wanted = [span(since, until)]
    for kind, back in needs.crosses_back.items():
        wanted.append(f"type = 'cross' AND kind = {literal(kind)} AND {span(since - back, until)}")
    if Reads.FUTURES in needs.reads:
        wanted += _rivals_for_futures(reader, within, policy.futures_window)
    near = days_of(since - needs.furthest_back, until)
    named = (
        f"{near} AND {TRADE} AND ({TRADE_NAME}) IN (SELECT {TRADE_NAME} FROM events "
        f"WHERE {reader.own} AND {near} AND {TRADE} AND ({' OR '.join(wanted)}))"
    )
    lists = "0"
    if Reads.POSITION_LISTS in needs.reads:
        lists = f"type = 'position_list' AND {span(since - needs.lists_back, until)}"
    elsewhere = reader.store.query(
        f"SELECT {RECORD_COLUMNS} FROM events WHERE class != %(own)s AND revision > 0 "
        f"AND {reader.arrived} AND {named} ORDER BY ts, arrival LIMIT 1 BY ts, digest",
        own=reader.option_class,
    )
    return reader.records(f"{named} OR {lists}"), list(map(record_of, elsewhere))


def _rivals_for_futures(reader: Reader, within: Span, window: int) -> list[str]:
    """SQL for the trades that decide which futures back the crosses of a span."""
    days = days_of(*within)
    own = f"FROM events WHERE {reader.own} AND {days}"
    unlinked = reader.store.column(
        f"SELECT ts {own} AND type = 'futures' AND link_id = '' ORDER BY ts"
    )
    contested = span(*contested_span(unlinked, *within, window))
    links = f"SELECT trading_day, link_id {own} AND {TRADE} AND link_id != '' AND {contested}"
    # A finding says whether the class had any futures record that day.
    firsts = f"SELECT trading_day, min(id) {own} AND type = 'futures' GROUP BY trading_day"
    return [
        contested,
        f"(trading_day, link_id) IN ({links})",
        f"type = 'futures' AND (trading_day, id) IN ({firsts})",
    ]


def _heartbeats(
    reader: Reader, moments: Sequence[int], needs: Needs, policy: Policy
) -> Iterator[Stamped]:
    for day, group in groupby(sorted(moments), trading_day):
        own = list(group)
        last = min(own[-1] + needs.tolerance, day_end(day))
        yield from reader.heartbeats((own[0] - needs.tolerance, last), policy)


def _by_day(
    events: Iterable[Stamped], quoted: Iterable[date]
) -> Iterator[tuple[date, Iterator[Record]]]:
    """Also the days that have quotes to offer and no other event."""
    waiting = sorted(quoted, reverse=True)
    for day, stamped in groupby(events, lambda event: trading_day(event[0][0])):
        while waiting and waiting[-1] <= day:
            if (earlier := waiting.pop()) < day:
                yield earlier, iter(())
        yield day, (record for _, record in stamped)
    for day in reversed(waiting):
        yield day, iter(())


def _interleaved(records: Iterator[Record], quoted: list[Quotes]) -> Iterator[Batch]:
    page = list(islice(records, EVENTS_A_PAGE))
    while page or any(quoted):
        following = list(islice(records, EVENTS_A_PAGE))
        cuts = [
            int(part.ts.searchsorted(following[0].event.ts)) if following else len(part)
            for part in quoted
        ]
        now = [part.take(slice(cut)) for part, cut in zip(quoted, cuts, strict=True) if cut]
        quoted = [part.take(slice(cut, None)) for part, cut in zip(quoted, cuts, strict=True)]
        yield Batch(page, now, read=len(page) + sum(cuts))
        page = following
