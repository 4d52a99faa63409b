"""Option quotes from the level of the underlying.

A call and a put at one strike share their time value, so put-call parity holds (at zero interest).
A call's bid and offer never fall as the level rises, nor a put's as it falls. Only arithmetic that
IEEE 754 rounds exactly is used, so one strike priced alone gets the same quote as in a batch.
"""

from dataclasses import dataclass
from datetime import date
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cleancross.model.prices import CENT
from cleancross.model.quotes import Int64s
from cleancross.model.series import osi_symbol
from cleancross.simulator.products import Product

Floats = NDArray[np.float64]
CALL, PUT = 0, 1
_TICK_BREAK = 300


@dataclass(frozen=True)
class Strike:
    """A call and a put."""

    product: Product
    root: str
    expiry: date
    cents: int

    def symbol(self, right: int) -> str:
        return osi_symbol(self.root, self.expiry, "CP"[right], self.cents * CENT)

    def terms(self, day: date, opening_level: float) -> tuple[float, ...]:
        """A column of what `bids_and_asks` takes."""
        product = self.product
        years = (max((self.expiry - day).days, 0) + 0.5) / 365
        at_the_money = 0.4 * opening_level * min(product.volatility * sqrt(years), 0.6)
        return (self.cents, at_the_money, product.skew, product.width, *product.ticks)


class Top(NamedTuple):
    bid: int
    ask: int

    def inside(self, step: int) -> int:
        """The multiple of `step` next to the middle. A spread is never under two ticks."""
        return (self.bid + self.ask) // 2 // step * step


def bids_and_asks(terms: Floats, level: Floats) -> tuple[Int64s, Int64s]:
    """Prices with a row of calls and a row of puts, for a column of `terms` and a level each."""
    strike, at_the_money, skew, width, low_tick, high_tick = terms
    above = level - strike
    decay = 1 + (np.abs(above) - skew * above) / (16 * at_the_money)
    for _ in range(3):
        decay *= decay
    value = np.maximum(np.stack([above, -above]), 0) + at_the_money / decay
    half_spread = 0.55 * low_tick + width * np.sqrt(value)

    bid = np.maximum(value - half_spread, 0)
    tick = np.where(bid < _TICK_BREAK, low_tick, high_tick)
    bid = np.floor(bid / tick) * tick

    ask = np.maximum(value + half_spread, 2 * low_tick)
    tick = np.where(ask < _TICK_BREAK, low_tick, high_tick)
    ask = np.ceil(ask / tick) * tick
    return (bid * CENT).astype(np.int64), (ask * CENT).astype(np.int64)
