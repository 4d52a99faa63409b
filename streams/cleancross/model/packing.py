"""Quotes, orders and other records as the tape and the checkpoints hold them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cleancross.model.coded import Coded, codes_in_use
from cleancross.model.order_columns import Orders
from cleancross.model.orders import Order
from cleancross.model.parsing import restore_event
from cleancross.model.quote_columns import SymbolTable
from cleancross.model.quotes import COLUMNS, Quotes
from cleancross.model.records import OrderRecords, Place, Record
from cleancross.model.tokens import PADDING, TokenCache

_TYPES = ("<i4", "<i8", "<i8", "<i8", "<i4", "<i4")  # of `COLUMNS`
_ORDER_TYPES = ("<i8", "<i8", "<i4", "<i4", "<i4")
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
    ids: list[str]
    symbols: list[str]
    terms: list[bytes]
    columns: list[bytes]  # time, price, quantity, and positions in `symbols` and in `terms`


class PackedOrderRecords(msgspec.Struct, array_like=True, gc=False):
    source: str
    partition: int | None
    positions: bytes
    bodies: list[bytes]
    orders: PackedOrders


class OrderList(msgspec.Struct, array_like=True, gc=False):
    """Order records as format 2 has them."""

    source: str
    partition: int | None
    positions: list[int]
    bodies: list[bytes]
    orders: list[Order]

    def in_columns(self) -> OrderRecords:
        positions, orders = np.array(self.positions, np.int64), Orders.of(self.orders)
        return OrderRecords(self.source, self.partition, positions, self.bodies, orders)


def pack_column(values: NDArray[Any], kind: str) -> bytes:
    return values.astype(kind, copy=False).tobytes()


def pack_quotes(quotes: Quotes) -> PackedQuotes:
    quotes = quotes.compacted()
    return _packed(quotes, "".join(quotes.symbols).encode())


def _packed(quotes: Quotes, symbols: bytes) -> PackedQuotes:
    columns = list(map(pack_column, attrgetter(*COLUMNS)(quotes), _TYPES))
    if quotes.sampled is not None and quotes.sampled.any():
        columns.append(quotes.sampled.tobytes())
    return PackedQuotes(quotes.venue, symbols, columns)


def unpack_quotes(packed: PackedQuotes) -> Quotes:
    symbols = packed.symbols
    if isinstance(symbols, bytes):
        symbols = np.frombuffer(symbols, f"S{_SYMBOL_BYTES}").astype(str).tolist()
    return Quotes(packed.venue, symbols, *_columns(packed))


def _columns(packed: PackedQuotes) -> Iterator[Any]:
    return map(np.frombuffer, packed.columns, (*_TYPES, "?"))


class QuotePacker:
    """For a stream of one venue's quotes. Its reader's growing list of symbols is encoded once."""

    def __init__(self) -> None:
        self._symbols: Sequence[str] = ()
        self._encoded = np.empty(0, f"S{_SYMBOL_BYTES}")

    def __call__(self, quotes: Quotes) -> PackedQuotes:
        if quotes.symbols is not self._symbols:
            self._symbols, self._encoded = quotes.symbols, self._encoded[:0]
            return pack_quotes(quotes)  # the list may never come again
        if fresh := quotes.symbols[len(self._encoded) :]:
            self._encoded = np.concatenate([self._encoded, np.array(fresh, self._encoded.dtype)])
        used, series = codes_in_use(quotes.series, len(self._encoded))
        return _packed(replace(quotes, series=series), self._encoded.take(used).tobytes())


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


def pack_orders(orders: Orders) -> PackedOrders:
    series, terms = orders.series, orders.packed_terms
    columns: list[Any] = [orders.ts, orders.price, orders.quantity, series.codes, terms.codes]
    packed = list(map(pack_column, columns, _ORDER_TYPES))
    return PackedOrders(orders.ids, list(series.values), list(terms.values), packed)


def unpack_orders(packed: PackedOrders) -> Orders:
    ts, price, quantity, series, terms = map(np.frombuffer, packed.columns, _ORDER_TYPES)
    coded = Coded(series, packed.symbols), Coded(terms, packed.terms)
    return Orders(packed.ids, ts, price, quantity, *coded)


def pack_order_records(records: OrderRecords) -> PackedOrderRecords:
    positions, orders = pack_column(records.positions, "<i8"), pack_orders(records.orders)
    return PackedOrderRecords(records.source, records.partition, positions, records.bodies, orders)


def unpack_order_records(packed: PackedOrderRecords) -> OrderRecords:
    positions, orders = np.frombuffer(packed.positions, "<i8"), unpack_orders(packed.orders)
    return OrderRecords(packed.source, packed.partition, positions, packed.bodies, orders)


def unpack_record(packed: PackedRecord) -> Record:
    event = restore_event(packed.body)
    assert event.type != "nbbo" and event.type != "book"
    return Record(event, packed.body, Place(packed.source, packed.position, packed.partition))
