"""Quotes and records as the tape and the checkpoints hold them."""

from collections.abc import Iterable, Iterator
from itertools import groupby, repeat
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from cleancross.model.orders import Leg, Order
from cleancross.model.parsing import restore_event
from cleancross.model.quote_columns import SymbolTable
from cleancross.model.quotes import COLUMNS, Quotes
from cleancross.model.records import Place, Record
from cleancross.model.tokens import PADDING, TokenCache

_TYPES = ("<i4", "<i8", "<i8", "<i8", "<i4", "<i4")  # of `COLUMNS`
_SYMBOL_BYTES = 21  # of a padded OSI symbol


class PackedQuotes(msgspec.Struct, array_like=True, gc=False):
    venue: str
    symbols: bytes | list[str]  # end to end; a list in format 1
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
    return PackedQuotes(quotes.venue, "".join(quotes.symbols).encode(), columns)


def unpack_quotes(packed: PackedQuotes) -> Quotes:
    symbols = packed.symbols
    if isinstance(symbols, bytes):
        symbols = np.frombuffer(symbols, f"S{_SYMBOL_BYTES}").astype(str).tolist()
    return Quotes(packed.venue, symbols, *_columns(packed))


def _columns(packed: PackedQuotes) -> Iterator[Any]:
    return map(np.frombuffer, packed.columns, (*_TYPES, "?"))


class QuoteUnpacker:
    """For a stream of them. All share one growing list of symbols, so each is looked up once."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._table = table = SymbolTable()
        self._cache = TokenCache(lambda text: table[text.decode()], 17)

    def __call__(self, packed: PackedQuotes) -> Quotes:
        if not isinstance(packed.symbols, bytes):
            return unpack_quotes(packed)
        if self._table.renewed_if_full() is not self._table:
            self._start()
        starts = np.arange(0, len(packed.symbols), _SYMBOL_BYTES)
        positions = self._cache.values(packed.symbols + PADDING, starts, starts + _SYMBOL_BYTES)
        series, *columns = _columns(packed)
        series = positions.astype(np.int32).take(series)
        return Quotes(packed.venue, self._table.symbols, series, *columns)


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
