"""The day's ordinary orders: customers' and firms', simple, complex and Post Only.

A resting order is priced at the lowest bid, or highest offer, of its short life. It is never
inside the NBBO, where the clean crosses trade, and a Post Only order never has to slide.
"""

from random import Random
from typing import Any

import numpy as np

from cleancross.model.times import SECOND
from cleancross.simulator.chain import Chain, moments
from cleancross.simulator.day import Stretch
from cleancross.simulator.pricing import CALL, PUT, Top, bids_and_asks
from cleancross.simulator.products import BROKERS, CBOE_INDEXES, EQUITIES, MARKET_MAKERS
from cleancross.simulator.script import Script

_LONGEST_LIFE = 45  # seconds

Tops = tuple[Top, Top]


class CleanOrders:
    def __init__(self, script: Script, chain: Chain) -> None:
        self._script, self._chain, self._day = script, chain, script.day
        self._random = Random(int(self._day.rng.integers(2**63)))

    def play(self, stretch: Stretch, count: int) -> None:
        day, chain = self._day, self._chain
        strikes = day.rng.choice(chain.draws_among(*CBOE_INDEXES), count)
        if stretch.regular:
            equity = day.rng.choice(chain.draws_among(*EQUITIES), count)
            strikes = np.where(day.rng.random(count) < 0.5, strikes, equity)
        offsets = moments(day, stretch, count)
        seconds = (offsets // SECOND)[:, None] + np.arange(_LONGEST_LIFE + 2)
        lives = day.levels[chain.products[strikes][:, None], seconds]
        now, low, high = (
            np.stack(bids_and_asks(chain.terms[:, strikes], level))
            for level in (lives[:, 0], lives.min(axis=1), lives.max(axis=1))
        )
        widest = np.stack([np.minimum(low[0], high[0]), np.maximum(low[1], high[1])])
        rows = strikes.tolist(), offsets.tolist(), now.T.tolist(), widest.T.tolist()
        for strike, offset, (call, put), (wide_call, wide_put) in zip(*rows, strict=True):
            tops, wide = (Top(*call), Top(*put)), (Top(*wide_call), Top(*wide_put))
            self._order(strike, day.start + offset, tops, wide, regular=stretch.regular)

    def _order(self, strike: int, ts: int, tops: Tops, widest: Tops, *, regular: bool) -> None:
        random = self._random
        is_index = self._chain.strikes[strike].product in CBOE_INDEXES
        fields: dict[str, Any] = {
            "venue": "CBOE" if is_index else random.choice(("BZX", "EDGX")),
            "firm": random.choice(BROKERS),
            "capacity": random.choice("CCCUF"),
            "quantity": random.choice((1, 2, 5, 10, 10, 20, 50)),
            "cancel_at": ts + random.randrange(SECOND, _LONGEST_LIFE * SECOND),
        }
        if is_index and regular:
            fields["sessions"] = random.choice(("rth", "rth", "all"))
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
            fields |= {"firm": random.choice(MARKET_MAKERS), "capacity": "M"}
            fields |= {"post_only": random.random() < 0.8}
            fields |= {"handling": random.choice(("slide", "slide", "cancel_back"))}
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
