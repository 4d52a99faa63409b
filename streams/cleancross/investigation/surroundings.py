"""What the archive holds around a subject: its market, and the futures near a cross."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from cleancross.investigation.lookup import Ref, standing
from cleancross.investigation.steps import MarketReplay, step_through
from cleancross.model.events import Cross, Futures, Order, firms_of
from cleancross.model.prices import DOLLAR
from cleancross.model.quotes import quotes_of_rows
from cleancross.model.records import Record
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Nanos, Store
from cleancross.store.event_rows import RECORD_COLUMNS, record_of

EVENTS_A_SIDE = 150  # of quotes, and of orders
FUTURES_SHOWN = 12

_QUOTES = """SELECT venue, series, ts, arrival, bid_e4 AS bid, ask_e4 AS ask, bid_size, ask_size,
    sampled FROM quotes WHERE trading_day = %(day)s AND class = %(option_class)s
    AND venue IN ('', %(venue)s) AND series IN %(series)s"""
_IN_ITS_SERIES = """FROM events WHERE class = %(option_class)s AND type = 'order'
    AND venue = %(venue)s AND hasAny(series, %(series)s)"""
# Of other firms' simple orders, only those that a leg would have traded through bear on a cross.
_THROUGH = f"""SELECT id {_IN_ITS_SERIES} AND (gtc OR trading_day = %(day)s) AND arrayExists(
    (symbol, price) -> symbol = series[1] AND if(JSONExtractString(body, 'side') = 'buy', 1, -1)
        * (round(toFloat64OrZero(JSON_VALUE(body, '$.price')) * {DOLLAR}) - price) > 0,
    CAST(%(legs)s AS Array(String)), CAST(%(prices)s AS Array(Int64)))"""
_ORDERS = f"""{_IN_ITS_SERIES} AND (id = %(order)s OR length(series) > 1 OR id IN ({_THROUGH})
    OR upper(trimBoth(JSONExtractString(body, 'capacity'))) IN ('C', 'UNKNOWN'))"""


def market_around(
    store: Store,
    option_class: str,
    subject: Cross | Order,
    at: int,
    span: int,
    *,
    rulebook: Rulebook | None = None,
) -> MarketReplay:
    """The market `span` around `at`, or less where that would be too many events to draw."""
    legs = subject.legs if isinstance(subject, Cross) and len(subject.legs) > 1 else ()
    day = trading_day(at)
    since, until = max(at - span, day_start(day)), min(at + span, day_end(day))
    place = {
        "day": day,
        "option_class": option_class,
        "venue": subject.venue,
        "series": list(subject.all_series),
        "legs": [leg.series for leg in legs],
        "prices": [leg.price for leg in legs],
        "order": subject.order_id if isinstance(subject, Order) else "",
    }
    order_rows = f"SELECT ts, arrival, {RECORD_COLUMNS} {_ORDERS} AND trading_day = %(day)s"
    quotes, since, until = _nearest(store, _QUOTES, place, at, since, until)
    orders, since, until = _nearest(store, order_rows, place, at, since, until)
    quotes, orders = ([r for r in rows if since <= r["ts"] <= until] for rows in (quotes, orders))
    quotes += store.query(
        f"""SELECT venue, series,
            untuple(max((ts, arrival, bid, ask, bid_size, ask_size, sampled))) AS q
        FROM ({_QUOTES} AND ts < %(since)s) GROUP BY venue, series""",
        **place,
        since=Nanos(since),
    )
    resting = store.query(
        f"""SELECT ts, arrival, {RECORD_COLUMNS} FROM (
            SELECT * {_ORDERS} AND trading_day <= %(day)s AND ts < %(since)s
            ORDER BY ts DESC, arrival DESC LIMIT 1 BY id
        ) WHERE may_rest AND (gtc OR trading_day = %(day)s)""",
        **place,
        since=Nanos(since),
    )
    timed = [_quote_of(row) for row in quotes]
    opening = [(row["ts"], row["arrival"], record_of(row).event) for row in resting]
    timed += [item for item in opening if isinstance(item[2], Order) and item[2].rests]
    timed += [(row["ts"], row["arrival"], record_of(row).event) for row in orders]
    events = dict.fromkeys(event for *_, event in sorted(timed, key=lambda item: item[:2])[::-1])
    return step_through(subject, reversed(events), at, span, since, until, rulebook or Rulebook())


def _nearest(
    store: Store, select: str, place: dict[str, Any], at: int, since: int, until: int
) -> tuple[list[dict[str, Any]], int, int]:
    """The rows nearest to `at`, and the part of [since, until] that they cover completely."""
    rows = store.query(
        f"""{select} AND ts BETWEEN %(since)s AND %(until)s
        ORDER BY abs(toUnixTimestamp64Nano(ts) - %(at)s), arrival DESC
        LIMIT %(most)s BY ts > fromUnixTimestamp64Nano(toInt64(%(at)s))""",
        **place,
        since=Nanos(since),
        until=Nanos(until),
        at=at,
        most=EVENTS_A_SIDE + 1,
    )
    before = [row["ts"] for row in rows if row["ts"] <= at]
    after = [row["ts"] for row in rows if row["ts"] > at]
    if len(before) > EVENTS_A_SIDE:
        since = min(min(before) + 1, at)
    if len(after) > EVENTS_A_SIDE:
        until = max(after) - 1
    return rows, since, until


def _quote_of(row: dict[str, Any]) -> tuple[int, int, Any]:
    venue, series, ts, arrival, *values = row.values()
    (event,) = quotes_of_rows(venue, [series], [0, ts, *values]).events()
    return ts, arrival, event


def trades_near(
    store: Store, ref: Ref, subject: Cross | Futures, reach: int, named: Sequence[str] = ()
) -> list[Record]:
    """The futures that may belong to a cross, or the crosses that may belong to a future."""
    firms = firms_of(subject)
    scope = "class = %(option_class)s AND trading_day = %(day)s AND type = %(other)s"
    rows = store.query(
        f"""SELECT {RECORD_COLUMNS}, venue, id FROM events
        WHERE {scope} AND (venue, id) IN (
            SELECT venue, id FROM events WHERE {scope} AND kind IN ('', 'rfc') AND (
                (has(%(named)s, id) OR (link_id != '' AND link_id = %(link)s) AS belongs)
                OR (ts BETWEEN %(since)s AND %(until)s
                    AND (empty(firms) OR hasAny(arrayMap(upperUTF8, firms), %(firms)s)))
            )
            GROUP BY venue, id
            ORDER BY max(belongs) DESC, min(abs(toUnixTimestamp64Nano(ts) - %(at)s))
            LIMIT %(most)s
        )
        ORDER BY venue, id, ts, arrival""",
        **vars(ref),
        other="futures" if isinstance(subject, Cross) else "cross",
        named=list(named),
        link=subject.link_id or "",
        firms=[firm.upper() for firm in firms],
        since=Nanos(subject.ts - reach),
        until=Nanos(subject.ts + reach),
        at=subject.ts,
        most=max(FUTURES_SHOWN, len(named)),
    )
    near = []
    for _, revisions in groupby(rows, lambda row: (row["venue"], row["id"])):
        records = list(map(record_of, revisions))
        near.append(next(record for record in records if record.event is standing(records)))
    return sorted(near, key=lambda record: record.event.ts)
