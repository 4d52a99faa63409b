"""The day's listed series, and their stream of quotes."""

from collections.abc import Iterator
from itertools import islice
from math import ceil, sqrt

import numpy as np

from cleancross.model.quotes import NBBO, Int32s, Int64s, Quotes
from cleancross.model.times import SECOND
from cleancross.simulator.dates import expiries_trading
from cleancross.simulator.day import Day, Stretch
from cleancross.simulator.pricing import CALL, PUT, Strike, bids_and_asks
from cleancross.simulator.products import PRODUCTS, SPX, Product

_BOOK_SHARE = 8  # one quote in so many is a venue's book
_BOOK_WEIGHTS = {"CBOE": 24, "BZX": 4, "EDGX": 4, "MIAX": 1}
_DRAWS_A_STRIKE = 16


class Chain:
    """Series `2 * n` and `2 * n + 1` are the call and the put of strike `n`."""

    def __init__(self, day: Day, series: int) -> None:
        self._day = day
        counts = {p: max(2, int(series / 2 * p.share)) for p in day.products if p is not SPX}
        counts[SPX] = max(2, ceil(series / 2) - sum(counts.values()))
        self.strikes = [
            strike
            for product in day.products
            for strike in islice(_listed(day, product, counts[product]), counts[product])
        ]
        self.symbols = [strike.symbol(right) for strike in self.strikes for right in (CALL, PUT)]
        self.terms = day.terms(self.strikes)
        self.products = np.array([PRODUCTS.index(strike.product) for strike in self.strikes])
        self._draws = self._weighted_strikes()
        self._draws_among: dict[tuple[Product, ...], Int32s] = {}
        self._opened = 0

    def draws_among(self, *products: Product) -> Int32s:
        """Strike numbers to choose from evenly: the busier a strike, the more often it is there."""
        if products not in self._draws_among:
            wanted = [PRODUCTS.index(product) for product in products]
            self._draws_among[products] = self._draws[np.isin(self.products[self._draws], wanted)]
        return self._draws_among[products]

    def quotes(self, stretch: Stretch, count: int) -> list[Quotes]:
        """In time order for each venue."""
        weights = {venue: _BOOK_WEIGHTS[venue] for p in stretch.products for venue in p.venues}
        books = {
            venue: count // _BOOK_SHARE * weight // sum(weights.values())
            for venue, weight in weights.items()
        }
        parts = [self._quotes(NBBO, stretch, count - sum(books.values()))]
        parts += [self._quotes(venue, stretch, rows) for venue, rows in books.items()]
        return [part for part in parts if len(part)]

    def _quotes(self, venue: str, stretch: Stretch, rows: int) -> Quotes:
        day, pairs = self._day, ceil(rows / 2)
        draws = self.draws_among(*(p for p in stretch.products if not venue or venue in p.venues))
        strikes = draws.take(day.rng.integers(len(draws), size=pairs))
        if not venue and stretch.first >= day.open:
            self._open_in_rotation(strikes[: rows // 2])
        offsets = moments(day, stretch, pairs)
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
        """The first quotes after the open visit every series once."""
        opening = min(len(strikes), len(self.strikes) - self._opened)
        strikes[:opening] = np.arange(self._opened, self._opened + opening)
        self._opened += opening

    def _weighted_strikes(self) -> Int32s:
        strike, at_the_money = self.terms[:2]
        level = self._day.levels[self.products, self._day.open]
        nearness = 1 / (1 + np.abs(level - strike) / at_the_money) / np.sqrt(at_the_money / level)
        repeats = np.empty(len(strike), np.int64)
        for product in np.unique(self.products):
            own = self.products == product
            repeats[own] = np.ceil(nearness[own] / nearness[own].mean() * _DRAWS_A_STRIKE)
        return np.repeat(np.arange(len(strike), dtype=np.int32), repeats)


def moments(day: Day, stretch: Stretch, count: int) -> Int64s:
    """Rising nanoseconds since the day's start, spread over the stretch."""
    gap = (stretch.last - stretch.first) * SECOND // max(count, 1)
    return stretch.first * SECOND + np.arange(count) * gap + day.rng.integers(gap, size=count)


def _listed(day: Day, product: Product, wanted: int) -> Iterator[Strike]:
    width = min(product.most_strikes, ceil(2.5 * sqrt(wanted)), wanted)
    lowest = day.nearest_strike(product) - width // 2 * product.strike_step
    lowest = max(lowest, product.strike_step)
    for root, expiry in expiries_trading(product.name, day.date):
        for step in range(width):
            yield Strike(product, root, expiry, lowest + step * product.strike_step)
