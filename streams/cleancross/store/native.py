"""ClickHouse's Native blocks, through clickhouse-driver's column codecs.

Both kinds of store are read by this code, so both give the same Python values.
"""

import io
import re
import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from clickhouse_driver.block import ColumnOrientedBlock
from clickhouse_driver.bufferedreader import CompressedBufferedReader
from clickhouse_driver.bufferedwriter import CompressedBufferedWriter
from clickhouse_driver.columns.service import read_column, write_column
from clickhouse_driver.context import Context
from clickhouse_driver.reader import read_binary_str, read_binary_uint8
from clickhouse_driver.varint import read_varint, write_varint
from clickhouse_driver.writer import write_binary_str

from cleancross.store.backend import Coded, Columns

_BUFFER = 2**16
_NANOSECOND_TIME = re.compile(r"DateTime64\(9(, *'[^']*')?\)")
_COARSER_TIME = re.compile(r"DateTime64\((\d)(?:, *'[^']*')?\)|DateTime\b(?:\('[^']*'\))?")
_NUMPY_TYPES = {"Int64": "<i8", "Int32": "<i4", "Date": "<u2"}
# A LowCardinality column's format version, then: it brings its own keys, in 32 bits.
_CODED_HEADER = struct.pack("<qq", 1, 0b110_0000_0010)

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


def encode(columns: Columns, types: Mapping[str, str]) -> bytes:
    native = io.BytesIO()
    stream = CompressedBufferedWriter(native, _BUFFER)
    write_varint(len(columns), stream)
    write_varint(len(next(iter(columns.values()))), stream)
    for name, values in columns.items():
        write_binary_str(name, stream)
        write_binary_str(types[name], stream)
        column_type = _plain_type(types[name])
        if isinstance(values, Coded):
            stream.write(_CODED_HEADER + struct.pack("<q", len(values.values)))
            stream.write_strings(list(values.values), encoding="utf-8")
            stream.write(struct.pack("<q", len(values)) + values.codes.astype("<u4").tobytes())
        elif isinstance(values, np.ndarray):
            stream.write(values.astype(_NUMPY_TYPES[column_type], copy=False).tobytes())
        else:
            write_column(_CONTEXT, name, column_type, list(values), stream)
    stream.flush()
    return native.getvalue()
