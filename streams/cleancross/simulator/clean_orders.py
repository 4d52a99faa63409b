"""The day's ordinary orders: customers' and firms', simple, complex and Post Only.

A resting order is priced at the lowest bid, or highest offer, of its short life. It is never
inside the NBBO, where the clean crosses trade, and a Post Only order never has to slide.
"""

from random import Random
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cleancross.model.times import SECOND
from cleancross.simulator.chain import Chain, moments
from cleancross.simulator.pricing import CALL, PUT, Top, bids_and_asks
from cleancross.simulator.products import ACME, BROKERS, MARKET_MAKERS, SPX, SPY, VIX, ZENO
from cleancross.simulator.script import Script

_LONGEST_LIFE = 45  # seconds

Tops = tuple[Top, Top]


class CleanOrders:
    def __init__(self, script: Script, chain: Chain) -> None:
        self._script, self._chain, self._day = script, chain, script.day
        self._random = Random(int(self._day.rng.integers(2**63)))
        self._draws = chain.draws_among(SPX, VIX), chain.draws_among(SPY, ACME, ZENO)
        lives = sliding_window_view(self._day.levels, _LONGEST_LIFE + 2, axis=1)
        self._levels = self._day.levels, lives.min(axis=2), lives.max(axis=2)

    def play(self, first: int, last: int, count: int) -> None:
        day, chain = self._day, self._chain
        index, equity = (day.rng.choice(draws, count) for draws in self._draws)
        strikes = np.where(day.rng.random(count) < 0.5, index, equity)
        offsets = moments(day, first, last, count)
        terms, when = chain.terms[:, strikes], (chain.products[strikes], offsets // SECOND)
        now, low, high = (np.stack(bids_and_asks(terms, path[when])) for path in self._levels)
        widest = np.stack([np.minimum(low[0], high[0]), np.maximum(low[1], high[1])])
        rows = strikes.tolist(), offsets.tolist(), now.T.tolist(), widest.T.tolist()
        for strike, offset, (call, put), (wide_call, wide_put) in zip(*rows, strict=True):
            tops, wide = (Top(*call), Top(*put)), (Top(*wide_call), Top(*wide_put))
            self._order(strike, day.start + offset, tops, wide)

    def _order(self, strike: int, ts: int, tops: Tops, widest: Tops) -> None:
        random = self._random
        is_index = self._chain.strikes[strike].product.is_index
        fields: dict[str, Any] = {
            "venue": "CBOE" if is_index else random.choice(("BZX", "EDGX")),
            "firm": random.choice(BROKERS),
            "capacity": random.choice("CCCUF"),
            "quantity": random.choice((1, 2, 5, 10, 10, 20, 50)),
            "cancel_at": ts + random.randrange(SECOND, _LONGEST_LIFE * SECOND),
        }
        if is_index and random.random() < 0.2:
            self._script.order(ts, **fields, **self._combo(strike, widest))
            return
        right = random.choice((CALL, PUT))
        series, top = self._chain.symbols[2 * strike + right], tops[right]
        buys = widest[right].bid > 0 and random.random() < 0.5
        price = widest[right].bid if buys else widest[right].ask
        if fields["venue"] == "BZX":
            quoted = ts - ts % SECOND
            ts += ts == quoted  # an order sees only earlier quotes
            self._script.nbbo(quoted, series, top)
            self._script.book(quoted, "BZX", series, top)
            fields |= {"firm": random.choice(MARKET_MAKERS), "capacity": "M", "post_only": True}
            fields |= {"ranked_price": price, "display_price": price}
        elif top.bid and random.random() < 0.25:
            price = top.ask if buys else top.bid
            fields |= {"status": "executed", "executed_price": price}
            fields |= {"quantity": 0, "cancel_at": None}
        self._script.order(ts, series=series, side="buy" if buys else "sell", price=price, **fields)

    def _combo(self, strike: int, widest: Tops) -> dict[str, Any]:
        bought, sold = self._random.sample((CALL, PUT), 2)
        symbols = self._chain.symbols
        return {
            "legs": [
                {"series": symbols[2 * strike + bought], "side": "buy"},
                {"series": symbols[2 * strike + sold], "side": "sell"},
            ],
            "price": widest[bought].bid - widest[sold].ask,
            "electronic_only": self._random.random() < 0.5,
        }
