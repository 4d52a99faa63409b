"""The quote decoder that every format shares.

A reader of JSON, Arrow, a table or a vendor's records fills a `Draft` with the parsers here, which
are the models' own. The draft hands the rows in doubt to the models, so that they alone reject.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cleancross.model.events import Book, Nbbo
from cleancross.model.memo import Memo, or_else
from cleancross.model.parsing import latest_plausible_time
from cleancross.model.prices import parse_quote_price, parse_size
from cleancross.model.quotes import (
    COLUMNS,
    NBBO,
    UNKNOWN_SIZE,
    Int32s,
    Int64s,
    Quotes,
    values_of_quote,
    venue_of,
)
from cleancross.model.series import series_symbol

INVALID = -2  # no column can hold it as a real value
EPOCH_UNITS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
SIZE_COLUMNS = {
    "nbbo": ("bid_size", "ask_size"),
    "book": ("bid_customer_size", "ask_customer_size"),
}
_SYMBOL_LIMIT = 200_000


def or_invalid(parse: Callable[[Any], int]) -> Callable[[Any], int]:
    return or_else(INVALID, parse)


# Keys must not be booleans, which a dict takes for 0 and 1.
PRICES = Memo(or_invalid(parse_quote_price))
SIZES = Memo(or_invalid(lambda size: UNKNOWN_SIZE if size is None else parse_size(size)))
_FLAGS = {None: 0, False: 0, True: 1, "false": 0, "true": 1}


def flag_code(value: Any) -> int:
    """1 or 0 for a plain spelling of a flag. The models know the other spellings."""
    return _FLAGS.get(value, INVALID)


def _symbol_or_nothing(spelling: Any) -> str:
    try:
        return series_symbol(spelling)
    except ValueError:
        return ""


_SYMBOLS = Memo(_symbol_or_nothing, 50_000)


class SymbolTable(dict[Any, int]):
    """Any spelling of a series to its position in `symbols`, a list that only grows."""

    def __init__(self) -> None:
        super().__init__()
        self.symbols: list[str] = []

    def __missing__(self, spelling: Any) -> int:
        # A chain has many strikes to each root, expiry and right, so those are parsed once.
        strike = spelling[-8:] if isinstance(spelling, str) else ""
        if len(strike) == 8 and strike.isascii() and strike.isdigit():
            symbol = _SYMBOLS[spelling[:-8] + "00001000"]
            symbol = symbol and symbol[:-8] + strike
        else:
            symbol = _SYMBOLS[spelling]
        if not symbol:
            return INVALID
        position = self.get(symbol)
        if position is None:
            position = self[symbol] = len(self.symbols)
            self.symbols.append(symbol)
        self[spelling] = position
        return position

    def renewed_if_full(self) -> Self:
        return type(self)() if len(self) > _SYMBOL_LIMIT else self


class VenueTable(dict[Any, int]):
    """Any plain spelling of a venue to its position in `venues`, where the NBBO is first."""

    def __init__(self) -> None:
        super().__init__()
        self.venues = [NBBO]
        self._positions = {NBBO: 0}

    @property
    def full(self) -> bool:
        return len(self) + len(self.venues) > 1_000

    def __missing__(self, name: Any) -> int:
        if not (isinstance(name, str) and name.isascii() and name.isalnum() and len(name) <= 32):
            return INVALID
        position = self[name] = self.position(name.upper())
        return position

    def position(self, venue: str) -> int:
        if self._positions.setdefault(venue, len(self.venues)) == len(self.venues):
            self.venues.append(venue)
        return self._positions[venue]


@dataclass
class Draft:
    """Columns with INVALID wherever a value is in doubt. The models decide those rows."""

    symbols: SymbolTable
    venues: VenueTable
    venue: Int32s | None  # None where every row is the NBBO's
    series: Int32s
    ts: Int64s
    bid: Int64s
    ask: Int64s
    bid_size: Int32s
    ask_size: Int32s
    sampled: NDArray[np.int8] | None = None  # 1, 0 or INVALID; None where no row is sampled

    def settled(self, settle: Callable[[list[int]], Iterable[Nbbo | Book | None]]) -> list[Quotes]:
        """`settle` gets the rows in doubt, and gives a quote for each, or None to drop it."""
        columns = {name: getattr(self, name) for name in COLUMNS}
        if not len(self.ts):
            return []
        if self.sampled is not None:
            columns["sampled"] = self.sampled
        checked = [*columns.values(), *([] if self.venue is None else [self.venue])]
        latest = latest_plausible_time()
        if all(values.min() > INVALID for values in checked) and self.ts.max() <= latest:
            return self._by_venue(self._quotes(columns), self.venue)
        keep = np.logical_and.reduce([values > INVALID for values in checked]) & (self.ts <= latest)
        doubted = np.flatnonzero(~keep).tolist()
        corrected = [
            (row, *self._values(quote))
            for row, quote in zip(doubted, settle(doubted), strict=True)
            if quote is not None
        ]
        venue = np.zeros(len(keep), np.int32) if self.venue is None else self.venue.copy()
        if corrected:
            columns = {name: values.copy() for name, values in columns.items()}
            columns.setdefault("sampled", np.zeros(len(keep), np.int8))
            rows, *new_columns = np.array(corrected, np.int64).T
            for values, new in zip([venue, *columns.values()], new_columns, strict=True):
                values[rows] = new
            keep[rows] = True
        return self._by_venue(self._quotes(columns).take(keep), venue[keep])

    def _values(self, quote: Nbbo | Book) -> tuple[int, ...]:
        venue = self.venues.position(venue_of(quote))
        return venue, self.symbols[quote.series], *values_of_quote(quote)

    def _quotes(self, columns: dict[str, Any]) -> Quotes:
        if "sampled" in columns:
            flags = columns["sampled"] == 1
            columns["sampled"] = flags if flags.any() else None
        return Quotes(NBBO, self.symbols.symbols, **columns)

    def _by_venue(self, quotes: Quotes, venue: NDArray[Any] | None) -> list[Quotes]:
        if venue is None:
            return [quotes]
        present = np.flatnonzero(np.bincount(venue)).tolist()
        return [
            replace(quotes.take(venue == i) if present[1:] else quotes, venue=self.venues.venues[i])
            for i in present
        ]
