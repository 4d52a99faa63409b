"""The day's listed series, and their stream of quotes."""

from collections.abc import Iterator
from itertools import islice
from math import ceil, sqrt

import numpy as np

from cleancross.model.quotes import NBBO, Int32s, Int64s, Quotes
from cleancross.model.times import SECOND
from cleancross.simulator.dates import expiries
from cleancross.simulator.day import SCENE_EXPIRY, Day
from cleancross.simulator.pricing import CALL, PUT, Strike, bids_and_asks
from cleancross.simulator.products import PRODUCTS, SPX, Product

_BOOK_SHARE = 8  # one quote in so many is a venue's book
_BOOK_VENUES = {"CBOE": 6, "BZX": 1, "EDGX": 1}  # eighths of the books
_DRAWS_A_STRIKE = 16


class Chain:
    """Series `2 * n` and `2 * n + 1` are the call and the put of strike `n`."""

    def __init__(self, day: Day, series: int) -> None:
        self._day = day
        counts = {p: max(2, int(series / 2 * p.share)) for p in PRODUCTS if p is not SPX}
        counts[SPX] = ceil(series / 2) - sum(counts.values())
        self.strikes = [s for p in PRODUCTS for s in islice(_listed(day, p, counts[p]), counts[p])]
        self.symbols = [strike.symbol(right) for strike in self.strikes for right in (CALL, PUT)]
        self.terms = day.terms(self.strikes)
        self.products = np.array([PRODUCTS.index(strike.product) for strike in self.strikes])
        self._draws = self._weighted_strikes()
        self._on_venue = {
            venue: self.draws_among(*(p for p in PRODUCTS if venue in p.venues))
            for venue in _BOOK_VENUES
        }
        self._opened = 0

    def draws_among(self, *products: Product) -> Int32s:
        """Strike numbers to choose from evenly: the busier a strike, the more often it is there."""
        wanted = [PRODUCTS.index(product) for product in products]
        draws: Int32s = self._draws[np.isin(self.products[self._draws], wanted)]
        return draws

    def quotes(self, first: int, last: int, count: int) -> list[Quotes]:
        """`count` quotes from second `first` until `last`, in time order for each venue."""
        books = {
            venue: count // _BOOK_SHARE * eighths // 8 for venue, eighths in _BOOK_VENUES.items()
        }
        parts = [self._quotes(NBBO, first, last, count - sum(books.values()))]
        parts += [self._quotes(venue, first, last, rows) for venue, rows in books.items()]
        return [part for part in parts if len(part)]

    def _quotes(self, venue: str, first: int, last: int, rows: int) -> Quotes:
        day, pairs = self._day, ceil(rows / 2)
        draws = self._on_venue[venue] if venue else self._draws
        strikes = draws.take(day.rng.integers(len(draws), size=pairs))
        if not venue:
            self._open_in_rotation(strikes[: rows // 2])
        offsets = moments(day, first, last, pairs)
        levels = day.levels[self.products.take(strikes), offsets // SECOND]
        bids, asks = bids_and_asks(self.terms.take(strikes, axis=1), levels)
        bid, ask = bids.T.ravel()[:rows], asks.T.ravel()[:rows]
        series = np.repeat(strikes * 2, 2)[:rows]
        series[1::2] += 1
        # On a book the size is the Priority Customers', who are seldom at the top.
        least, most = (-120, 20) if venue else (1, 250)
        sizes = day.rng.integers(least, most, (2, rows), np.int32).clip(0)
        sizes[0] *= bid > 0
        ts = np.repeat(offsets + day.start, 2)[:rows]
        return Quotes(venue, self.symbols, series, ts, bid, ask, sizes[0], sizes[1])

    def _open_in_rotation(self, strikes: Int32s) -> None:
        """The day's first quotes visit every series once."""
        opening = min(len(strikes), len(self.strikes) - self._opened)
        strikes[:opening] = np.arange(self._opened, self._opened + opening)
        self._opened += opening

    def _weighted_strikes(self) -> Int32s:
        strike, at_the_money = self.terms[:2]
        level = self._day.levels[self.products, 0]
        nearness = 1 / (1 + np.abs(level - strike) / at_the_money) / np.sqrt(at_the_money / level)
        repeats = np.empty(len(strike), np.int64)
        for product in range(len(PRODUCTS)):
            own = self.products == product
            repeats[own] = np.ceil(nearness[own] / nearness[own].mean() * _DRAWS_A_STRIKE)
        return np.repeat(np.arange(len(strike), dtype=np.int32), repeats)


def moments(day: Day, first: int, last: int, count: int) -> Int64s:
    """Rising nanoseconds since the day's start, from second `first` until `last`."""
    gap = (last - first) * SECOND // max(count, 1)
    return first * SECOND + np.arange(count) * gap + day.rng.integers(gap, size=count)


def _listed(day: Day, product: Product, wanted: int) -> Iterator[Strike]:
    width = min(product.most_strikes, ceil(2.5 * sqrt(wanted)), wanted)
    lowest = day.nearest_strike(product) - width // 2 * product.strike_step
    lowest = max(lowest, product.strike_step)
    for week, (root, expiry) in enumerate(expiries(product.name, day.date)):
        if week != SCENE_EXPIRY:
            for step in range(width):
                yield Strike(product, root, expiry, lowest + step * product.strike_step)
