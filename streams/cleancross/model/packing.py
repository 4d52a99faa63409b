"""Quotes and records as the tape and the checkpoints hold them."""

import msgspec
import numpy as np

from cleancross.model.orders import Order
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
    order: Order | None = None  # a simple order, which is far quicker to read than its JSON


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
    place, event = record.place, record.event
    order = event if event.type == "order" and event.legs is None else None
    return PackedRecord(record.body, place.source, place.position, place.partition, order)


def unpack_record(packed: PackedRecord) -> Record:
    event = packed.order or restore_event(packed.body)
    assert event.type != "nbbo" and event.type != "book"
    return Record(event, packed.body, Place(packed.source, packed.position, packed.partition))
