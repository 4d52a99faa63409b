"""A table's Arrow columns to quotes. Each distinct text is read once, as its cell would be."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from cleancross.feeds.tables.cells import series_of, text_of
from cleancross.feeds.tables.rows import Row, RowReader
from cleancross.model import arrow_columns as columns
from cleancross.model.arrow_quotes import python_values
from cleancross.model.arrow_values import SeriesReader, prices_of, sizes_of, strict_times, times_of
from cleancross.model.events import Book, Nbbo
from cleancross.model.memo import Memo
from cleancross.model.quote_columns import (
    INVALID,
    PRICES,
    SIZE_COLUMNS,
    SIZES,
    Draft,
    VenueTable,
    or_invalid,
)
from cleancross.model.quotes import UNKNOWN_SIZE, Int32s, Int64s
from cleancross.model.records import Batch

_FIRST_DAY = date(2000, 1, 1).toordinal()
_DAYS, _STRIKES = 36_525, 10**9


class QuoteArrays:
    def __init__(self, rows: RowReader) -> None:
        self._rows = rows
        self._cells = rows.cells
        self._kind = rows.cells.layout.kind or "nbbo"
        self._times = Memo(or_invalid(lambda text: self._cells.moments.parse(text_of(text))))
        self._start_symbols()

    def _start_symbols(self) -> None:
        self._osi = SeriesReader()
        self._symbols = self._osi.symbols
        self._venues = VenueTable()
        self._roots: dict[str, int] = {}
        self._root_names: list[str] = []
        self._keys = np.array([INVALID], np.int64)  # of series given by their parts, sorted
        self._positions = np.array([INVALID], np.int32)
        self._heads = Memo(self._head)
        self._lookups: dict[str, Memo[Any, int]] = {}

    def read(
        self,
        arrays: Mapping[str, Any],
        rows_at: Callable[[list[int]], Iterable[Row]],
    ) -> Batch:
        """`arrays` are by field. Rows in doubt are read one at a time."""
        if self._symbols.renewed_if_full() is not self._symbols or self._venues.full:
            self._start_symbols()
        count = len(arrays["ts"])
        ts = self._time(arrays["ts"])
        if "type" in arrays:
            alike = self._each("type", arrays, lambda kind: kind == self._kind, np.int8)
            ts = np.where(alike == 1, ts, INVALID)
        bid, ask = (self._prices(name, arrays) for name in ("bid", "ask"))
        bid_size, ask_size = (self._sizes(name, arrays) for name in SIZE_COLUMNS[self._kind])
        series, venue = self._series(arrays), self._venue(arrays)
        draft = Draft(self._symbols, self._venues, venue, series, ts, bid, ask, bid_size, ask_size)
        batch = Batch(read=count)

        def settle(doubted: list[int]) -> list[Nbbo | Book | None]:
            batch.read -= len(doubted)
            return [self._rows.read(row, batch) for row in rows_at(doubted)]

        batch.quotes = draft.settled(settle)
        return batch

    def _each(
        self, name: str, arrays: Mapping[str, Any], code: Callable[[Any], int], dtype: type
    ) -> Any:
        if name not in self._lookups:
            self._lookups[name] = Memo(or_invalid(lambda cell: code(self._cells.value(name, cell))))
        if pa.types.is_nested(arrays[name].type):
            return np.full(len(arrays[name]), INVALID, dtype)
        return columns.looked_up(arrays[name], self._lookups[name], dtype)

    def _time(self, array: Any) -> Int64s:
        if not columns.holds_text(array):
            return times_of(array, self._cells.moments.zone)
        if pa.types.is_dictionary(array.type):
            # Where times repeat, each is parsed once.
            distinct = np.append(self._time(array.dictionary), INVALID)
            return distinct.take(columns.positions_of(array))
        ts = strict_times(array, self._cells.moments.zone)
        if len(others := np.flatnonzero(ts == INVALID)):
            ts = ts.copy()
            ts[others] = np.fromiter(
                map(self._times.__getitem__, python_values(array, others)), np.int64
            )
        return ts

    def _prices(self, name: str, arrays: Mapping[str, Any]) -> Int64s:
        if columns.holds_text(arrays[name]) or name in self._cells.layout.words:
            prices: Int64s = self._each(name, arrays, PRICES.__getitem__, np.int64)
            return prices
        return prices_of(arrays[name])

    def _sizes(self, name: str, arrays: Mapping[str, Any]) -> Int32s:
        if name not in arrays:
            return np.full(len(arrays["ts"]), UNKNOWN_SIZE, np.int32)
        if pa.types.is_integer(arrays[name].type) and name not in self._cells.layout.words:
            return sizes_of(arrays[name])
        sizes: Int32s = self._each(name, arrays, SIZES.__getitem__, np.int32)
        return sizes

    def _venue(self, arrays: Mapping[str, Any]) -> Any:
        if self._kind == "nbbo":
            return None
        if "venue" in arrays:
            return self._each("venue", arrays, self._venues.__getitem__, np.int32)
        venue = self._venues[self._cells.layout.constants["venue"]]
        return np.full(len(arrays["ts"]), venue, np.int32)

    def _series(self, arrays: Mapping[str, Any]) -> Any:
        if "series" in arrays:
            return self._osi.positions(arrays["series"])
        root = self._each("root", arrays, self._root_code, np.int64)
        day = self._each("expiry", arrays, _day_code, np.int64)
        put = self._each("right", arrays, lambda right: ("C", "P").index(right), np.int64)
        strike = self._prices("strike", arrays)
        keys = ((root * _DAYS + day) * 2 + put) * _STRIKES + strike
        keys[((root | day | put | (strike - 1)) < 0) | (strike >= _STRIKES)] = INVALID
        encoded = columns.array_of(keys).dictionary_encode()
        keys = columns.values_of(encoded.dictionary, np.int64)
        found = self._keys.searchsorted(keys).clip(max=len(self._keys) - 1)
        if len(new := keys[self._keys[found] != keys]):
            self._learn(np.sort(new))
            found = self._keys.searchsorted(keys)
        return self._positions[found].take(columns.positions_of(encoded))

    def _root_code(self, root: str | None) -> int:
        if root is None:
            return INVALID
        if self._roots.setdefault(root, len(self._roots)) == len(self._root_names):
            self._root_names.append(root)
        return self._roots[root] if self._roots[root] < 10**5 else INVALID

    def _learn(self, keys: Int64s) -> None:
        positions = np.fromiter(map(or_invalid(self._position), keys.tolist()), np.int32)
        places = self._keys.searchsorted(keys)
        self._keys = np.insert(self._keys, places, keys)
        self._positions = np.insert(self._positions, places, positions)

    def _position(self, key: int) -> int:
        chain, strike = divmod(key, _STRIKES)
        return INVALID if strike % 10 else self._symbols[f"{self._heads[chain]}{strike // 10:08d}"]

    def _head(self, chain: int) -> str:
        """The symbol up to its strike."""
        root, day = divmod(chain // 2, _DAYS)
        expiry = date.fromordinal(_FIRST_DAY + day)
        return series_of(self._root_names[root], expiry, "CP"[chain % 2], 1)[:-8]


def _day_code(expiry: date | None) -> int:
    day = expiry.toordinal() - _FIRST_DAY if expiry else INVALID
    return day if 0 <= day < _DAYS else INVALID
