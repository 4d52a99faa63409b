"""Quotes and records as the tape and the checkpoints hold them."""

from collections.abc import Iterable, Iterator
from itertools import groupby, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from cleancross.model.orders import Leg, Order
from cleancross.model.parsing import restore_event
from cleancross.model.quotes import COLUMNS, Quotes
from cleancross.model.records import Place, Record

_TYPES = ("<i4", "<i8", "<i8", "<i8", "<i4", "<i4")  # of `COLUMNS`


class PackedQuotes(msgspec.Struct, array_like=True, gc=False):
    venue: str
    symbols: list[str]
    columns: list[bytes]  # those of `COLUMNS`, then `sampled` if any row is


class PackedRecord(msgspec.Struct, array_like=True, gc=False):
    body: bytes
    source: str
    position: int
    partition: int | None


class PackedOrders(msgspec.Struct, array_like=True, gc=False):
    """Records of one topic partition. An `Order` is far quicker to read than its JSON."""

    source: str
    partition: int | None
    positions: list[int]
    bodies: list[bytes]
    orders: list[Order]


def leg_of(_: type, fields: Any) -> Leg:
    """With `vars` to write them, MessagePack's hook for the legs of an `Order`."""
    return Leg.model_construct(**fields)


pack = msgspec.msgpack.Encoder(enc_hook=vars).encode


def pack_quotes(quotes: Quotes) -> PackedQuotes:
    quotes = quotes.compacted()
    columns = [
        getattr(quotes, name).astype(kind, copy=False).tobytes()
        for name, kind in zip(COLUMNS, _TYPES, strict=True)
    ]
    if quotes.sampled is not None and quotes.sampled.any():
        columns.append(quotes.sampled.tobytes())
    return PackedQuotes(quotes.venue, list(quotes.symbols), columns)


def unpack_quotes(packed: PackedQuotes) -> Quotes:
    columns = map(np.frombuffer, packed.columns, (*_TYPES, "?"))
    return Quotes(packed.venue, packed.symbols, *columns)


def pack_record(record: Record) -> PackedRecord:
    place = record.place
    return PackedRecord(record.body, place.source, place.position, place.partition)


def pack_orders(records: Iterable[Record]) -> Iterator[PackedOrders]:
    for origin, run in groupby(records, attrgetter("place.source", "place.partition")):
        own = list(run)
        columns = (list(map(attrgetter(n), own)) for n in ("place.position", "body", "event"))
        yield PackedOrders(*origin, *columns)


def unpack_orders(packed: PackedOrders) -> Iterator[Record]:
    places = map(Place, repeat(packed.source), packed.positions, repeat(packed.partition))
    return map(Record, packed.orders, packed.bodies, places)


def unpack_record(packed: PackedRecord) -> Record:
    event = restore_event(packed.body)
    assert event.type != "nbbo" and event.type != "book"
    return Record(event, packed.body, Place(packed.source, packed.position, packed.partition))
