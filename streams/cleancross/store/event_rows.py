"""Events other than quotes to rows of `events` and `feed_activity`, and back."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b
from typing import Any

import msgspec

from cleancross.model.events import Book, Nbbo, Order, SparseEvent, topic_of
from cleancross.model.parsing import restore_event
from cleancross.model.records import Place, Record
from cleancross.model.times import SECOND, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store.backend import Columns
from cleancross.store.sql import raw_bytes

Row = dict[str, Any]
# A record, its arrival number, and the first arrival number of its batch.
Numbered = tuple[Record, int, int]

RECORD_COLUMNS = "body, raw, source, partition, position, row"
TRADE = "type IN ('cross', 'futures')"
TRADE_NAME = "trading_day, type, venue, id"  # what the revisions of one trade share

_SEARCHABLE = {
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


def event_columns(numbered: Sequence[Numbered], rulebook: Rulebook) -> Columns:
    records, arrivals, _ = zip(*numbered, strict=True)
    events = [record.event for record in records]
    places = [record.place for record in records]
    times = [event.ts for event in events]
    # A file's name need not be UTF-8.
    sources = {source: raw_bytes(source) for source in {place.source for place in places}}
    return {
        "trading_day": list(map(trading_day, times)),
        "class": list(map(rulebook.class_of, events)),
        "ts": times,
        "arrival": arrivals,
        "type": [event.type for event in events],
        **dict(zip(_SEARCHABLE, zip(*map(_searchable, events), strict=True), strict=True)),
        "digest": list(map(_digest, events)),
        "body": [record.body for record in records],
        "raw": [record.raw or b"" for record in records],
        "source": [sources[place.source] for place in places],
        "partition": [place.partition for place in places],
        "position": [place.position for place in places],
        "row": [place.row for place in places],
    }


def activity_rows(numbered: Sequence[Numbered], columns: Mapping[str, Any], now: int) -> list[Row]:
    """Counted batch by batch, so that it is the same however batches are grouped."""
    seconds: dict[tuple[int, int, str, str, str, str], list[int]] = {}
    keys = zip(
        [batch for _, _, batch in numbered],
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
            | {"feed": topic_of(numbered[first][0].event), "count": len(times)}
            | {"first_ts": min(times), "last_ts": max(times), "stored_at": now}
        )
    return rows


def _digest(event: SparseEvent) -> int:
    # Orders come by the million, and spelling one as JSON would cost more than storing it.
    spelt = _pack(msgspec.structs.astuple(event)) if event.type == "order" else event.to_json()
    return int.from_bytes(blake2b(spelt, digest_size=8).digest())


def _searchable(event: SparseEvent) -> tuple[object, ...]:
    """The values of `_SEARCHABLE`, in its order."""
    if event.type == "order":
        return _of_order(event)
    own: Row = {}
    if event.type == "heartbeat":
        own = {"kind": event.feed, "venue": event.venue or ""}
    elif event.type == "position_list":
        own = {"firms": _named(event.firm, event.submitted_by)}
    elif event.type != "listing":
        own = {"link_id": event.link_id or "", "revision": event.revision, "status": event.status}
        if event.type == "futures":
            firms = _named(event.buyer, event.seller)
            own |= {"id": event.trade_id, "firms": firms, "series": (event.symbol,)}
        else:
            firms = _named(*(party.firm for party in event.parties))
            own |= {"id": event.cross_id, "firms": firms, "series": event.all_series}
            own |= {"kind": event.kind, "venue": event.venue}
    return tuple((_SEARCHABLE | own).values())


def _of_order(order: Order) -> tuple[object, ...]:
    firms, gtc = (order.firm,) if order.firm else (), order.time_in_force == "gtc"
    names = ("", order.venue, order.order_id, "", 0, order.status, firms, order.all_series)
    return (*names, gtc, order.post_only, order.rests)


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
