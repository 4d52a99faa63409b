"""Quotes to columns of `quotes` and rows of `feed_activity`, with no Python object a quote."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch
from cleancross.model.series import parse_series
from cleancross.model.times import SECOND, day_end, trading_day
from cleancross.store.backend import Coded, Columns

_SECOND_BITS = 33  # seconds since 1970 fit until the year 2242


class _Codes(dict[str, int]):
    def __missing__(self, value: str) -> int:
        code = self[value] = len(self)
        return code

    def of(self, values: Sequence[str]) -> NDArray[np.int32]:
        return np.fromiter(map(self.__getitem__, values), np.int32, len(values))


class QuoteRows:
    """The quotes of some batches, end to end."""

    def __init__(self, batches: Sequence[tuple[Batch, int]]) -> None:
        self._parts: list[Quotes] = []
        arrivals = []
        for batch, first in batches:
            arrival = first + len(batch.records)
            for quotes in filter(len, batch.quotes):
                self._parts.append(quotes.compacted())
                arrivals.append(np.arange(arrival, arrival + len(quotes), dtype=np.int64))
                arrival += len(quotes)
        if not self._parts:
            return
        symbols, classes, venues = _Codes(), _Codes(), _Codes()
        series = np.concatenate([symbols.of(part.symbols)[part.series] for part in self._parts])
        class_of_series = classes.of([parse_series(symbol).option_class for symbol in symbols])
        self._part = np.repeat(np.arange(len(self._parts)), [len(part) for part in self._parts])
        venue = venues.of([part.venue for part in self._parts])[self._part]
        self._coded = {
            "class": Coded(class_of_series[series], list(classes)),
            "venue": Coded(venue, list(venues)),
            "series": Coded(series, list(symbols)),
        }
        self._numbers = {
            "ts": self._joined("ts"),
            "arrival": np.concatenate(arrivals),
            "bid_e4": self._joined("bid"),
            "ask_e4": self._joined("ask"),
            "bid_size": self._joined("bid_size"),
            "ask_size": self._joined("ask_size"),
        }

    def _joined(self, name: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, name) for part in self._parts])

    def by_day(self) -> Iterator[Columns]:
        """Each day is a partition, and ClickHouse limits how many one insert may touch."""
        if not self._parts:
            return
        ts = self._numbers["ts"]
        left = np.ones(len(ts), np.bool_)
        while left.any():
            day = trading_day(int(ts[left].min()))
            today = left & (ts <= day_end(day))
            left &= ~today
            yield self._columns(day, slice(None) if today.all() else today)

    def _columns(self, day: date, rows: slice | NDArray[np.bool_]) -> Columns:
        numbers = {name: values[rows] for name, values in self._numbers.items()}
        return {
            "trading_day": np.full(len(numbers["ts"]), np.datetime64(day, "D")),
            **{name: Coded(c.codes[rows], c.values) for name, c in self._coded.items()},
            **numbers,
        }

    def activity(self, now: int) -> list[dict[str, Any]]:
        """Counted part by part, so that it is the same however batches are grouped."""
        if not self._parts:
            return []
        classes, ts = self._coded["class"], self._numbers["ts"]
        key = (self._part * len(classes.values) + classes.codes) << _SECOND_BITS | ts // SECOND
        order = np.argsort(key, kind="stable")
        starts = np.flatnonzero(np.diff(key[order], prepend=-1))
        firsts, ts = order[starts], ts[order]
        return [
            {
                "trading_day": trading_day(first_ts),
                "class": classes.values[code],
                "feed": self._parts[part].feed,
                "type": self._parts[part].feed,
                "venue": self._parts[part].venue,
                "first_ts": first_ts,
                "last_ts": last_ts,
                "count": count,
                "arrival": arrival,
                "stored_at": now,
            }
            for part, code, arrival, first_ts, last_ts, count in zip(
                self._part[firsts].tolist(),
                classes.codes[firsts].tolist(),
                self._numbers["arrival"][firsts].tolist(),
                np.minimum.reduceat(ts, starts).tolist(),
                np.maximum.reduceat(ts, starts).tolist(),
                np.diff(starts, append=len(ts)).tolist(),
                strict=True,
            )
        ]
