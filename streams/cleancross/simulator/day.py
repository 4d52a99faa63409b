"""One day's clock, and the path of each underlying.

Prices change only on the second. So whatever quotes a series during a second gives the same
prices, and a cross that quotes its own legs is not disturbed by the quotes around it.
"""

from datetime import date, time
from itertools import islice
from math import sqrt

import numpy as np

from cleancross.model.times import SECOND, new_york_time
from cleancross.simulator.dates import closes_early, expiries, front_month
from cleancross.simulator.pricing import CALL, PUT, Floats, Strike, Top, bids_and_asks
from cleancross.simulator.products import PRODUCTS, SPX, SPY, VIX, Product

OPEN = 120  # seconds are counted from 09:28
SCENE_EXPIRY = 1  # next week's series are left to the planted scenes

_SECONDS_A_YEAR = 252 * 23_400
_LEVELS_AS_OF = date(2021, 1, 6)


class Day:
    def __init__(self, day: date, seed: int, minutes: int) -> None:
        self.date = day
        self.rng = np.random.default_rng([seed, day.toordinal()])
        self.start = new_york_time(day, time(9, 28))
        whole_day = 210 if closes_early(day) else 390
        self.close = OPEN + 60 * min(minutes, whole_day)
        # Feeds outlive the last futures window, and on a whole day the index options' 16:15 close.
        self.end = self.close + (900 if minutes >= whole_day else 180)
        self.levels = self._paths()
        self.front_months = {index: front_month(index.name, day) for index in (SPX, VIX)}

    def ts(self, second: int) -> int:
        return self.start + second * SECOND

    def level(self, product: Product, second: int = 0) -> float:
        return float(self.levels[PRODUCTS.index(product), second])

    def nearest_strike(self, product: Product) -> int:
        return round(self.level(product) / product.strike_step) * product.strike_step

    def scene_strike(self, product: Product, steps: int) -> Strike:
        root, expiry = next(islice(expiries(product.name, self.date), SCENE_EXPIRY, None))
        cents = self.nearest_strike(product) + steps * product.strike_step
        return Strike(product, root, expiry, cents)

    def terms(self, strikes: list[Strike]) -> Floats:
        columns = [strike.terms(self.date, self.level(strike.product)) for strike in strikes]
        return np.array(columns, np.float64).T.copy()

    def tops(self, strike: Strike, seconds: list[int]) -> list[tuple[Top, Top]]:
        """The call's and the put's quotes in each of these seconds."""
        levels = self.levels[PRODUCTS.index(strike.product), seconds]
        bids, asks = (side.tolist() for side in bids_and_asks(self.terms([strike]), levels))
        calls, puts = (map(Top, bids[right], asks[right]) for right in (CALL, PUT))
        return list(zip(calls, puts, strict=True))

    def _paths(self) -> Floats:
        """A row for each product, in whole cents. SPY follows SPX, and VIX moves against it."""
        shocks = self.rng.standard_normal((len(PRODUCTS), self.end + 1))
        shocks[:, 0] *= 40  # the overnight move
        market = shocks[PRODUCTS.index(SPX)].copy()
        years = (self.date - _LEVELS_AS_OF).days / 365
        for row, product in zip(shocks, PRODUCTS, strict=True):
            follows = {SPX: 1.0, SPY: 1.0, VIX: -0.8}.get(product, 0.5)
            moves = follows * market + sqrt(1 - follows**2) * row
            returns = np.cumsum(moves) * product.volatility / sqrt(_SECONDS_A_YEAR)
            row[:] = np.rint(product.level * (1 + product.growth) ** years * np.exp(returns))
        return shocks
