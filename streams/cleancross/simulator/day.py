"""One day's clock, the kinds of cross that it allows, and the path of each underlying.

Time is counted in seconds from 20:00 on the evening before. Prices change only on the second, so
whatever quotes a series during a second gives the same prices, and a cross that quotes its own
legs is not disturbed by the quotes around it.
"""

from datetime import date, datetime, time
from math import sqrt
from typing import NamedTuple

import numpy as np

from cleancross.model.times import SECOND, day_start, new_york_time
from cleancross.simulator import dates
from cleancross.simulator.pricing import CALL, PUT, Floats, Strike, Top, bids_and_asks
from cleancross.simulator.products import CBOE_INDEXES, PRODUCTS, SPIKE, SPX, SPY, VIX, Product

_SECONDS = 22 * 3600  # to 18:00, an hour after the last session
_SECONDS_A_YEAR = 252 * 23_400
_LEVELS_AS_OF = date(2021, 1, 6)
_HOLIDAY_MINUTES = 120
_OVERNIGHT_CALM = 0.3  # volatility before the open, over that after it


class Stretch(NamedTuple):
    """Seconds of one session that are filled with quotes and clean trading."""

    first: int
    last: int
    regular: bool  # in Regular Trading Hours
    products: tuple[Product, ...]


class Day:
    def __init__(self, day: date, seed: int, minutes: int) -> None:
        self.date = day
        self.rng = np.random.default_rng([seed, day.toordinal()])
        self.start = day_start(day)
        self.has_regular_hours = dates.is_business_day(day)
        self.closes_early = dates.closes_early(day)
        self.overnight_open, self.overnight_close = map(self._second_of, dates.overnight_hours(day))
        self.equity_close = self.second_at(time(13 if self.closes_early else 16))
        self.last_close = self._last_close()

        self.floor_closed = dates.FLOOR_CLOSED[0] <= day <= dates.FLOOR_CLOSED[1]
        self.has_floor = self.has_regular_hours and not self.floor_closed
        self.has_temporary_rfc = self.floor_closed and day >= dates.TEMPORARY_RFC_FROM
        self.has_permanent_rfc = day >= dates.RFC_FROM
        self.has_rfc = self.has_temporary_rfc or self.has_permanent_rfc
        self.has_compression = day >= dates.COMPRESSION_FROM
        self.has_forum = dates.is_forum_day(day) and (
            self.has_floor or day >= dates.ELECTRONIC_FORUM_FROM
        )

        self.stretches = self._stretches(minutes)
        self.open, self.close, _, self.products = self.stretches[-1]
        self.levels = self._paths()

    def ts(self, second: int) -> int:
        return self.start + second * SECOND

    def second_at(self, clock: time) -> int:
        return self._second_of(datetime.combine(self.date, clock))

    def level(self, product: Product, second: int | None = None) -> float:
        """At the open, unless a second is given."""
        return float(self.levels[PRODUCTS.index(product), self.open if second is None else second])

    def nearest_strike(self, product: Product) -> int:
        return round(self.level(product) / product.strike_step) * product.strike_step

    def terms(self, strikes: list[Strike]) -> Floats:
        columns = [strike.terms(self.date, self.level(strike.product)) for strike in strikes]
        return np.array(columns, np.float64).T.copy()

    def tops(self, strike: Strike, seconds: list[int]) -> list[tuple[Top, Top]]:
        """The call's and the put's quotes in each of these seconds."""
        levels = self.levels[PRODUCTS.index(strike.product), seconds]
        bids, asks = (side.tolist() for side in bids_and_asks(self.terms([strike]), levels))
        calls, puts = (map(Top, bids[right], asks[right]) for right in (CALL, PUT))
        return list(zip(calls, puts, strict=True))

    def _second_of(self, moment: datetime) -> int:
        return (new_york_time(moment.date(), moment.time()) - self.start) // SECOND

    def _last_close(self) -> int:
        if not self.has_regular_hours:
            return self.overnight_close
        has_curb = self.date >= dates.CURB_FROM and not self.closes_early
        return self.second_at(time(17)) if has_curb else self.equity_close + 15 * 60

    def _stretches(self, minutes: int) -> list[Stretch]:
        """In time order. The last is the main one."""
        dawn = self.overnight_close
        if not self.has_regular_hours:
            first = dawn - 60 * _HOLIDAY_MINUTES
            return [Stretch(first, min(first + 60 * minutes, dawn), False, CBOE_INDEXES)]
        has_spikes = dates.SPIKES_FUTURES[0] <= self.date <= dates.SPIKES_FUTURES[1]
        products = tuple(product for product in PRODUCTS if has_spikes or product is not SPIKE)
        first = self.second_at(time(9, 30))
        return [
            Stretch(dawn - 60 * (minutes // 4), dawn, False, CBOE_INDEXES),
            Stretch(first, min(first + 60 * minutes, self.equity_close), True, products),
        ]

    def _paths(self) -> Floats:
        """A row for each product, in whole cents. SPY follows SPX; volatility moves against it."""
        shocks = self.rng.standard_normal((len(PRODUCTS), _SECONDS))
        shocks[:, : self.open] *= _OVERNIGHT_CALM
        shocks[PRODUCTS.index(SPIKE)] = shocks[PRODUCTS.index(VIX)]
        market = shocks[PRODUCTS.index(SPX)].copy()
        years = (self.date - _LEVELS_AS_OF).days / 365
        for row, product in zip(shocks, PRODUCTS, strict=True):
            follows = {SPX: 1.0, SPY: 1.0, VIX: -0.8, SPIKE: -0.8}.get(product, 0.5)
            moves = follows * market + sqrt(1 - follows**2) * row
            returns = np.cumsum(moves) * product.volatility / sqrt(_SECONDS_A_YEAR)
            row[:] = np.rint(product.level * (1 + product.growth) ** years * np.exp(returns))
        return shocks
