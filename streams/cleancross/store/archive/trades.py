"""The crosses, futures and reference data that bear on the subjects of a span of time."""

from bisect import bisect_left
from datetime import date

from cleancross.model.events import Cross
from cleancross.model.policy import Policy
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.store.archive.reader import Reader, Stamped, span

_TRADE = "type IN ('cross', 'futures')"
_RFC = "type = 'cross' AND kind = 'rfc'"


def trades(reader: Reader, since: int, until: int, policy: Policy) -> list[Stamped]:
    """With every revision of each, since any one may be the highest."""
    window, own = policy.futures_window, reader.own
    start = _first_rival(reader, since, until, window)
    days = span(day_start(trading_day(since)), day_end(trading_day(until)))
    links = (
        f"SELECT trading_day, link_id FROM events "
        f"WHERE {own} AND {_TRADE} AND link_id != '' AND {span(start, until)}"
    )
    wanted = [
        f"{_TRADE} AND {span(start, until)}",
        f"{_TRADE} AND {days} AND (trading_day, link_id) IN ({links})",
    ]
    kinds = reader.store.column(
        f"SELECT DISTINCT kind FROM events WHERE {own} AND type = 'cross' AND {span(since, until)}"
    )
    if "rfc" in kinds:
        wanted += [
            f"type = 'futures' AND link_id = '' AND {span(start - window, until + window)}",
            f"{_RFC} AND {span(since - policy.round_trip_window, until)}",
        ]
    lists = "0"
    if "compression" in kinds:
        valid = span(since - policy.list_valid_for, until)
        wanted.append(f"type = 'cross' AND kind = 'compression' AND {valid}")
        lists = f"type = 'position_list' AND {valid}"
    reach = max(policy.list_valid_for, policy.round_trip_window, window)
    near = span(day_start(trading_day(since - reach)), day_end(trading_day(until + window)))
    names = "trading_day, type, venue, id"
    return reader.records(
        f"{near} AND ({lists} OR {_TRADE} AND ({names}) IN "
        f"(SELECT {names} FROM events WHERE {own} AND {near} AND ({' OR '.join(wanted)})))"
    )


def _first_rival(reader: Reader, since: int, until: int, window: int) -> int:
    """How far back RFCs compete, one through another, for the unlinked futures of those wanted."""
    before = span(day_start(trading_day(since)), min(until, since + window) + window)
    rfcs, unlinked = (
        reader.store.column(
            f"SELECT ts FROM events WHERE {reader.own} AND {before} AND {c} ORDER BY ts"
        )
        for c in (_RFC, "type = 'futures' AND link_id = ''")
    )
    start = since
    while True:
        first_future = bisect_left(unlinked, start - window)
        if first_future == len(unlinked):
            return start
        first_rfc = bisect_left(rfcs, unlinked[first_future] - window)
        if first_rfc == len(rfcs) or rfcs[first_rfc] >= start:
            return start
        start = rfcs[first_rfc]


def crosses_between(records: list[Stamped], since: int, until: int) -> list[Cross]:
    events = (record.event for _, record in records)
    return [event for event in events if event.type == "cross" and since <= event.ts <= until]


def listings(reader: Reader, since: int, last_day: date) -> list[Stamped]:
    """The one in force at `since`, and those after it."""
    in_force = (
        f"SELECT max(ts) FROM events WHERE {reader.own} AND type = 'listing' AND {span(0, since)}"
    )
    return reader.records(
        f"type = 'listing' AND {span(0, day_end(last_day))} AND ts >= ({in_force})"
    )
