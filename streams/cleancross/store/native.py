"""ClickHouse's Native blocks, through clickhouse-driver's column codecs.

Both kinds of store are read and written by this code, so both hold and give the same values.
"""

import io
import re
import struct
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from itertools import chain
from typing import Any

import numpy as np
from clickhouse_driver import errors
from clickhouse_driver.block import ColumnOrientedBlock
from clickhouse_driver.bufferedreader import CompressedBufferedReader
from clickhouse_driver.bufferedwriter import CompressedBufferedWriter
from clickhouse_driver.columns.service import read_column, write_column
from clickhouse_driver.context import Context
from clickhouse_driver.reader import read_binary_str, read_binary_uint8
from clickhouse_driver.varint import make_varint, read_varint

from cleancross.model.coded import Coded
from cleancross.store.backend import LAST_DATE, Columns, ValueRefused, row_count

_BUFFER = 2**16
_NANOSECOND_TIME = re.compile(r"DateTime64\(9(, *'[^']*')?\)")
_COARSER_TIME = re.compile(r"DateTime64\((\d)(?:, *'[^']*')?\)|DateTime\b(?:\('[^']*'\))?")
_NUMPY_TYPES = {"Int64": "<i8", "UInt64": "<u8", "Int32": "<i4", "Bool": "?"}
_EPOCH = date(1970, 1, 1).toordinal()
_LAST_DAY = LAST_DATE.toordinal() - _EPOCH
# A LowCardinality column starts with its format's version, then flags: it brings its own keys.
_CODED_VERSION, _OWN_KEYS = 1, 0b110_0000_0000

Piece = bytes | memoryview

_CONTEXT = Context()
_CONTEXT.settings = {}
_CONTEXT.client_settings = {"use_numpy": False, "strings_as_bytes": False}


def _plain_type(column_type: str) -> str:
    """The driver would take times through a float, and some through the local zone."""
    return _COARSER_TIME.sub(
        lambda match: f"DateTime64({match[1]}, 'UTC')" if match[1] else "DateTime('UTC')",
        _NANOSECOND_TIME.sub("Int64", column_type),
    )


def read_block(stream: Any, *, flags_serialization: bool = False) -> Any:
    width, height = read_varint(stream), read_varint(stream)
    header, data = [], []
    for _ in range(width):
        name, column_type = read_binary_str(stream), read_binary_str(stream)
        header.append((name, column_type))
        sparse = flags_serialization and bool(read_binary_uint8(stream))
        if height:
            data.append(
                read_column(_CONTEXT, _plain_type(column_type), height, stream, None, sparse)
            )
    return ColumnOrientedBlock(header, data)


def decode(native: bytes) -> dict[str, list[Any]]:
    # A block with no columns marks the end.
    pieces = iter([native + b"\0\0"])
    stream = CompressedBufferedReader(lambda: next(pieces, b""), _BUFFER)
    columns: dict[str, list[Any]] = {}
    while (block := read_block(stream)).columns_with_types:
        for name, values in named(block.columns_with_types, block.data).items():
            columns.setdefault(name, []).extend(values)
    return columns


def named(header: list[tuple[str, str]], data: list[Iterable[Any]]) -> dict[str, list[Any]]:
    """A result with no rows has no columns either."""
    return {name: list(values) for (name, _), values in zip(header, data, strict=False)}


def encode(
    columns: Columns, types: Mapping[str, str], *, flags_serialization: bool = False
) -> list[Piece]:
    """One block. It is left in pieces, since joining them would copy every column."""
    pieces: list[Piece] = [make_varint(len(columns)), make_varint(row_count(columns))]
    for name, values in columns.items():
        pieces.append(_strings([name, types[name]]) + b"\0" * flags_serialization)
        try:
            pieces += _column(name, _plain_type(types[name]), values)
        except (ArithmeticError, AttributeError, TypeError, ValueError, errors.Error) as error:
            raise ValueRefused(f"a value does not fit the column {name}: {error!s:.200}") from None
    return pieces


def _column(name: str, column_type: str, values: Any) -> list[Piece]:
    """The common types are packed here, several times as fast as the driver packs them."""
    if column_type == "Date":
        return [np.minimum(_day_numbers(values), _LAST_DAY).astype("<u2").data]
    if column_type in _NUMPY_TYPES:
        if isinstance(values, Coded):
            values = np.array(values.values, _NUMPY_TYPES[column_type])[values.codes]
        return [np.ascontiguousarray(values, _NUMPY_TYPES[column_type]).data]
    if column_type == "String":
        if isinstance(values, Coded):
            return [_repeated([_strings([value]) for value in values.values], values.codes)]
        return [_strings(values)]
    if column_type == "LowCardinality(String)":
        coded = Coded.of(values)
        width = (len(coded.values) > 2**8) + (len(coded.values) > 2**16)
        header = struct.pack("<qqq", _CODED_VERSION, _OWN_KEYS | width, len(coded.values))
        codes = coded.codes.astype(f"<u{2**width}").data
        return [header, _strings(coded.values), struct.pack("<q", len(coded)), codes]
    if column_type == "Array(String)":
        if isinstance(values, Coded):
            ends = np.array(list(map(len, values.values)), "<i8")[values.codes].cumsum()
            return [ends.data, _repeated(list(map(_strings, values.values)), values.codes)]
        ends = np.fromiter(map(len, values), "<i8", len(values)).cumsum()
        return [ends.data, _strings(list(chain.from_iterable(values)))]
    if column_type == "Nullable(Int32)":
        coded = Coded.of(values)
        nulls = np.array([value is None for value in coded.values])[coded.codes]
        return [nulls.data, np.array([v or 0 for v in coded.values], "<i4")[coded.codes].data]
    return [_written(lambda out: write_column(_CONTEXT, name, column_type, list(values), out))]


def _day_numbers(days: Any) -> Any:
    if isinstance(days, np.ndarray):
        return days.view(np.int64)
    coded = Coded.of(days)
    return np.array([day.toordinal() - _EPOCH for day in coded.values])[coded.codes]


def _repeated(encoded: list[bytes], codes: Any) -> bytes:
    if len(encoded) == 1:
        return encoded[0] * len(codes)
    return b"".join(map(encoded.__getitem__, codes.tolist()))


def _strings(values: Iterable[str | bytes]) -> bytes:
    return _written(lambda stream: stream.write_strings(values, encoding="utf-8"))


def _written(write: Callable[[Any], object]) -> bytes:
    written = io.BytesIO()
    stream = CompressedBufferedWriter(written, _BUFFER)
    write(stream)
    stream.flush()
    return written.getvalue()
