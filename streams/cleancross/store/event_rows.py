"""Events other than quotes to rows of `events` and `feed_activity`, and back."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from hashlib import blake2b
from operator import attrgetter, itemgetter
from typing import Any

import msgspec

from cleancross.model.events import TOPICS, Book, Nbbo, Order, SparseEvent
from cleancross.model.memo import Memo
from cleancross.model.parsing import restore_event
from cleancross.model.records import Place, Record
from cleancross.model.series import parse_series
from cleancross.model.times import SECOND, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store.sql import raw_bytes

Row = dict[str, Any]
# A record, its arrival number, and the first arrival number of its batch.
Numbered = tuple[Record, int, int]

RECORD_COLUMNS = "body, raw, source, partition, position, row"
TRADE = "type IN ('cross', 'futures')"
TRADE_NAME = "trading_day, type, venue, id"  # what the revisions of one trade share

_BLANK = {
    "kind": "",
    "venue": "",
    "id": "",
    "link_id": "",
    "revision": 0,
    "status": "",
    "firms": (),
    "series": (),
    "gtc": False,
    "post_only": False,
    "may_rest": False,
}
_pack = msgspec.msgpack.Encoder(enc_hook=lambda leg: leg.to_json()).encode


def event_columns(numbered: Sequence[Numbered], rulebook: Rulebook) -> dict[str, list[Any]]:
    """With one column more, `batch`. Orders come first: they are filled a column at a time."""
    of_orders = [each for each in numbered if each[0].event.type == "order"]
    of_others = [each for each in numbered if each[0].event.type != "order"]
    records, arrivals, batches = (_each(itemgetter(n), of_orders + of_others) for n in range(3))
    events, places = _each(attrgetter("event"), records), _each(attrgetter("place"), records)
    columns = _order_columns(events[: len(of_orders)])
    for event in events[len(of_orders) :]:
        for name, value in _searchable(event, rulebook).items():
            columns[name].append(value)
    times = _each(attrgetter("ts"), events)
    days = {trading_day(min(times)), trading_day(max(times))}
    # A file's name need not be UTF-8.
    sources = Memo(raw_bytes, len(places))
    return columns | {
        "trading_day": [*days] * len(times) if len(days) == 1 else _each(trading_day, times),
        "ts": times,
        "arrival": arrivals,
        "batch": batches,
        "body": _each(attrgetter("body"), records),
        "raw": [record.raw or b"" for record in records],
        "source": [sources[place.source] for place in places],
        **{name: _each(attrgetter(name), places) for name in ("partition", "position", "row")},
    }


def _each(value_of: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return list(map(value_of, items))


def _order_columns(orders: Sequence[Order]) -> dict[str, list[Any]]:
    """Orders come by the million, so this makes few objects and spells none as JSON."""
    alone: Memo[str | None, tuple[str, ...]] = Memo(lambda name: (name,) if name else (), 2**16)
    classes: Memo[str, str] = Memo(lambda symbol: parse_series(symbol).option_class, 2**16)
    series = [alone[order.series] or order.all_series for order in orders]
    fields = {"type": "type", "venue": "venue", "id": "order_id", "status": "status"}
    fields |= {"post_only": "post_only", "may_rest": "rests"}
    return {
        **{name: [_BLANK[name]] * len(orders) for name in ("kind", "link_id", "revision")},
        **{name: _each(attrgetter(field), orders) for name, field in fields.items()},
        "class": [classes[symbols[0]] for symbols in series],
        "series": series,
        "firms": [alone[order.firm] for order in orders],
        "gtc": [order.time_in_force == "gtc" for order in orders],
        "digest": _each(_digest, map(_pack, orders)),
    }


def activity_rows(columns: Mapping[str, list[Any]], now: int) -> list[Row]:
    """Counted batch by batch, so that it is the same however batches are grouped."""
    seconds: dict[tuple[int, int, str, str, str, str], list[int]] = {}
    keys = zip(
        columns["batch"],
        [ts // SECOND for ts in columns["ts"]],
        *(columns[name] for name in ("class", "type", "kind", "venue")),
        strict=True,
    )
    for position, key in enumerate(keys):
        seconds.setdefault(key, []).append(position)
    rows = []
    for positions in seconds.values():
        first, times = positions[0], [columns["ts"][position] for position in positions]
        shared = ("trading_day", "class", "type", "venue", "arrival")
        rows.append(
            {name: columns[name][first] for name in shared}
            | {
                "feed": TOPICS.get(columns["type"][first], columns["kind"][first]),
                "count": len(times),
            }
            | {"first_ts": min(times), "last_ts": max(times), "stored_at": now}
        )
    return rows


def _digest(spelt: bytes) -> int:
    return int.from_bytes(blake2b(spelt, digest_size=8).digest())


def _searchable(event: SparseEvent, rulebook: Rulebook) -> Row:
    """The columns of `_order_columns`, for any other event."""
    row = _BLANK | {"type": event.type, "class": rulebook.class_of(event)}
    row["digest"] = _digest(event.to_json())
    if event.type == "heartbeat":
        row |= {"kind": event.feed, "venue": event.venue or ""}
    elif event.type == "position_list":
        row["firms"] = _named(event.firm, event.submitted_by)
    elif event.type == "futures":
        row |= {"id": event.trade_id, "series": (event.symbol,)}
        row["firms"] = _named(event.buyer, event.seller)
    elif event.type == "cross":
        row |= {"id": event.cross_id, "series": event.all_series}
        row |= {"kind": event.kind, "venue": event.venue}
        row["firms"] = _named(*(party.firm for party in event.parties))
    if event.type == "cross" or event.type == "futures":
        row |= {"link_id": event.link_id or "", "revision": event.revision, "status": event.status}
    return row


def _named(*firms: str | None) -> list[str]:
    return [firm for firm in dict.fromkeys(firms) if firm]


def place_columns(place: Place) -> Row:
    return {
        "source": raw_bytes(place.source),
        "partition": place.partition,
        "position": place.position,
        "row": place.row,
    }


def place_of(row: Mapping[str, Any]) -> Place:
    return Place(row["source"], row["position"], row["partition"], row["row"])


def record_of(row: Mapping[str, Any]) -> Record:
    """From a row of `events` with the `RECORD_COLUMNS`."""
    body = raw_bytes(row["body"])
    event = restore_event(body)
    assert not isinstance(event, Nbbo | Book)
    return Record(event, body, place_of(row), raw_bytes(row["raw"]) or None)
