"""Arrow columns to quote columns. A value that is not surely valid becomes INVALID.

Arrow's own conversions to and from NumPy import pandas, which costs half a second and 60 MB,
so the buffers are read directly.
"""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cleancross.model.prices import COUNT_LIMIT, DOLLAR, PRICE_LIMIT
from cleancross.model.quote_columns import EPOCH_UNITS, INVALID, PRICES, SIZES, times_one_by_one
from cleancross.model.quotes import UNKNOWN_SIZE, Int32s, Int64s
from cleancross.model.times import EARLIEST, LATEST, SECOND, parse_time

_STRICT_TIME = r"^\d{4}-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(\.\d{1,9})?(Z|[+-][01]\d:[0-5]\d)$"
_QUARTER_HOUR = 900 * SECOND


def array_of(values: NDArray[Any]) -> Any:
    """A NumPy column of numbers as an Arrow array, without a copy."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def text_array(texts: Sequence[str]) -> Any:
    data = "".join(texts).encode()
    pieces: Sequence[str | bytes] = texts if data.isascii() else [t.encode() for t in texts]
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, pieces), np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def values_of(array: Any, dtype: type, null: int = 0) -> NDArray[Any]:
    """The numbers of an array whose values are laid out as `dtype`, with `null` for nulls."""
    if not len(array):
        return np.empty(0, dtype)
    values: NDArray[Any] = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))
    values = values[array.offset :]
    return np.where(mask_of(array.is_null()), dtype(null), values) if array.null_count else values


def mask_of(booleans: Any) -> NDArray[np.bool_]:
    """Null counts as false."""
    return values_of(booleans.cast(pa.uint8()), np.uint8).view(np.bool_)


def is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def looked_up(array: Any, parsed: dict[Any, int], dtype: type) -> NDArray[Any]:
    """Parse each distinct value once."""
    encoded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    distinct = [*encoded.dictionary.to_pylist(), None]
    table: NDArray[Any] = np.fromiter(map(parsed.__getitem__, distinct), dtype, len(distinct))
    return table.take(positions_of(encoded))


def positions_of(encoded: Any) -> Int32s:
    """Each row's place in the dictionary. A null's is just past the end."""
    return values_of(encoded.indices.cast(pa.int32()), np.int32, len(encoded.dictionary))


def _plain(array: Any) -> Any:
    if not pa.types.is_dictionary(array.type):
        return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array
    return _plain(array.dictionary).take(array.indices)


def holds_text(array: Any) -> bool:
    return is_text(array.type.value_type if pa.types.is_dictionary(array.type) else array.type)


def _within(values: NDArray[Any], low: int, high: int) -> NDArray[Any]:
    if not len(values) or (values.min() >= low and values.max() < high):
        return values
    return np.where((values >= low) & (values < high), values, INVALID)


def _integers(array: Any, null: int = 0) -> Int64s:
    return values_of(array.cast(pa.int64(), safe=False), np.int64, null)


def prices_of(array: Any) -> Int64s:
    if holds_text(array):
        return looked_up(array, PRICES, np.int64)
    array = _plain(array)
    kind = array.type
    if pa.types.is_null(kind):
        return np.zeros(len(array), np.int64)
    if pa.types.is_signed_integer(kind):
        dollars = _within(_integers(array), 0, PRICE_LIMIT // DOLLAR)
        return np.where(dollars == INVALID, INVALID, dollars * DOLLAR)
    if pa.types.is_float64(kind):
        dollars = values_of(array, np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            scaled = np.rint(dollars * DOLLAR)
            exact = scaled / DOLLAR == dollars
        if not exact.all():
            scaled[~exact] = INVALID
        return _within(scaled, 0, PRICE_LIMIT).astype(np.int64)
    if pa.types.is_decimal(kind):
        try:
            scaled = array.cast(pa.decimal64(18, 4))
        except pa.ArrowInvalid:
            return looked_up(array.cast(pa.string()), PRICES, np.int64)
        return _within(values_of(scaled, np.int64), 0, PRICE_LIMIT)
    if pa.types.is_float32(kind) or pa.types.is_unsigned_integer(kind):
        return looked_up(array.cast(pa.string()), PRICES, np.int64)
    return np.full(len(array), INVALID, np.int64)


def sizes_of(array: Any) -> Int32s:
    if holds_text(array):
        return looked_up(array, SIZES, np.int32)
    array = _plain(array)
    kind = array.type
    if pa.types.is_null(kind):
        return np.full(len(array), UNKNOWN_SIZE, np.int32)
    if pa.types.is_integer(kind):
        raw = values_of(array, np.int32) if pa.types.is_int32(kind) else _integers(array)
        sizes = _within(raw, 0, COUNT_LIMIT + 1).astype(np.int32, copy=False)
        if array.null_count:
            sizes[mask_of(array.is_null())] = UNKNOWN_SIZE
        return sizes
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return looked_up(array.cast(pa.string()), SIZES, np.int32)
    return np.full(len(array), INVALID, np.int32)


def times_of(array: Any, zone: tzinfo | None) -> Int64s:
    array = _plain(array)
    kind = array.type
    if is_text(kind):
        return times_of_text(array, zone)
    if pa.types.is_integer(kind):
        return _within(_integers(array), EARLIEST, LATEST)
    if pa.types.is_timestamp(kind):
        unit = EPOCH_UNITS[kind.unit]
        ts = _within(values_of(array, np.int64), 0, 2**63 // unit)
        ts = ts if unit == 1 else ts * unit
        return _within(ts if kind.tz else _from_local(ts, zone), EARLIEST, LATEST)
    return np.full(len(array), INVALID, np.int64)


def times_of_text(
    array: Any, zone: tzinfo | None, otherwise: Callable[[Any], Int64s] | None = None
) -> Int64s:
    """`otherwise` reads the texts that are not in one of the strict forms."""
    array = _plain(array)
    for pattern, kind in (
        (_STRICT_TIME, pa.timestamp("ns", "UTC")),
        (_STRICT_TIME.partition("(Z|")[0] + "$", pa.timestamp("ns")),
        (r"^[1-9]\d{17,18}$", pa.int64()),
    ):
        matches = pc.match_substring_regex(array, pattern)
        sure = mask_of(matches)
        if not sure.any():
            continue
        try:
            parsed = times_of((array if sure.all() else array.filter(matches)).cast(kind), zone)
        except pa.ArrowInvalid:
            break  # well shaped but not real, such as 30 February
        if sure.all():
            return parsed
        ts = np.empty(len(array), np.int64)
        ts[sure] = parsed
        ts[~sure] = times_of_text(
            array.filter(array_of(~sure * np.uint8(1)).cast(pa.bool_())), zone, otherwise
        )
        return ts
    return otherwise(array) if otherwise else times_one_by_one(array.to_pylist(), zone)


def _from_local(local: Int64s, zone: tzinfo | None) -> Int64s:
    """Clocks change only on a quarter hour, so each quarter hour has one offset."""
    quarters, positions = np.unique(local // _QUARTER_HOUR, return_inverse=True)
    starts = np.empty(len(quarters), np.int64)
    for index, quarter in enumerate(quarters.tolist()):
        try:
            starts[index] = parse_time(str(np.datetime64(quarter * 900, "s")), zone)
        except ValueError:
            starts[index] = -_QUARTER_HOUR
    ts: Int64s = starts[positions] + local % _QUARTER_HOUR
    return ts
