"""Quotes to columns of `quotes` and rows of `feed_activity`, with no Python object a quote."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cleancross.model.coded import Coded
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch
from cleancross.model.series import parse_series
from cleancross.model.times import HOUR, SECOND, trading_day

_ROOT_LENGTH = 6  # in a padded OSI symbol
_SECOND_BITS = 33  # seconds since 1970 fit until the year 2242


def _classes_of(symbols: Sequence[str]) -> Coded[str]:
    """One symbol of each root is parsed: there are thousands of symbols to a root."""
    roots = np.array(symbols, f"S{_ROOT_LENGTH}").astype("S8").view(np.int64)
    _, firsts, root_codes = np.unique(roots, return_index=True, return_inverse=True)
    return Coded(root_codes, firsts.tolist()).map(lambda at: parse_series(symbols[at]).option_class)


def _series_of(parts: list[Quotes]) -> Coded[str]:
    """With the symbols in use. ClickHouse removes repeats faster than Python would."""
    symbols: list[str] = []
    starts: dict[int, int] = {}  # most parts share their list with others
    for part in parts:
        if id(part.symbols) not in starts:
            starts[id(part.symbols)] = len(symbols)
            symbols += part.symbols
    codes = np.concatenate([part.series + starts[id(part.symbols)] for part in parts])
    return Coded(codes, symbols).take(slice(None))


def _trading_days(ts: NDArray[np.int64]) -> NDArray[np.datetime64]:
    first, last = trading_day(int(ts.min())), trading_day(int(ts.max()))
    if first == last:
        return np.full(len(ts), np.datetime64(first, "D"))
    hours, positions = np.unique(ts // HOUR, return_inverse=True)
    return np.array([trading_day(hour * HOUR) for hour in hours.tolist()], "M8[D]")[positions]


class QuoteRows:
    """The quotes of some batches, end to end."""

    def __init__(self, batches: Sequence[tuple[Batch, int]]) -> None:
        self.columns: dict[str, Any] = {}
        self._parts: list[Quotes] = []
        arrivals = []
        for batch, first in batches:
            arrival = first + batch.record_count
            for quotes in filter(len, batch.quotes):
                self._parts.append(quotes)
                arrivals.append(np.arange(arrival, arrival + len(quotes), dtype=np.int64))
                arrival += len(quotes)
        if not self._parts:
            return
        series = _series_of(self._parts)
        classes, venues = _classes_of(series.values), Coded.of([part.venue for part in self._parts])
        lengths = [len(part) for part in self._parts]
        self._part = np.repeat(np.arange(len(self._parts)), lengths)
        coded = {
            "class": Coded(classes.codes[series.codes], classes.values),
            "venue": Coded(np.repeat(venues.codes, lengths), venues.values),
            "series": series,
        }
        ts = self._joined("ts")
        self.columns = {
            "trading_day": _trading_days(ts),
            **coded,
            "ts": ts,
            "arrival": np.concatenate(arrivals),
            "bid_e4": self._joined("bid"),
            "ask_e4": self._joined("ask"),
            "bid_size": self._joined("bid_size"),
            "ask_size": self._joined("ask_size"),
            "sampled": self._joined("sampled_flags"),
        }

    def _joined(self, name: str) -> NDArray[Any]:
        return np.concatenate([getattr(part, name) for part in self._parts])

    def activity(self, now: int) -> list[dict[str, Any]]:
        """Counted part by part, so that it is the same however batches are grouped."""
        if not self._parts:
            return []
        classes, ts = self.columns["class"], self.columns["ts"]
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
                self.columns["arrival"][firsts].tolist(),
                np.minimum.reduceat(ts, starts).tolist(),
                np.maximum.reduceat(ts, starts).tolist(),
                np.diff(starts, append=len(ts)).tolist(),
                strict=True,
            )
        ]
