"""Arrow columns to quote columns. A value that is not surely valid becomes INVALID."""

from datetime import tzinfo
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cleancross.model.arrow_columns import (
    array_of,
    bytes_of,
    holds_text,
    is_text,
    looked_up,
    mask_of,
    plain,
    positions_of,
    values_of,
)
from cleancross.model.memo import Memo
from cleancross.model.prices import COUNT_LIMIT, DOLLAR, PRICE_LIMIT
from cleancross.model.quote_columns import (
    EPOCH_UNITS,
    INVALID,
    PRICES,
    SIZES,
    SymbolTable,
    flag_code,
)
from cleancross.model.quotes import UNKNOWN_SIZE, Int32s, Int64s
from cleancross.model.times import EARLIEST, LATEST, SECOND, parse_time
from cleancross.model.tokens import TokenCache

_IN_CACHE = 2**14
_QUARTER_HOUR = 900 * SECOND


class SeriesReader:
    """Text to positions in `symbols`."""

    def __init__(self) -> None:
        self.symbols = symbols = SymbolTable()
        self._cache = TokenCache(lambda text: symbols[text.decode(errors="replace")], 18)
        self._dictionary = pa.nulls(0)
        self._distinct: Int32s = np.empty(0, np.int32)

    def renewed_if_full(self) -> Self:
        return self if self.symbols.renewed_if_full() is self.symbols else type(self)()

    def positions(self, array: Any) -> Int32s:
        if not holds_text(array):
            return np.full(len(array), INVALID, np.int32)
        if not pa.types.is_dictionary(array.type):
            return self._cache.values(*bytes_of(array)).astype(np.int32)
        if not array.dictionary.equals(self._dictionary):  # the batches of a row group share one
            self._distinct = np.append(self.positions(array.dictionary), np.int32(INVALID))
            self._dictionary = array.dictionary
        return self._distinct.take(positions_of(array))


def _within(values: NDArray[Any], low: int, high: int) -> NDArray[Any]:
    if not len(values) or (values.min() >= low and values.max() < high):
        return values
    return np.where((values >= low) & (values < high), values, INVALID)


def _integers(array: Any, null: int = 0) -> Int64s:
    return values_of(array.cast(pa.int64(), safe=False), np.int64, null)


def prices_of(array: Any) -> Int64s:
    if holds_text(array):
        return looked_up(array, PRICES, np.int64)
    array = plain(array)
    kind = array.type
    if pa.types.is_null(kind):
        return np.zeros(len(array), np.int64)
    if pa.types.is_signed_integer(kind):
        dollars = _within(_integers(array), 0, PRICE_LIMIT // DOLLAR)
        return np.where(dollars == INVALID, INVALID, dollars * DOLLAR)
    if pa.types.is_float64(kind):
        return _prices_of_floats(values_of(array, np.float64))
    if pa.types.is_decimal(kind):
        try:
            scaled = array.cast(pa.decimal64(18, 4))
        except pa.ArrowInvalid:
            return looked_up(array.cast(pa.string()), PRICES, np.int64)
        return _within(values_of(scaled, np.int64), 0, PRICE_LIMIT)
    if pa.types.is_float32(kind) or pa.types.is_unsigned_integer(kind):
        return looked_up(array.cast(pa.string()), PRICES, np.int64)
    return np.full(len(array), INVALID, np.int64)


def _prices_of_floats(dollars: NDArray[np.float64]) -> Int64s:
    """In blocks small enough to stay in the CPU's cache from one operation to the next."""
    prices = np.empty(len(dollars), np.int64)
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, len(dollars), _IN_CACHE):
            given = dollars[start : start + _IN_CACHE]
            scaled = np.rint(given * DOLLAR)
            prices[start : start + _IN_CACHE] = scaled
            scaled /= DOLLAR
            if not (exact := scaled == given).all():
                prices[start : start + _IN_CACHE][~exact] = INVALID
    return _within(prices, 0, PRICE_LIMIT)


def sizes_of(array: Any) -> Int32s:
    if holds_text(array):
        return looked_up(array, SIZES, np.int32)
    array = plain(array)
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


def flags_of(array: Any) -> NDArray[np.int8]:
    if pa.types.is_boolean(array.type):
        return mask_of(array).view(np.int8)
    if pa.types.is_null(array.type):
        return np.zeros(len(array), np.int8)
    if holds_text(array) or pa.types.is_integer(array.type):
        return looked_up(array, Memo(flag_code), np.int8)
    return np.full(len(array), INVALID, np.int8)


def times_of(array: Any, zone: tzinfo | None) -> Int64s:
    array = plain(array)
    kind = array.type
    if is_text(kind):
        return strict_times(array, zone)
    if pa.types.is_integer(kind):
        return _within(_integers(array), EARLIEST, LATEST)
    if pa.types.is_timestamp(kind):
        unit = EPOCH_UNITS[kind.unit]
        ts = values_of(array, np.int64)
        ts = ts if unit == 1 and kind.tz else _within(ts, 0, LATEST // unit) * unit
        return _within(ts if kind.tz else _from_local(ts, zone), EARLIEST, LATEST)
    return np.full(len(array), INVALID, np.int64)


def strict_times(array: Any, zone: tzinfo | None) -> Int64s:
    """Of text in RFC 3339 or in nanoseconds. The looser forms that Arrow takes are kept out."""
    array = plain(array)
    data, starts, ends = bytes_of(array)
    text, lengths = np.frombuffer(data, np.uint8), ends - starts

    def digit(places: Int64s) -> Any:
        return text.take(places) - np.uint8(ord("0")) < 10

    ts = np.full(len(array), INVALID, np.int64)
    first, dashed = text.take(starts), text.take(starts + 4) == ord("-")
    forms = [(~dashed & (lengths == 19) & (first == ord("1")), pa.int64())]
    if dashed.any():
        clock = dashed & (lengths >= 19) & (first == ord("2")) & (text.take(starts + 1) == ord("0"))
        clock &= (text.take(starts + 13) == ord(":")) & (text.take(starts + 16) == ord(":"))
        clock &= (text.take(starts + 19) != ord(".")) | (digit(starts + 20) & (lengths > 20))
        zoned = ~digit(ends - 1) | ((text.take(ends - 3) == ord(":")) & (lengths > 19))
        forms += [(clock & zoned, pa.timestamp("ns", "UTC")), (clock & ~zoned, pa.timestamp("ns"))]
    for rows, kind in forms:
        if rows.all():
            return _cast_times(array, kind, zone)
        if rows.any():
            ts[rows] = _cast_times(array.take(array_of(np.flatnonzero(rows))), kind, zone)
    return ts


def _cast_times(array: Any, kind: Any, zone: tzinfo | None) -> Int64s:
    """One bad value fails a whole cast, so halve the array until few rows are left in doubt."""
    try:
        text = array.view(pa.large_string()) if array.type == pa.large_binary() else array
        return times_of(text.cast(kind), zone)
    except (pa.ArrowInvalid, UnicodeDecodeError):
        if len(array) <= 64:
            return np.full(len(array), INVALID, np.int64)
        halves = array[: len(array) // 2], array[len(array) // 2 :]
        return np.concatenate([_cast_times(half, kind, zone) for half in halves])


def _from_local(local: Int64s, zone: tzinfo | None) -> Int64s:
    """Clocks change only on a quarter hour, so each quarter hour has one offset."""
    quarters = local // _QUARTER_HOUR

    def shift(quarter: int | None) -> int:
        try:
            start = (quarter or 0) * 900
            return parse_time(str(np.datetime64(start, "s")), zone) - start * SECOND
        except ValueError:
            return -LATEST

    ts: Int64s = local + looked_up(array_of(quarters), Memo(shift), np.int64)
    return ts
