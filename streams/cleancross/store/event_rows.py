"""Events other than quotes to rows of `events` and `feed_activity`, and back."""

from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from itertools import chain
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from cleancross.model.coded import Coded
from cleancross.model.events import TOPICS, Book, Nbbo, SparseEvent, firms_of
from cleancross.model.orders import Order, pack
from cleancross.model.parsing import restore_event
from cleancross.model.quotes import Int64s
from cleancross.model.records import OrderRecords, Place, Record
from cleancross.model.times import SECOND, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store.sql import raw_bytes

Row = dict[str, Any]

RECORD_COLUMNS = "body, raw, source, partition, position, row"
TRADE = "type IN ('cross', 'futures')"
TRADE_NAME = "trading_day, type, venue, id"  # what the revisions of one trade share


class _Terms(NamedTuple):
    """The columns in which many events are alike."""

    type: str
    kind: str = ""
    venue: str = ""
    link_id: str = ""
    revision: int = 0
    status: str = ""
    firms: tuple[str, ...] = ()
    gtc: bool = False
    post_only: bool = False
    may_rest: bool = False


class EventRows(NamedTuple):
    """Some events, before they are spread over the table's columns."""

    ts: Int64s
    positions: Int64s
    arrivals: Int64s
    batches: Int64s  # the first arrival number of each event's batch
    terms: Coded[_Terms]
    classes: Coded[str]
    series: Coded[tuple[str, ...]]
    origins: Coded[tuple[str, int | None, int | None]]  # source, partition and row
    ids: list[str]
    bodies: list[bytes]
    raws: list[bytes]
    digests: list[bytes]

    @classmethod
    def of_records(
        cls, records: Sequence[Record], arrivals: Int64s, batches: Int64s, rulebook: Rulebook
    ) -> Self:
        ids, terms, series, spellings = zip(*(_searchable(r.event) for r in records), strict=True)
        places = [record.place for record in records]
        return cls(
            np.array([record.event.ts for record in records], np.int64),
            np.array([place.position for place in places], np.int64),
            arrivals,
            batches,
            Coded.of(terms),
            Coded.of([rulebook.class_of(record.event) for record in records]),
            Coded.of(series),
            Coded.of([(place.source, place.partition, place.row) for place in places]),
            list(ids),
            [record.body for record in records],
            [record.raw or b"" for record in records],
            _digests(spellings),
        )

    @classmethod
    def of_orders(cls, records: OrderRecords, arrival: int, batch: int) -> Self:
        orders, count = records.orders, len(records)
        has_size = Coded((orders.quantity > 0).view(np.uint8), (False, True))
        contracts = orders.series.paired(orders.terms.map(attrgetter("all_series")))
        return cls(
            orders.ts,
            records.positions,
            np.arange(arrival, arrival + count),
            np.full(count, batch),
            orders.terms.paired(has_size).map(lambda pair: _order_terms(*pair)),
            orders.classes,
            Coded(contracts.codes, [legs or (series,) for series, legs in contracts.values]),
            Coded(np.zeros(count, np.uint8), [(records.source, records.partition, None)]),
            orders.ids,
            records.bodies,
            [b""] * count,
            _digests(map(pack, orders)),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def join(columns: Sequence[Any]) -> Any:
            if isinstance(columns[0], list):
                return list(chain.from_iterable(columns))
            return (Coded.joined if isinstance(columns[0], Coded) else np.concatenate)(columns)

        return parts[0] if len(parts) == 1 else cls(*map(join, zip(*parts, strict=True)))

    def columns(self) -> Row:
        seconds, second_of = np.unique(self.ts // SECOND * SECOND, return_inverse=True)
        return {
            **{name: self.terms.map(attrgetter(name)) for name in _Terms._fields},
            "class": self.classes,
            "series": self.series,
            # A file's name need not be UTF-8.
            "source": self.origins.map(lambda origin: raw_bytes(origin[0])),
            "partition": self.origins.map(itemgetter(1)),
            "row": self.origins.map(itemgetter(2)),
            "position": self.positions,
            "trading_day": Coded(second_of, seconds.tolist()).map(trading_day),
            "ts": self.ts,
            "arrival": self.arrivals,
            "id": self.ids,
            "body": self.bodies,
            "raw": self.raws,
            "digest": np.frombuffer(b"".join(self.digests), ">u8"),
        }


def _digests(spellings: Iterable[bytes]) -> list[bytes]:
    return [blake2b(spelling, digest_size=8).digest() for spelling in spellings]


def _order_terms(order: Order, has_size: bool = True) -> _Terms:
    gtc, rests = order.time_in_force == "gtc", order.rests and has_size
    firms = _named(order.firm)
    return _Terms("order", "", order.venue, "", 0, order.status, firms, gtc, order.post_only, rests)


def _searchable(event: SparseEvent) -> tuple[str, _Terms, tuple[str, ...], bytes]:
    """Its id, terms and series, and its one spelling."""
    if event.type == "order":
        return event.order_id, _order_terms(event), event.all_series, pack(event)
    return *_described(event), event.to_json()


def _described(event: SparseEvent) -> tuple[str, _Terms, tuple[str, ...]]:
    if event.type == "heartbeat":
        return "", _Terms(event.type, event.feed, event.venue or ""), ()
    if event.type == "position_list":
        return "", _Terms(event.type, firms=_named(event.firm, event.submitted_by)), ()
    if event.type == "cross":
        name, series, kind, venue = event.cross_id, event.all_series, str(event.kind), event.venue
    elif event.type == "futures":
        name, series, kind, venue = event.trade_id, (event.symbol,), "", ""
    else:
        return "", _Terms(event.type), ()
    link, firms = event.link_id or "", firms_of(event)
    return name, _Terms(event.type, kind, venue, link, event.revision, event.status, firms), series


def activity_rows(columns: Row, batches: Int64s, now: int) -> list[Row]:
    """Counted batch by batch, so that it is the same however batches are grouped.

    `batches` has the first arrival number of each event's batch.
    """
    ts, coded = columns["ts"], [columns[name] for name in ("class", "type", "kind", "venue")]
    keys = np.array([*(column.codes for column in coded), ts // SECOND, batches], np.int64)
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=-1).any(axis=0))
    groups = zip(
        order[starts].tolist(),
        np.diff(starts, append=len(ts)).tolist(),
        np.minimum.reduceat(ts[order], starts).tolist(),
        np.maximum.reduceat(ts[order], starts).tolist(),
        strict=True,
    )
    return [
        {name: columns[name][first] for name in ("trading_day", "class", "type", "venue")}
        | {"feed": TOPICS.get(columns["type"][first], columns["kind"][first]), "count": count}
        | {"arrival": int(columns["arrival"][first]), "stored_at": now}
        | {"first_ts": first_ts, "last_ts": last_ts}
        for first, count, first_ts, last_ts in groups
    ]


def _named(*firms: str | None) -> tuple[str, ...]:
    return tuple(firm for firm in dict.fromkeys(firms) if firm)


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
