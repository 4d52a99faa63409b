"""Arrow tables of quotes, with the contract's columns, to and from `Quotes`."""

from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from cleancross.model import arrow_columns as columns
from cleancross.model.arrow_values import SeriesReader, flags_of, prices_of, sizes_of, times_of
from cleancross.model.events import Book, Nbbo
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.quote_columns import INVALID, SIZE_COLUMNS, Draft, VenueTable
from cleancross.model.quotes import UNKNOWN_SIZE, Int64s, Quotes
from cleancross.model.records import Batch, Place, Reject


class ArrowQuoteReader:
    """Reads one source. Rows that the columns doubt go through the models, which decide."""

    def __init__(self, zone: tzinfo | None = None) -> None:
        self._zone = zone
        self._series = SeriesReader()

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
        self._series = self._series.renewed_if_full()
        batch = Batch(read=table.num_rows)

        def settle(rows: list[int]) -> Iterator[Nbbo | Book | None]:
            for row, fields in zip(rows, _fields(table, kind, rows), strict=True):
                try:
                    event = parse_event(fields, self._zone)
                except Unreadable as reason:
                    raw = raw_of(row) if raw_of else as_json(fields)
                    batch.rejects.append(Reject(place_of(row), str(reason), raw))
                    yield None
                else:
                    assert isinstance(event, Nbbo | Book)
                    yield event

        batch.quotes = self._draft(table, kind).settled(settle)
        return batch

    def _draft(self, table: Any, kind: str) -> Draft:
        names = table.schema.names

        def column(name: str, parse: Callable[[Any], Any], dtype: type, absent: int) -> Any:
            if names.count(name) == 1:
                return parse(table.column(name))
            return np.full(table.num_rows, INVALID if name in names else absent, dtype)

        def venue_positions(array: Any) -> Any:
            if columns.holds_text(array):
                return columns.looked_up(array, venues, np.int32)
            return np.full(len(array), INVALID, np.int32)

        venues = VenueTable()
        bid_size, ask_size = SIZE_COLUMNS[kind]
        return Draft(
            self._series.symbols,
            venues,
            column("venue", venue_positions, np.int32, INVALID) if kind == "book" else None,
            column("series", self._series.positions, np.int32, INVALID),
            column("ts", lambda array: times_of(array, self._zone), np.int64, INVALID),
            column("bid", prices_of, np.int64, INVALID),
            column("ask", prices_of, np.int64, INVALID),
            column(bid_size, sizes_of, np.int32, UNKNOWN_SIZE),
            column(ask_size, sizes_of, np.int32, UNKNOWN_SIZE),
            column("sampled", flags_of, np.int8, 0) if "sampled" in names else None,
        )


def _fields(table: Any, kind: str, rows: list[int]) -> list[dict[str, Any]]:
    values = {
        name: python_values(array, rows)
        for name, array in zip(table.schema.names, table.columns, strict=True)
        if name != "type" and (name in Nbbo.model_fields or name in Book.model_fields)
    }
    return [
        {"type": kind} | {name: column[i] for name, column in values.items()}
        for i in range(len(rows))
    ]


def python_values(array: Any, rows: Sequence[int] | Int64s | None = None) -> list[Any]:
    """Times and short floats go through text, which loses no digit."""
    if pa.types.is_dictionary(array.type):
        values = [*python_values(array.dictionary), None]
        positions = columns.positions_of(array)
        return [values[i] for i in (positions if rows is None else positions[rows]).tolist()]
    if pa.types.is_string_view(array.type):
        array = array.cast(pa.large_string())
    if rows is not None:
        array = array.take(columns.array_of(np.array(rows, np.int64)))
    if pa.types.is_timestamp(array.type):
        return _times_as_text(array)
    if pa.types.is_temporal(array.type) or pa.types.is_float32(array.type):
        array = array.cast(pa.string())
    return list(array.to_pylist())


def _times_as_text(array: Any) -> list[str | None]:
    moments = columns.values_of(array, np.int64).view(f"datetime64[{array.type.unit}]")
    texts = np.datetime_as_string(moments, timezone="UTC" if array.type.tz else "naive").tolist()
    valid = columns.mask_of(array.is_valid()).tolist()
    return [text if present else None for text, present in zip(texts, valid, strict=True)]


def as_json(fields: dict[str, Any]) -> bytes:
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
    if quotes.sampled is not None:
        arrays["sampled"] = typed(pa.bool_(), np.packbits(quotes.sampled, bitorder="little"))
    return pa.RecordBatch.from_arrays(list(arrays.values()), names=list(arrays))
