"""Scenes for orders: increments, Post Only and ratios."""

from datetime import date
from typing import Any

from cleancross.feeds.simulator.pricing import CALL, Top
from cleancross.feeds.simulator.products import ACME, BROKERS, MARKET_MAKERS, SPY, ZENO, Product
from cleancross.feeds.simulator.scenes.stage import Scenes, Stage
from cleancross.feeds.simulator.script import Script
from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND, SECOND

SCENES = Scenes()


def _offer_on_edgx(stage: Stage, product: Product, cents: int) -> str:
    return stage.script.order(
        stage.ts,
        cancel_at=stage.ts + 30 * SECOND,
        venue="EDGX",
        firm=stage.random.choice(BROKERS),
        capacity="F",
        series=stage.fresh_strike(product).symbol(CALL),
        side="sell",
        price=cents * CENT,
        quantity=5,
    )


@SCENES.add(
    "increment",
    on="order",
    breach="an order at 3.01 in a Penny class",
    near_miss="an order at 2.99 in a Penny class",
)
def penny_class(stage: Stage, breach: bool) -> str:
    return _offer_on_edgx(stage, ACME, 301 if breach else 299)


@SCENES.add(
    "increment",
    on="order",
    breach="an order at 3.05 in a class outside the Penny Program",
    near_miss="an order at 2.95 in a class outside the Penny Program",
)
def standard_class(stage: Stage, breach: bool) -> str:
    return _offer_on_edgx(stage, ZENO, 305 if breach else 295)


class PostOnlyBid:
    """A Post Only bid for a SPY call on BZX, whose own offer is `behind` the national one."""

    def __init__(self, stage: Stage, behind: int) -> None:
        strike = stage.fresh_strike(SPY)
        self._stage = stage
        self.series, self.top = strike.symbol(CALL), stage.quote(strike, venue=None)[CALL]
        own = Top(self.top.bid, self.top.ask + behind)
        stage.script.book(stage.ts - 4 * SECOND, "BZX", self.series, own)

    def enter(self, price: int, **fields: Any) -> str:
        stage = self._stage
        return stage.script.order(
            stage.ts,
            venue="BZX",
            firm=stage.random.choice(MARKET_MAKERS),
            capacity="M",
            series=self.series,
            side="buy",
            price=price,
            post_only=True,
            **{"quantity": 5} | fields,
        )


@SCENES.add(
    "post_only",
    on="order",
    breach="a Post Only bid takes BZX's offer with no price improvement",
    near_miss="a Post Only bid takes BZX's offer with improvement that just covers fee and rebate",
)
def removes_liquidity(stage: Stage, breach: bool) -> str:
    bid = PostOnlyBid(stage, behind=0)
    offer = bid.top.ask
    return bid.enter(
        offer if breach else offer + CENT,
        status="executed",
        quantity=0,
        executed_price=offer,
        remove_fee=50 * CENT,
        add_rebate=50 * CENT,
    )


@SCENES.add(
    "post_only",
    on="order",
    breach="a Post Only bid is displayed at another venue's offer",
    near_miss="a Post Only bid slides, and is displayed a tick below another venue's offer",
)
def locks_an_away_offer(stage: Stage, breach: bool) -> str:
    bid = PostOnlyBid(stage, behind=5 * CENT)
    away = bid.top.ask
    shown = away if breach else away - CENT
    return bid.enter(away, ranked_price=away, display_price=shown, cancel_at=stage.ts + 3 * SECOND)


@SCENES.add(
    "post_only_resting",
    on="order",
    breach="a slid bid stays 3 s after the NBBO would rank it at BZX's own offer",
    near_miss="a slid bid is cancelled 0.9 s after the NBBO would rank it at BZX's own offer",
)
def nbbo_moves_up(stage: Stage, breach: bool) -> str:
    bid = PostOnlyBid(stage, behind=5 * CENT)
    away, moved = bid.top.ask, stage.ts + SECOND
    _offer_alone(stage.script, moved, bid.series, Top(away - CENT, away + 2 * CENT))
    cancel_at = moved + (3_000 if breach else 900) * MILLISECOND
    return bid.enter(
        away + 3 * CENT, ranked_price=away, display_price=away - CENT, cancel_at=cancel_at
    )


def _offer_alone(script: Script, ts: int, series: str, top: Top) -> None:
    """BZX improves its offer, and then the better one elsewhere is withdrawn."""
    script.book(ts - 200 * MILLISECOND, "BZX", series, top)
    script.nbbo(ts, series, top)


def ratio_spread(stage: Stage, ratio: int) -> str:
    strikes = stage.fresh_strike(), stage.fresh_strike()
    bought, sold = (stage.quote(strike)[CALL] for strike in strikes)
    return stage.script.order(
        stage.ts,
        cancel_at=stage.ts + 4 * SECOND,
        venue="CBOE",
        firm=stage.random.choice(BROKERS),
        capacity="F",
        legs=[
            {"series": strikes[0].symbol(CALL), "side": "buy"},
            {"series": strikes[1].symbol(CALL), "side": "sell", "ratio": ratio},
        ],
        price=bought.bid - ratio * sold.ask,
        quantity=5,
        electronic_only=True,
    )


@SCENES.add(
    "complex_ratio",
    on="order",
    before=date(2022, 2, 9),
    breach="an Electronic Only spread of 1:4",
    near_miss="an Electronic Only spread of 1:3",
)
def wide_ratio(stage: Stage, breach: bool) -> str:
    return ratio_spread(stage, 4 if breach else 3)
