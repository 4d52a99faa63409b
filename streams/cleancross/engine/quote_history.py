"""The recent quotes of one venue, and before them the last quote of each series."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from cleancross.model.coded import Coded
from cleancross.model.quotes import COLUMNS, Int32s, Int64s, Quote, Quotes, quotes_of_rows
from cleancross.model.series import class_of_root

_STORED = (*COLUMNS, "sampled")
_VALUES = _STORED[1:]


def _with_flags(quotes: Quotes) -> Quotes:
    return replace(quotes, sampled=quotes.sampled_flags)


class QuoteHistory:
    """Answers for any moment from `horizon` on, in whatever order the quotes came."""

    def __init__(self, venue: str) -> None:
        self.horizon = 0
        self._symbols: list[str] = []
        self._ids: dict[str, int] = {}
        self._class_ids: dict[str, int] = {}
        self._class_of = np.empty(0, np.int32)
        # One row a series, holding its last quote up to the horizon; time zero if it has none.
        self._base = _with_flags(quotes_of_rows(venue, self._symbols, []))
        # Later quotes in time order, in rows _start to _end of columns with room to grow.
        self._buffer = self._base
        self._start = self._end = 0
        self._source_symbols: Sequence[str] = ()
        self._source_ids = np.empty(0, np.int32)
        self._looked_up: dict[tuple[str, int], Quote | None] = {}

    def __len__(self) -> int:
        return self._end - self._start

    def add(self, quotes: Quotes) -> None:
        self._looked_up = {}
        ids = self._ids_of(quotes.symbols).take(quotes.series)
        quotes = _with_flags(replace(quotes, symbols=self._symbols, series=ids)).in_time_order()
        old = int(quotes.ts.searchsorted(self.horizon, "right"))
        if old:
            self._fold(quotes.take(slice(old)))
            quotes = quotes.take(slice(old, None))
        if not len(quotes):
            return
        self._make_room(len(quotes))
        overlap, end = self._row_after(int(quotes.ts[0])), self._end + len(quotes)
        self._write(self._end, quotes)
        if overlap < self._end:
            self._write(overlap, self._buffer.take(slice(overlap, end)).in_time_order())
        self._end = end

    def latest(self, symbol: str, at: int) -> Quote | None:
        key = (symbol, at)
        if key in self._looked_up:
            return self._looked_up[key]
        series, quote = self._ids.get(symbol), None
        if series is not None:
            row = self._last_row(at, lambda ids: ids == series)
            if row is not None:
                quote = self._buffer.quote(row)
            elif self._base.ts[series]:
                quote = self._base.quote(series)
        self._looked_up[key] = quote
        return quote

    def as_of(self, symbols: Coded[str], times: Int64s) -> Quotes:
        """The latest quote of each series at its time: an as-of join. All zeros if it has none."""
        series = np.array(list(map(self._ids.get, symbols.values, repeat(-1))))[symbols.codes]
        known = series >= 0
        columns: dict[str, Any] = {
            name: np.zeros(len(symbols), getattr(self._base, name).dtype) for name in _STORED
        }
        series, times = series[known], times[known]
        if len(series):
            recent = self._buffer.take(slice(self._start, self._row_after(int(times.max()))))
            asked = np.zeros(len(self._symbols), np.bool_)
            asked[series] = True
            rows = np.flatnonzero(asked.take(recent.series))
            # Series in the high bits and row in the low, after a sentinel that precedes them all.
            keys = np.append(-1, np.sort(recent.series[rows].astype(np.int64) << 32 | rows))
            found = keys[
                keys.searchsorted(series << 32 | recent.ts.searchsorted(times, "right")) - 1
            ]
            hit = found >> 32 == series
            for name in _STORED:
                values = getattr(self._base, name)[series]
                values[hit] = getattr(recent, name)[found[hit] & 0xFFFFFFFF]
                columns[name][known] = values
        return replace(self._base, **columns)

    def look_up(self, wanted: Sequence[tuple[str, int]]) -> None:
        """Answer at once many questions that `latest` is about to be asked."""
        symbols, times = zip(*wanted, strict=True)
        quotes = self.as_of(Coded.of(symbols), np.array(times, np.int64))
        rows = zip(*(getattr(quotes, name).tolist() for name in _VALUES), strict=True)
        answers = (
            Quote(ts, bid, ask, None if bids < 0 else bids, None if asks < 0 else asks, sampled)
            if ts
            else None
            for ts, bid, ask, bids, asks, sampled in rows
        )
        self._looked_up = dict(zip(wanted, answers, strict=True))

    def last_seen(self, option_class: str, at: int) -> int:
        """The time of the class's last quote; zero if it has none."""
        wanted = self._class_ids.get(option_class)
        if wanted is None:
            return 0
        row = self._last_row(at, lambda ids: self._class_of.take(ids) == wanted)
        if row is not None:
            return int(self._buffer.ts[row])
        return int(self._base.ts[self._class_of == wanted].max(initial=0))

    def between(
        self, symbols: Collection[str], after: int, until: int
    ) -> Iterator[tuple[str, Quote]]:
        first, end = self._row_after(after), self._row_after(until)
        if first >= end:
            return
        wanted = np.zeros(len(self._symbols), np.bool_)
        wanted[[self._ids[symbol] for symbol in symbols if symbol in self._ids]] = True
        for row in (first + np.flatnonzero(wanted.take(self._buffer.series[first:end]))).tolist():
            yield self._symbols[self._buffer.series[row]], self._buffer.quote(row)

    def horizon_to_keep(self, rows: int) -> int:
        """The horizon that would leave at most so many recent quotes."""
        return int(self._buffer.ts[self._end - rows - 1]) if len(self) > rows else self.horizon

    def forget(self, horizon: int) -> None:
        self._looked_up = {}
        cut = self._row_after(horizon)
        if cut > self._start:
            self._fold(self._buffer.take(slice(self._start, cut)))
        self._start, self.horizon = cut, max(horizon, self.horizon)

    def contents(self, since: int = 1) -> list[Quotes]:
        """Quotes that rebuild this history, leaving out series last quoted before `since`."""
        recent = self._buffer.take(slice(self._start, self._end))
        return [self._base.take(self._base.ts >= since), recent]

    def without_series_before(self, since: int) -> "QuoteHistory":
        renewed = QuoteHistory(self._base.venue)
        renewed.horizon = self.horizon
        for quotes in self.contents(since):
            renewed.add(quotes.compacted())
        return renewed

    def _ids_of(self, symbols: Sequence[str]) -> Int32s:
        # A reader hands over the same growing list each time, so only its new end is looked up.
        known = self._source_ids if symbols is self._source_symbols else self._source_ids[:0]
        fresh = symbols[len(known) :]
        if fresh:
            try:
                ids = np.fromiter(map(self._ids.__getitem__, fresh), np.int32, len(fresh))
            except KeyError:
                self._register(
                    [symbol for symbol in dict.fromkeys(fresh) if symbol not in self._ids]
                )
                ids = np.fromiter(map(self._ids.__getitem__, fresh), np.int32, len(fresh))
            known = np.concatenate([known, ids])
        self._source_symbols, self._source_ids = symbols, known
        return known

    def _register(self, symbols: list[str]) -> None:
        classes = []
        for symbol in symbols:
            self._ids[symbol] = len(self._symbols)
            self._symbols.append(symbol)
            name = class_of_root(symbol[:6])
            classes.append(self._class_ids.setdefault(name, len(self._class_ids)))
        self._class_of = np.concatenate([self._class_of, np.array(classes, np.int32)])
        grown: dict[str, Any] = {
            name: np.pad(getattr(self._base, name), (0, len(symbols))) for name in _VALUES
        }
        series = np.arange(len(self._symbols), dtype=np.int32)
        self._base = replace(self._base, series=series, **grown)

    def _fold(self, quotes: Quotes) -> None:
        last = np.full(len(self._symbols), -1, np.int32)
        # Where an index repeats, the last value assigned remains.
        last[quotes.series.astype(np.intp)] = np.arange(len(quotes), dtype=np.int32)
        rows = np.sort(last[last >= 0])  # so that each column is read from front to back
        rows = rows[quotes.ts[rows] >= self._base.ts[quotes.series[rows]]]
        series = quotes.series[rows]
        for name in _VALUES:
            getattr(self._base, name)[series] = getattr(quotes, name)[rows]

    def _make_room(self, rows: int) -> None:
        if self._end + rows <= len(self._buffer):
            return
        kept = self._buffer.take(slice(self._start, self._end))
        size = 2 * len(kept) + rows
        if size > len(self._buffer):
            size += size // 4
            empty: dict[str, Any] = {
                name: np.empty(size, getattr(kept, name).dtype) for name in _STORED
            }
            self._buffer = replace(self._buffer, **empty)
        self._write(0, kept)
        self._start, self._end = 0, len(kept)

    def _write(self, row: int, quotes: Quotes) -> None:
        for name in _STORED:
            getattr(self._buffer, name)[row : row + len(quotes)] = getattr(quotes, name)

    def _row_after(self, ts: int) -> int:
        return self._start + int(self._buffer.ts[self._start : self._end].searchsorted(ts, "right"))

    def _last_row(self, at: int, matches: Callable[[Int32s], Any]) -> int | None:
        """Scan back in widening steps, since the row is usually near."""
        end, step = self._row_after(at), 1024
        while end > self._start:
            first = max(self._start, end - step)
            found: int = matches(self._buffer.series[first:end]).tobytes().rfind(1)
            if found >= 0:
                return first + found
            end, step = first, min(step * 8, 65_536)
        return None
