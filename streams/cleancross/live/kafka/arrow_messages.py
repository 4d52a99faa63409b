"""Many quotes in one message: an Arrow IPC stream with the contract's columns."""

import struct
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from cleancross.model.arrow_quotes import to_arrow
from cleancross.model.events import Book, Nbbo
from cleancross.model.parsing import MAX_RECORD_BYTES, Unreadable
from cleancross.model.quotes import Quotes

MAX_ROWS = 65_536
ROWS_SENT = 16_384
_MAX_TEXT_BYTES = 256
_COLUMNS = {*Nbbo.model_fields, *Book.model_fields}


def encode_quotes(quotes: Quotes, room: int = 1_000_000) -> Iterator[bytes]:
    """Messages of at most `room` bytes."""
    start, rows = 0, ROWS_SENT
    while start < len(quotes):
        table = to_arrow(quotes.take(slice(start, start + rows)))
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_batch(table)
        if sink.tell() > room and rows > 1:
            rows //= 2
        else:
            start += rows
            yield sink.getvalue().to_pybytes()


def decode_tables(raw: bytes) -> list[Any]:
    """The message's record batches, once they are known to be safe to read."""
    if len(raw) > MAX_RECORD_BYTES:
        raise Unreadable(f"{len(raw):,} bytes is over the limit of {MAX_RECORD_BYTES:,} a message")
    try:
        if any(map(_is_compressed, pa.ipc.MessageReader.open_stream(raw))):
            raise Unreadable("the Arrow stream is compressed; use Kafka's compression instead")
        stream = pa.ipc.open_stream(raw)
        known = [number for number, field in enumerate(stream.schema) if field.name in _COLUMNS]
        for field in map(stream.schema.field, known):
            if not _is_plain(field.type):
                raise Unreadable(f"the Arrow column {field.name} cannot be of type {field.type}")
        tables = [table.select(known) for table in stream]
        if not tables:
            raise Unreadable("the Arrow stream ends before its first batch")
        if sum(table.num_rows for table in tables) > MAX_ROWS:
            raise Unreadable(f"the Arrow stream is over the limit of {MAX_ROWS:,} rows a message")
        for table in tables:
            table.validate(full=True)
            if any(map(_repeats_long_text, table.columns)):
                raise Unreadable(f"an Arrow dictionary holds text over {_MAX_TEXT_BYTES} bytes")
    except (pa.ArrowException, OSError, struct.error, UnicodeError) as error:
        raise Unreadable(f"not an Arrow stream: {error}") from None
    return tables


def _is_plain(kind: Any) -> bool:
    """pyarrow trusts a type's parameters: a decimal with a wild scale crashes the process."""
    types = pa.types
    if types.is_dictionary(kind):
        return not types.is_dictionary(kind.value_type) and _is_plain(kind.value_type)
    if types.is_decimal(kind):
        return bool(0 <= kind.scale <= kind.precision <= 38)
    numbers = (types.is_integer, types.is_float32, types.is_float64, types.is_timestamp)
    text = (types.is_string, types.is_large_string, types.is_string_view, types.is_null)
    return any(test(kind) for test in (*numbers, *text, types.is_boolean))


def _repeats_long_text(column: Any) -> bool:
    if not pa.types.is_dictionary(column.type):
        return False
    import pyarrow.compute as pc

    lengths = pc.binary_length(column.dictionary.cast(pa.large_string()))
    return bool((pc.max(lengths).as_py() or 0) > _MAX_TEXT_BYTES)


def _is_compressed(message: Any) -> bool:
    """A small compressed body can unpack to any size, and pyarrow sets no limit on that.

    Nor does it show the flag, so this follows the flatbuffer in Arrow's Message.fbs.
    """
    if message.type == "schema":
        return False
    data = message.metadata.to_pybytes()

    def field(table: int, number: int) -> int:
        fields = table - struct.unpack_from("<i", data, table)[0]
        if 4 + 2 * number >= struct.unpack_from("<H", data, fields)[0]:
            return 0
        offset: int = struct.unpack_from("<H", data, fields + 4 + 2 * number)[0]
        return offset and table + offset

    def follow(position: int) -> int:
        offset: int = struct.unpack_from("<I", data, position)[0]
        return position + offset

    batch = follow(field(follow(0), 2))
    if message.type == "dictionary":
        batch = follow(field(batch, 1))
    return bool(field(batch, 3))
