"""A table's Arrow columns to quotes. Each distinct text is read once, as its cell would be."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from cleancross.feeds.tables.events import EventReader
from cleancross.feeds.tables.guards import Guard
from cleancross.feeds.tables.headings import SERIES_PARTS
from cleancross.feeds.tables.layouts import Layout
from cleancross.feeds.tables.reader import HIGHEST_QUOTE, Row, series_of
from cleancross.feeds.tables.times import MS_A_DAY
from cleancross.feeds.tables.values import fixed_point_prices, text_of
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
from cleancross.model.series import Series, parse_series

_FIRST_DAY = date(2000, 1, 1).toordinal()
_DAYS, _STRIKES = 36_525, 10**9


def columns_read(layout: Layout) -> dict[str, int]:
    """Each field's column, and each guarded column under its number."""
    return layout.columns | {str(at): at for at in layout.guards.get(layout.kind or "", ())}


class QuoteArrays:
    def __init__(self, rows: EventReader) -> None:
        self._rows = rows
        self._table = rows.table
        self._layout = rows.table.layout
        self._kind = self._layout.kind or "nbbo"
        self._times = Memo(or_invalid(lambda text: self._table.times.parse(text_of(text))))
        self._start_symbols()

    def _start_symbols(self) -> None:
        self._osi = SeriesReader()
        self._symbols = self._osi.symbols
        self._venues = VenueTable()
        self._roots: dict[str, int] = {}
        self._root_names: list[str] = []
        self._keys = np.array([INVALID], np.int64)  # of series given by their parts, sorted
        self._positions = np.array([INVALID], np.int32)
        self._parts: list[list[int]] = []  # of each symbol, where columns repeat them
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
        ts = self._day_and_time(arrays) if self._layout.ms_of_day else self._time(arrays["ts"])
        bid, ask = (self._prices(name, arrays) for name in ("bid", "ask"))
        series, venue = self._series(arrays), self._venue(arrays)
        bid_size, ask_size = (self._sizes(name, arrays) for name in SIZE_COLUMNS["nbbo"])
        if venue is not None:
            customers = (self._sizes(name, arrays) for name in SIZE_COLUMNS["book"])
            bid_size, ask_size = (
                np.where((venue == 0) & (customer != INVALID) | (size == INVALID), size, customer)
                for size, customer in zip((bid_size, ask_size), customers, strict=True)
            )
        for doubted in self._doubts(arrays, series, bid, ask):
            ts = np.where(doubted, INVALID, ts)
        draft = Draft(self._symbols, self._venues, venue, series, ts, bid, ask, bid_size, ask_size)
        if "sampled" in arrays:
            default = self._table.constants.get("sampled")
            draft.sampled = self._each(
                "sampled", arrays, lambda flag: (flag or default) == "true", np.int8
            )
        elif self._table.constants.get("sampled") == "true":
            draft.sampled = np.ones(count, np.int8)
        batch = Batch(read=count)

        def settle(doubted: list[int]) -> list[Nbbo | Book | None]:
            batch.read -= len(doubted)
            return [self._rows.read(row, batch) for row in rows_at(doubted)]

        batch.quotes = draft.settled(settle)
        return batch

    def _doubts(
        self, arrays: Mapping[str, Any], series: Int32s, bid: Int64s, ask: Int64s
    ) -> Iterator[Any]:
        """Masks of the rows whose values are each valid, but that `TableReader` might refuse."""
        if "type" in arrays:
            yield self._each("type", arrays, lambda kind: kind == self._kind, np.int8) != 1
        for prices in (bid, ask):
            if prices.max(initial=0) >= HIGHEST_QUOTE:
                yield prices >= HIGHEST_QUOTE
        for at, guard in self._layout.guards.get(self._kind, {}).items():
            alarm = partial(_is_alarming, guard)
            yield self._looked_up(str(at), arrays, alarm, np.int8) != 0
        if "series" in arrays and not arrays.keys().isdisjoint(SERIES_PARTS):
            for symbol in self._symbols.symbols[len(self._parts) :]:
                self._parts.append(self._codes_of(parse_series(symbol)))
            own = np.array([*self._parts, [0] * len(SERIES_PARTS)], np.int64)
            for number, part in enumerate(SERIES_PARTS):
                if part in arrays:
                    yield self._part(part, arrays) != own[:, number].take(series, mode="clip")

    def _codes_of(self, series: Series) -> list[int]:
        root, day = self._root_code(series.root), _day_code(series.expiry)
        return [root, day, "CP".index(series.right), series.strike]

    def _part(self, name: str, arrays: Mapping[str, Any]) -> Any:
        """One part of each row's series, as a number."""
        if name == "strike":
            return self._prices(name, arrays)
        codes: dict[str, Callable[[Any], int]] = {
            "root": self._root_code,
            "expiry": _day_code,
            "right": ("C", "P").index,
        }
        return self._each(name, arrays, codes[name], np.int64)

    def _day_and_time(self, arrays: Mapping[str, Any]) -> Int64s:
        days = self._each("date", arrays, _day_code, np.int64)
        ms = sizes_of(arrays["ts"]).astype(np.int64)
        local = (days + _FIRST_DAY - date(1970, 1, 1).toordinal()) * MS_A_DAY + ms
        local[(days < 0) | (ms < 0) | (ms >= MS_A_DAY)] = 0
        return times_of(columns.array_of(local).view(pa.timestamp("ms")), self._table.times.zone)

    def _each(
        self, name: str, arrays: Mapping[str, Any], code: Callable[[Any], int], dtype: type
    ) -> Any:
        """`code` of the field's value in each row."""
        return self._looked_up(
            name, arrays, lambda cell: code(self._table.value(name, cell)), dtype
        )

    def _looked_up(
        self, name: str, arrays: Mapping[str, Any], code: Callable[[Any], int], dtype: type
    ) -> Any:
        if name not in self._lookups:
            self._lookups[name] = Memo(or_invalid(code))
        if pa.types.is_nested(arrays[name].type):
            return np.full(len(arrays[name]), INVALID, dtype)
        return columns.looked_up(arrays[name], self._lookups[name], dtype)

    def _time(self, array: Any) -> Int64s:
        if not columns.holds_text(array):
            return times_of(array, self._table.times.zone)
        if pa.types.is_dictionary(array.type):
            # Where times repeat, each is parsed once.
            distinct = np.append(self._time(array.dictionary), INVALID)
            return distinct.take(columns.positions_of(array))
        ts = strict_times(array, self._table.times.zone)
        if len(others := np.flatnonzero(ts == INVALID)):
            ts = ts.copy()
            ts[others] = np.fromiter(
                map(self._times.__getitem__, python_values(array, others)), np.int64
            )
        return ts

    def _prices(self, name: str, arrays: Mapping[str, Any]) -> Int64s:
        array, divisor = arrays[name], self._layout.divisors.get(name)
        if not columns.holds_text(array) and name not in self._layout.words:
            if divisor is None:
                return prices_of(array)
            if pa.types.is_int64(array.type):
                return fixed_point_prices(columns.values_of(array, np.int64), divisor)
        prices: Int64s = self._each(name, arrays, PRICES.__getitem__, np.int64)
        return prices

    def _sizes(self, name: str, arrays: Mapping[str, Any]) -> Int32s:
        if name not in arrays:
            return np.full(len(arrays["ts"]), UNKNOWN_SIZE, np.int32)
        if pa.types.is_integer(arrays[name].type) and name not in self._layout.words:
            return sizes_of(arrays[name])
        sizes: Int32s = self._each(name, arrays, SIZES.__getitem__, np.int32)
        return sizes

    def _venue(self, arrays: Mapping[str, Any]) -> Any:
        """Positions in the table of venues, where the NBBO is first."""
        given = self._table.constants.get("venue")
        if "venue" not in arrays:
            return given and np.full(len(arrays["ts"]), self._venues[given], np.int32)

        def position(cell: Any) -> int:
            venue = self._table.value("venue", cell) or given
            if "type" in arrays and bool(venue) != (self._kind == "book"):
                return INVALID
            if venue:
                return self._venues[venue]
            return 0 if text_of(cell) or self._kind == "nbbo" else INVALID

        return self._looked_up("venue", arrays, position, np.int32)

    def _series(self, arrays: Mapping[str, Any]) -> Any:
        if "series" in arrays:
            return self._osi.positions(arrays["series"])
        root, day, put, strike = (self._part(name, arrays) for name in SERIES_PARTS)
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


def _is_alarming(guard: Guard, cell: Any) -> bool:
    return guard.is_alarming(text_of(cell))


def _day_code(expiry: date | None) -> int:
    day = expiry.toordinal() - _FIRST_DAY if expiry else INVALID
    return day if 0 <= day < _DAYS else INVALID
