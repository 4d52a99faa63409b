"""Arrow tables of quotes, with the contract's columns, to and from `Quotes`."""

from collections.abc import Callable
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from cleancross.model import arrow_columns as columns
from cleancross.model.events import Book, Nbbo
from cleancross.model.memo import Memo
from cleancross.model.parsing import Unreadable, latest_plausible_time, parse_event
from cleancross.model.quote_columns import INVALID, SymbolTable
from cleancross.model.quotes import NBBO, UNKNOWN_SIZE, Quotes, join_quotes, quotes_of
from cleancross.model.records import Batch, Place, Reject

SIZE_COLUMNS = {
    "nbbo": ("bid_size", "ask_size"),
    "book": ("bid_customer_size", "ask_customer_size"),
}


class ArrowQuoteReader:
    """Reads one source. Rows that the columns doubt go through the models, which decide."""

    def __init__(self, zone: tzinfo | None = None) -> None:
        self._zone = zone
        self._symbols = SymbolTable()

    def read(
        self,
        table: Any,
        kind: str,
        place_of: Callable[[int], Place],
        raw_of: Callable[[int], bytes] | None = None,
    ) -> Batch:
        """`table` is a RecordBatch of `kind` (nbbo or book) rows; an empty value is null.

        A rejected row is kept as `raw_of(row)`, or else as JSON.
        """
        self._symbols = self._symbols.renewed_if_full()
        batch = Batch(read=table.num_rows)
        quotes, venues, venue_of = self._columns(table, kind)
        checked = [venue_of, quotes.series, quotes.ts, quotes.bid, quotes.ask]
        checked += [quotes.bid_size, quotes.ask_size]
        latest = latest_plausible_time()
        if not len(quotes):
            return batch
        if all(values.min() > INVALID for values in checked) and quotes.ts.max() <= latest:
            batch.quotes = _by_venue(quotes, venues, venue_of)
            return batch
        valid = np.logical_and.reduce([values != INVALID for values in checked])
        doubted = np.flatnonzero(~valid | (quotes.ts > latest))
        start = 0
        for row, fields in zip(doubted.tolist(), _rows(table, doubted), strict=True):
            if row > start:
                batch.quotes += _by_venue(
                    quotes.take(slice(start, row)), venues, venue_of[start:row]
                )
            start = row + 1
            try:
                event = parse_event({**fields, "type": kind}, self._zone)
            except Unreadable as reason:
                raw = raw_of(row) if raw_of else _encode({"type": kind, **fields})
                batch.rejects.append(Reject(place_of(row), str(reason), raw))
            else:
                assert isinstance(event, Nbbo | Book)
                batch.quotes += quotes_of([event])
        batch.quotes += _by_venue(quotes.take(slice(start, None)), venues, venue_of[start:])
        batch.quotes = join_quotes(batch.quotes)
        return batch

    def _columns(self, table: Any, kind: str) -> tuple[Quotes, list[str], Any]:
        rows = table.num_rows
        venues = [NBBO]

        def column(name: str, parse: Callable[[Any], Any], absent: int = INVALID) -> Any:
            if table.schema.get_field_index(name) < 0:
                return np.full(rows, absent, np.int32)
            array = table.column(name)
            return parse(array.cast(pa.string()) if pa.types.is_string_view(array.type) else array)

        def text(parsed: dict[Any, int]) -> Callable[[Any], Any]:
            def parse(array: Any) -> Any:
                values = array.dictionary if pa.types.is_dictionary(array.type) else array
                if pa.types.is_string_view(values.type) or columns.is_text(values.type):
                    return columns.looked_up(array, parsed, np.int32)
                return np.full(rows, INVALID, np.int32)

            return parse

        def venue_position(name: str | None) -> int:
            if not (name and name.isascii() and name.isalnum() and len(name) <= 32):
                return INVALID
            if name.upper() not in venues:
                venues.append(name.upper())
            return venues.index(name.upper())

        bid_size, ask_size = SIZE_COLUMNS[kind]
        quotes = Quotes(
            NBBO,
            self._symbols.symbols,
            column("series", text(self._symbols)),
            column("ts", lambda array: columns.times_of(array, self._zone)).astype(
                np.int64, copy=False
            ),
            column("bid", columns.prices_of),
            column("ask", columns.prices_of),
            column(bid_size, columns.sizes_of, UNKNOWN_SIZE),
            column(ask_size, columns.sizes_of, UNKNOWN_SIZE),
        )
        if kind == "book":
            return quotes, venues, column("venue", text(Memo(venue_position)))
        return quotes, venues, np.zeros(rows, np.int8)


def _by_venue(quotes: Quotes, venues: list[str], venue_of: Any) -> list[Quotes]:
    if len(venues) == 1:
        return [quotes]
    parts = [replace(quotes.take(venue_of == i), venue=name) for i, name in enumerate(venues)]
    return [part for part in parts if len(part)]


def _rows(table: Any, rows: Any) -> list[dict[str, Any]]:
    """As Python values. Times and short floats go through text, which loses no digit."""
    fields = {}
    for name, array in zip(table.schema.names, table.columns, strict=True):
        if name not in Nbbo.model_fields and name not in Book.model_fields:
            continue
        if pa.types.is_string_view(array.type):
            array = array.cast(pa.string())
        taken = array.take(columns.array_of(rows))
        if pa.types.is_timestamp(taken.type) and taken.type.tz:
            taken = taken.cast(pa.timestamp(taken.type.unit, "UTC"))
        if pa.types.is_temporal(taken.type) or pa.types.is_float32(taken.type):
            taken = taken.cast(pa.string())
        fields[name] = taken.to_pylist()
    return [{name: values[i] for name, values in fields.items()} for i in range(len(rows))]


def _encode(fields: dict[str, Any]) -> bytes:
    return msgspec.json.encode(fields, enc_hook=str)


def to_arrow(quotes: Quotes) -> Any:
    """A RecordBatch with the contract's columns, which `ArrowQuoteReader` reads back exactly."""
    quotes = quotes.compacted()
    rows = len(quotes)

    def text(positions: Any, values: Any) -> Any:
        return pa.DictionaryArray.from_arrays(
            columns.array_of(positions), columns.text_array(values)
        )

    def typed(kind: Any, values: Any, valid: Any = None) -> Any:
        bits = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
        return pa.Array.from_buffers(kind, rows, [bits, pa.py_buffer(np.ascontiguousarray(values))])

    arrays = {
        "ts": typed(pa.timestamp("ns", "UTC"), quotes.ts),
        "series": text(quotes.series, quotes.symbols),
        "bid": typed(pa.decimal64(18, 4), quotes.bid),
        "ask": typed(pa.decimal64(18, 4), quotes.ask),
    }
    if quotes.venue:
        arrays["venue"] = text(np.zeros(rows, np.int32), [quotes.venue])
    sizes = (quotes.bid_size, quotes.ask_size)
    for name, values in zip(SIZE_COLUMNS[quotes.feed], sizes, strict=True):
        arrays[name] = typed(pa.int32(), values, values != UNKNOWN_SIZE)
    return pa.RecordBatch.from_arrays(list(arrays.values()), names=list(arrays))
