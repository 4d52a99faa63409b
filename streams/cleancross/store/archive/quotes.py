"""The few quotes that some verdict rests on, and enough others to show when a feed was silent."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date

import numpy as np

from cleancross.engine.order_file import lasts_until
from cleancross.model.events import Cross, Order
from cleancross.model.policy import Policy
from cleancross.model.quotes import NBBO, Quotes
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.reads import Reads
from cleancross.store.archive.reader import Reader, Span
from cleancross.store.sql import raw_bytes

# For each venue and series, spans in order and apart. The quote in force as each span begins is
# wanted, and every quote up to its end.
QuoteSpans = dict[tuple[str, str], list[Span]]

_SPANS_A_QUERY = 50_000

# A series' rows come back packed in one string, so that no quote becomes a Python object.
_ROW = np.dtype(
    [(name, "<i8") for name in ("ts", "arrival", "bid", "ask")]
    + [(name, "<i4") for name in ("bid_size", "ask_size")]
    + [("sampled", "?")]
)
_PACKED = """concat(
    reinterpretAsFixedString(toUnixTimestamp64Nano(ts)), reinterpretAsFixedString(arrival),
    reinterpretAsFixedString(bid_e4), reinterpretAsFixedString(ask_e4),
    reinterpretAsFixedString(bid_size), reinterpretAsFixedString(ask_size),
    reinterpretAsFixedString(toUInt8(sampled)))"""

# Each quote is joined to the next span to end. Inside it, the quote is a group of its own; the
# quotes before it are one group, of which the last is kept.
_NEEDED = f"""
SELECT venue, series, argMax({_PACKED}, (at, arrival)) AS packed
FROM
(
    SELECT toString(venue) AS venue, toString(series) AS series, ts, arrival,
        toUnixTimestamp64Nano(ts) AS at, bid_e4, ask_e4, bid_size, ask_size, sampled
    FROM
    (
        SELECT * FROM quotes
        WHERE {{own}} AND trading_day = %(day)s AND venue IN %(venue_set)s
            AND series IN %(series_set)s AND ts <= fromUnixTimestamp64Nano(toInt64(%(last)s))
    )
) AS q
ASOF JOIN format(TSV, 'venue String, series String, since Int64, until Int64', %(spans)s) AS s
    ON q.venue = s.venue AND q.series = s.series AND q.at <= s.until
GROUP BY venue, series, until, if(at > since, at, 0), if(at > since, arrival, 0)
"""
_AT_TIMES = f"""
SELECT venue, series, {_PACKED} AS packed FROM quotes
WHERE {{own}} AND trading_day = %(day)s AND venue = %(venue)s
    AND ts IN (SELECT fromUnixTimestamp64Nano(toInt64(arrayJoin(%(times)s))))
ORDER BY ts, arrival DESC LIMIT 1 BY ts
"""
_BY_SERIES = """
SELECT venue, series, arrayStringConcat(groupArray(toString(packed))) AS rows
FROM ({rows}) GROUP BY venue, series
"""


def quote_spans(
    crosses: Iterable[Cross], orders: Iterable[Order], policy: Policy, days: Sequence[date]
) -> dict[date, QuoteSpans]:
    """By day. `orders` is every event of the orders to judge, in time order."""
    spans: dict[date, QuoteSpans] = defaultdict(lambda: defaultdict(list))

    def want(event: Cross | Order, reads: Reads, day: date, since: int, until: int) -> None:
        within = (max(since, day_start(day)), min(until, day_end(day)))
        for feed, venue in ((Reads.NBBO, NBBO), (Reads.BOOK, event.venue)):
            for symbol in event.all_series if feed in reads else ():
                spans[day][venue, symbol].append(within)

    for cross in crosses:
        needs = catalogue.needs_of([cross], policy)
        nearby = cross.ts - needs.tolerance, cross.ts + needs.tolerance
        want(cross, needs.reads, trading_day(cross.ts), *nearby)
    for order, replaced_at in _quoted_states(orders, day_end(days[-1])):
        want(order, Reads.MARKET, trading_day(order.ts), order.ts - 1, order.ts)
        for day in days if catalogue.watches(order) else ():
            resting = order.ts <= day_end(day) and day_start(day) <= replaced_at
            if resting and lasts_until(order, day_start(day)):
                want(order, Reads.MARKET, day, order.ts, replaced_at)
    return {day: {key: _joined(own) for key, own in spans[day].items()} for day in spans}


def _quoted_states(events: Iterable[Order], end: int) -> Iterator[tuple[Order, int]]:
    """Each state of an order from the first that reads quotes, with the time of the next."""
    latest: dict[tuple[str, str], Order] = {}
    for order in events:
        name = order.venue, order.order_id
        if before := latest.get(name):
            yield before, order.ts
        if before or catalogue.reads_quotes(order):
            latest[name] = order
    for order in latest.values():
        yield order, end


def _joined(spans: list[Span]) -> list[Span]:
    joined: list[Span] = []
    for since, until in sorted(spans):
        if joined and since <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(joined[-1][1], until))
        else:
            joined.append((since, until))
    return joined


def extent(spans: QuoteSpans) -> Span:
    return min(own[0][0] for own in spans.values()), max(own[-1][1] for own in spans.values())


def signs_of_life(reader: Reader, spans: QuoteSpans, policy: Policy) -> dict[str, list[int]]:
    """For each venue in `spans`, the times of a few quotes that leave its silences as they were."""
    return {
        venue: reader.signs_of_life(("nbbo", "book"), venue, extent(spans), policy.stale_after)
        for venue in {venue for venue, _ in spans}
    }


def day_quotes(
    reader: Reader, day: date, spans: QuoteSpans, witnesses: dict[str, list[int]]
) -> list[Quotes]:
    """What `spans` asks for, and a quote at each of a venue's `witnesses`; in time order."""
    found: dict[str, list[tuple[str, bytes]]] = {}

    def collect(sql: str, **parameters: object) -> None:
        sql = _BY_SERIES.format(rows=sql.format(own=reader.own))
        for row in reader.store.query(sql, day=day, **parameters):
            found.setdefault(row["venue"], []).append((row["series"], raw_bytes(row["rows"])))

    for part in _parts(spans):
        collect(
            _NEEDED,
            venue_set={venue for venue, _ in part},
            series_set={symbol for _, symbol in part},
            last=extent(part)[1],
            spans="".join(
                f"{_tsv(venue)}\t{symbol}\t{since}\t{until}\n"
                for (venue, symbol), own in part.items()
                for since, until in own
            ),
        )
    for venue, times in witnesses.items():
        if times:
            collect(_AT_TIMES, venue=venue, times=times)
    return [_unpacked(venue, parts) for venue, parts in sorted(found.items())]


def _tsv(text: str) -> str:
    return "".join(f"\\x{byte:02X}" for byte in text.encode())


def _parts(spans: QuoteSpans) -> Iterator[QuoteSpans]:
    part: QuoteSpans = {}
    count = 0
    for key, own in sorted(spans.items()):
        part[key] = own
        count += len(own)
        if count >= _SPANS_A_QUERY:
            yield part
            part, count = {}, 0
    if part:
        yield part


def _unpacked(venue: str, parts: list[tuple[str, bytes]]) -> Quotes:
    rows = np.frombuffer(b"".join(packed for _, packed in parts), _ROW)
    counts = [len(packed) // _ROW.itemsize for _, packed in parts]
    series = np.repeat(np.arange(len(parts), dtype=np.int32), counts)
    order = np.lexsort((rows["arrival"], rows["ts"]))
    # A witness may have been needed anyway.
    repeats = (np.diff(rows["ts"][order]) == 0) & (np.diff(rows["arrival"][order]) == 0)
    order = order[np.concatenate([[True], ~repeats])]
    columns = {name: rows[name][order] for name in ("ts", "bid", "ask", "bid_size", "ask_size")}
    sampled = rows["sampled"][order] if rows["sampled"].any() else None
    return Quotes(venue, [symbol for symbol, _ in parts], series[order], **columns, sampled=sampled)
