"""Scenes for the checks that every kind of cross gets, played on RFCs."""

from cleancross.feeds.simulator.day import OPEN
from cleancross.feeds.simulator.pricing import CALL, PUT, Top
from cleancross.feeds.simulator.products import BROKERS, MARKET_MAKERS, SPX, VIX
from cleancross.feeds.simulator.scenes.stage import Scenes, Stage
from cleancross.feeds.simulator.tickets import NICKEL, Ticket, TicketParty
from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND, SECOND

SCENES = Scenes()


@SCENES.add(
    "eligible",
    breach="an RFC entered through the Clearing Editor, which only the temporary rule allowed",
    near_miss="an RFC on the floor",
)
def channel(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.channel = "clearing_editor" if breach else "floor"
    return stage.execute(rfc)


@SCENES.add(
    "session",
    breach="a floor RFC in the last second before the open",
    near_miss="a floor RFC in the first second after the open",
)
def floor_at_the_open(stage: Stage, breach: bool) -> str:
    stage.move_to(OPEN - 1 if breach else OPEN)
    rfc = stage.rfc()
    rfc.channel = "floor"
    return stage.execute(rfc)


@SCENES.add(
    "contra_quantity",
    breach="contras of 60 and 39 against an order for 100",
    near_miss="contras of 60 and 40 against an order for 100",
)
def two_contras(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    first, second = stage.random.sample(MARKET_MAKERS, 2)
    rfc.contras = [TicketParty(first, "M", 60), TicketParty(second, "M", 39 if breach else 40)]
    return stage.execute(rfc)


@SCENES.add(
    "nbbo",
    breach="an SPX call trades 0.40 above the offer",
    near_miss="an SPX call trades at the offer",
)
def through_the_offer(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    call = rfc.legs[CALL]
    call.price = call.top.ask + (40 * CENT if breach else 0)
    return stage.execute(rfc)


@SCENES.add(
    "nbbo",
    breach="a VIX leg trades 0.01 below the bid",
    near_miss="a VIX leg trades at the bid",
)
def through_the_bid(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc(VIX)
    leg = max(rfc.legs, key=lambda leg: leg.top.bid)
    leg.price = leg.top.bid - (CENT if breach else 0)
    return stage.execute(rfc)


@SCENES.add(
    "nbbo",
    breach="a call trades at an offer that fell 20 ms earlier, which is marginal",
    near_miss="a call trades at an offer that falls 20 ms later",
)
def offer_falls(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    call = rfc.legs[CALL]
    call.price = call.top.ask
    lower = Top(call.top.bid, call.top.ask - 10 * CENT)
    falls_at = rfc.ts + (-20 if breach else 20) * MILLISECOND
    stage.script.nbbo(falls_at, call.series, lower)
    stage.script.book(falls_at, "CBOE", call.series, lower)
    return stage.execute(rfc)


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


@SCENES.add(
    "leg_price",
    breach="a call with no bid trades at zero",
    near_miss="a call with no bid trades at 0.01",
)
def worthless_call(stage: Stage, breach: bool) -> str:
    far_above = stage.day.nearest_strike(SPX) // SPX.strike_step // 2
    rfc = stage.ticket("rfc", stage.day.scene_strike(SPX, far_above + breach))
    rfc.legs[CALL].price = 0 if breach else CENT
    rfc.legs[PUT].price += rfc.legs[CALL].price  # keeps the net on a nickel
    return stage.execute(rfc)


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


@SCENES.add(
    "increment",
    breach="an SPX combo's net is 0.02 off the nickel",
    near_miss="an SPX combo's legs are in pennies and its net is on the nickel",
)
def penny_legs(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    for leg in rfc.legs[:1] if breach else rfc.legs:
        leg.price += 2 * CENT
    return stage.execute(rfc)


@SCENES.add(
    "same_owner",
    breach="one account of one firm is on both sides",
    near_miss="two accounts of one firm trade with each other",
)
def firm_on_both_sides(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.origin.account = "ACC-17"
    rfc.contras = [TicketParty(rfc.origin.firm, "F", 100, "ACC-17" if breach else "ACC-42")]
    return stage.execute(rfc)
