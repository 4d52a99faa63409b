"""Scenes in which an RFC meets orders resting in the simple and complex books."""

from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.pricing import CALL, PUT
from cleancross.simulator.products import BROKERS, MARKET_MAKERS, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage
from cleancross.simulator.tickets import NICKEL, Ticket

SCENES = Scenes()


def _trade_at_a_resting_bid(stage: Stage, rfc: Ticket, capacity: str, cancel_at: int) -> str:
    leg = max(rfc.legs, key=lambda leg: leg.top.bid)
    leg.price = leg.top.bid
    entered = rfc.ts - 4 * SECOND
    stage.script.order(
        entered,
        cancel_at=cancel_at,
        venue="CBOE",
        firm=stage.random.choice(BROKERS),
        capacity=capacity,
        series=leg.series,
        side="buy",
        price=leg.price,
        quantity=10,
    )
    if capacity == "C":
        stage.script.book(entered, "CBOE", leg.series, leg.top, customers_bid=10)
        stage.script.book(cancel_at, "CBOE", leg.series, leg.top)
    return stage.execute(rfc)


@SCENES.add(
    "priority_customer",
    breach="an SPX leg trades at a Priority Customer's resting bid",
    near_miss="an SPX leg trades at a Professional's resting bid",
)
def whose_bid(stage: Stage, breach: bool) -> str:
    capacity = "C" if breach else "U"
    return _trade_at_a_resting_bid(stage, stage.rfc(), capacity, stage.ts + 4 * SECOND)


@SCENES.add(
    "priority_customer",
    breach="a VIX leg trades at a Priority Customer's bid, cancelled 200 ms later",
    near_miss="a VIX leg trades at a Priority Customer's bid, cancelled 200 ms earlier",
)
def customer_cancels(stage: Stage, breach: bool) -> str:
    cancel_at = stage.ts + (200 if breach else -200) * MILLISECOND
    return _trade_at_a_resting_bid(stage, stage.rfc(VIX), "C", cancel_at)


def _rest_complex(stage: Stage, rfc: Ticket, price: int, *, flipped: bool = False) -> None:
    legs = [{"series": leg.series, "side": leg.side} for leg in rfc.legs]
    if flipped:
        legs = [legs[PUT] | {"side": "buy"}, legs[CALL] | {"side": "sell"}]
    stage.script.order(
        rfc.ts - 4 * SECOND,
        cancel_at=rfc.ts + 4 * SECOND,
        venue="CBOE",
        firm=MARKET_MAKERS[-1],
        capacity="M",
        legs=legs,
        price=price,
        quantity=25,
    )


@SCENES.add(
    "complex_book",
    breach="a firm's combo ties a market maker's resting complex bid",
    near_miss="a Priority Customer's combo ties a market maker's resting complex bid",
)
def tie(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.origin.capacity = "F" if breach else "C"
    _rest_complex(stage, rfc, rfc.net)
    return stage.execute(rfc)


@SCENES.add(
    "complex_book",
    breach="a combo trades 0.05 through a complex offer written with its legs flipped",
    near_miss="a combo trades 0.05 inside a complex offer written with its legs flipped",
)
def flipped_offer(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    offer = rfc.net + (-NICKEL if breach else NICKEL)
    _rest_complex(stage, rfc, -offer, flipped=True)
    return stage.execute(rfc)
