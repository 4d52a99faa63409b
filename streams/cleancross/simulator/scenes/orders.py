"""Scenes for orders: Post Only, Cancel Back and ratios."""

from typing import Any

from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.dates import RATIO_LIMIT_ENDS
from cleancross.simulator.pricing import CALL, Top
from cleancross.simulator.products import MARKET_MAKERS, SPY
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours
from cleancross.simulator.script import Script
from cleancross.simulator.tickets import combo_legs

SCENES = Scenes(when=in_regular_hours)


class BzxBid:
    """A bid for a SPY call on BZX, whose own offer is `behind` the national one."""

    def __init__(self, stage: Stage, behind: int) -> None:
        strike = stage.fresh_strike(SPY)
        self._stage = stage
        self.series, self.top = strike.symbol(CALL), stage.quote(strike, venue=None)[CALL]
        own = Top(self.top.bid, self.top.ask + behind)
        stage.script.book(stage.ts - 4 * SECOND, "BZX", self.series, own)

    def enter(self, price: int, **fields: Any) -> str:
        """It is Post Only unless `fields` say otherwise."""
        stage = self._stage
        fields = {"quantity": 5, "post_only": True} | fields
        return stage.script.order(
            stage.ts,
            venue="BZX",
            firm=stage.own(MARKET_MAKERS),
            capacity="M",
            series=self.series,
            side="buy",
            price=price,
            **fields,
        )


@SCENES.add(
    "post_only",
    on="order",
    breach="a Post Only bid takes BZX's offer with no price improvement",
    near_miss="a Post Only bid takes BZX's offer with improvement that just covers fee and rebate",
)
def removes_liquidity(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=0)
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
    bid = BzxBid(stage, behind=5 * CENT)
    away = bid.top.ask
    shown = away if breach else away - CENT
    return bid.enter(away, ranked_price=away, display_price=shown, cancel_at=stage.ts + 3 * SECOND)


@SCENES.add(
    "post_only",
    on="order",
    breach="a Post Only bulk message takes BZX's offer, with ample price improvement",
    near_miss="a Post Only bulk message that crosses BZX's offer is cancelled",
)
def bulk_message(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=0)
    fate = {"status": "executed", "executed_price": bid.top.ask}
    fields = {"bulk": True, "quantity": 0, "remove_fee": 50 * CENT, "add_rebate": 25 * CENT}
    return bid.enter(
        bid.top.ask + 5 * CENT, **fields, **fate if breach else {"status": "cancelled"}
    )


@SCENES.add(
    "post_only",
    on="order",
    breach="a Cancel Back bid that locks another venue's offer is slid",
    near_miss="a Cancel Back bid that locks another venue's offer is rejected",
)
def post_only_cancel_back(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=5 * CENT)
    away = bid.top.ask
    if not breach:
        return bid.enter(away, handling="cancel_back", status="rejected", quantity=0)
    slid = {"ranked_price": away, "display_price": away - CENT}
    return bid.enter(away, handling="cancel_back", cancel_at=stage.ts + 3 * SECOND, **slid)


@SCENES.add(
    "post_only",
    on="order",
    breach="a Price Adjust bid is ranked at another venue's offer",
    near_miss="a Price Adjust bid is ranked and displayed a tick below another venue's offer",
)
def price_adjust(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=5 * CENT)
    away = bid.top.ask
    prices = {"ranked_price": away if breach else away - CENT, "display_price": away - CENT}
    return bid.enter(
        away + 2 * CENT, handling="price_adjust", cancel_at=stage.ts + 3 * SECOND, **prices
    )


@SCENES.add(
    "post_only",
    on="order",
    breach="a resting Post Only bid is raised to BZX's offer, and takes it",
    near_miss="a resting Post Only bid is raised to BZX's offer, and is cancelled",
)
def replaced(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=0)
    offer = bid.top.ask
    fate = {"status": "executed", "executed_price": offer} if breach else {"status": "cancelled"}
    then = {stage.ts + 2 * SECOND: {"price": offer, "quantity": 0, **fate}}
    return bid.enter(offer - CENT, then=then, remove_fee=50 * CENT, add_rebate=50 * CENT)


@SCENES.add(
    "post_only",
    on="order",
    breach="a Post Only bid that should slide is cancelled",
    near_miss="a Post Only bid that would have slid is rejected",
)
def never_slid(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=5 * CENT)
    return bid.enter(bid.top.ask, status="cancelled" if breach else "rejected", quantity=0)


@SCENES.add(
    "cancel_back",
    on="order",
    breach="a Cancel Back bid comes to rest at another venue's offer",
    near_miss="a Cancel Back bid comes to rest a tick below another venue's offer",
)
def cancel_back(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=5 * CENT)
    price = bid.top.ask - (0 if breach else CENT)
    cancel_at = stage.ts + 3 * SECOND
    return bid.enter(price, post_only=False, handling="cancel_back", cancel_at=cancel_at)


@SCENES.add(
    "post_only",
    on="order",
    breach="a complex Post Only order on Cboe executes on entry",
    near_miss="a complex Post Only order on Cboe rests, and then executes",
)
def complex_removes_liquidity(stage: Stage, breach: bool) -> str:
    strike = stage.fresh_strike()
    call, put = legs = combo_legs(strike, stage.quote(strike), long=True)
    fields: dict[str, Any] = {
        "order_id": stage.script.new_id("O"),
        "venue": "CBOE",
        "firm": stage.own(MARKET_MAKERS),
        "capacity": "M",
        "legs": [{"series": leg.series, "side": leg.side} for leg in legs],
        "price": call.price - put.price,
        "post_only": True,
    }
    if not breach:
        stage.script.event("order", stage.ts - SECOND, **fields, quantity=5)
    stage.script.event("order", stage.ts, **fields, quantity=0, status="executed")
    return str(fields["order_id"])


@SCENES.add(
    "post_only_resting",
    on="order",
    breach="a slid bid stays 3 s after the NBBO would rank it at BZX's own offer",
    near_miss="a slid bid is cancelled 0.9 s after the NBBO would rank it at BZX's own offer",
)
def nbbo_moves_up(stage: Stage, breach: bool) -> str:
    bid = BzxBid(stage, behind=5 * CENT)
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
    first = stage.fresh_strike()
    strikes = first, stage.strike_beside(first)
    bought, sold = (stage.quote(strike)[CALL] for strike in strikes)
    return stage.script.order(
        stage.ts,
        cancel_at=stage.ts + 4 * SECOND,
        venue="CBOE",
        firm=stage.own(),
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
    when=lambda day: day.date < RATIO_LIMIT_ENDS and not day.floor_closed,
    breach="an Electronic Only spread of 1:4",
    near_miss="an Electronic Only spread of 1:3",
)
def wide_ratio(stage: Stage, breach: bool) -> str:
    return ratio_spread(stage, 4 if breach else 3)
