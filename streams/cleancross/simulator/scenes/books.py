"""Scenes in which a cross meets the venue's own book, and orders resting there."""

from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.pricing import CALL, PUT, Top
from cleancross.simulator.products import BROKERS, MARKET_MAKERS, SPY, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours
from cleancross.simulator.tickets import NICKEL, Ticket, TicketLeg

SCENES = Scenes()


def _dearer_leg(ticket: Ticket) -> TicketLeg:
    """It is sure to have a bid."""
    return max(ticket.legs, key=lambda leg: leg.top.bid)


def _trade_at_a_displayed_bid(stage: Stage, ticket: Ticket, capacity: str, cancel_at: int) -> str:
    """The order is another firm's, but the venue's book shows a customer's size to everyone."""
    leg = _dearer_leg(ticket)
    leg.price = leg.top.bid
    firm = stage.other(BROKERS)
    stage.rest_bid(ticket, leg, leg.price, firm=firm, capacity=capacity, cancel_at=cancel_at)
    if capacity == "C":
        stage.script.book(ticket.ts - 4 * SECOND, "CBOE", leg.series, leg.top, customers_bid=10)
        stage.script.book(cancel_at, "CBOE", leg.series, leg.top)
    return stage.execute(ticket)


@SCENES.add(
    "priority_customer",
    breach="an SPX leg trades at a Priority Customer's resting bid",
    near_miss="an SPX leg trades at a Professional's resting bid",
)
def whose_bid(stage: Stage, breach: bool) -> str:
    capacity = "C" if breach else "U"
    return _trade_at_a_displayed_bid(stage, stage.combo(), capacity, stage.ts + 4 * SECOND)


@SCENES.add(
    "priority_customer",
    breach="a VIX leg trades at a Priority Customer's bid, cancelled 200 ms later",
    near_miss="a VIX leg trades at a Priority Customer's bid, cancelled 200 ms earlier",
)
def customer_cancels(stage: Stage, breach: bool) -> str:
    cancel_at = stage.ts + (200 if breach else -200) * MILLISECOND
    return _trade_at_a_displayed_bid(stage, stage.combo(stage.fresh_strike(VIX)), "C", cancel_at)


@SCENES.add(
    "priority_customer",
    when=in_regular_hours,
    breach="a QCC trades 0.01 below a Priority Customer's bid, which the NBBO does not show yet",
    near_miss="a QCC trades 0.01 above a Priority Customer's bid",
)
def through_a_customer(stage: Stage, breach: bool) -> str:
    qcc = stage.ticket("qcc", stage.fresh_strike(SPY), 1_000)
    leg = _dearer_leg(qcc)
    qcc.legs = [leg]
    stage.rest_bid(qcc, leg, leg.price + (CENT if breach else -CENT))
    return stage.execute(qcc)


@SCENES.add(
    "priority_customer",
    breach="a leg trades at the bid of a Priority Customer who is partly filled",
    near_miss="a leg trades at the bid of a Priority Customer who has been filled",
)
def partly_filled(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    leg = _dearer_leg(ticket)
    leg.price = leg.top.bid
    fill = {"status": "executed", "executed_price": leg.price, "quantity": 4 if breach else 0}
    cancel_at = ticket.ts + 4 * SECOND if breach else None
    stage.rest_bid(ticket, leg, leg.price, then={ticket.ts - SECOND: fill}, cancel_at=cancel_at)
    return stage.execute(ticket)


@SCENES.add(
    "priority_customer",
    when=lambda day: day.has_permanent_rfc,
    breach="overnight, a leg trades at a Priority Customer's bid that is good for all sessions",
    near_miss="overnight, a leg trades at a Priority Customer's bid for regular hours only",
)
def sessions_of_an_order(stage: Stage, breach: bool) -> str:
    stage.move_to(stage.day.overnight_close - stage.random.randrange(30, 120))
    rfc = stage.rfc()
    leg = _dearer_leg(rfc)
    leg.price = leg.top.bid
    stage.rest_bid(rfc, leg, leg.price, sessions="all" if breach else "rth")
    return stage.execute(rfc)


@SCENES.add(
    "leg_price",
    breach="a leg trades inside a lagging NBBO, but 0.05 below Cboe's own bid",
    near_miss="a leg trades inside a lagging NBBO, at Cboe's own bid",
)
def through_the_book(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    leg = _dearer_leg(ticket)
    bid = leg.top.bid + 2 * NICKEL
    stage.script.book(ticket.ts - 2 * SECOND, "CBOE", leg.series, Top(bid, leg.top.ask))
    leg.price = bid - (NICKEL if breach else 0)
    return stage.execute(ticket)


@SCENES.add(
    "leg_price",
    member_sees=False,
    breach="a leg trades 0.05 below a market maker's resting bid, which no quote shows yet",
    near_miss="a leg trades at a market maker's resting bid",
)
def through_an_order(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    leg = _dearer_leg(ticket)
    bid = leg.top.bid + 2 * NICKEL
    stage.rest_bid(ticket, leg, bid, firm=stage.other(), capacity="M")
    leg.price = bid - (NICKEL if breach else 0)
    return stage.execute(ticket)


def _rest_complex(
    stage: Stage, ticket: Ticket, firm: str, price: int, *, flipped: bool = False
) -> None:
    legs = [{"series": leg.series, "side": leg.side} for leg in ticket.legs]
    if flipped:
        legs = [legs[PUT] | {"side": "buy"}, legs[CALL] | {"side": "sell"}]
    stage.script.order(
        ticket.ts - 4 * SECOND,
        cancel_at=ticket.ts + 4 * SECOND,
        venue="CBOE",
        firm=firm,
        capacity="M",
        legs=legs,
        price=price,
        quantity=25,
    )


@SCENES.add(
    "complex_book",
    member_sees=False,
    breach="a firm's combo ties a market maker's resting complex bid",
    near_miss="a Priority Customer's combo ties a market maker's resting complex bid",
)
def tie(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    ticket.origin.capacity = "F" if breach else "C"
    _rest_complex(stage, ticket, stage.other(), ticket.net)
    return stage.execute(ticket)


@SCENES.add(
    "complex_book",
    breach="a combo trades 0.05 through a complex offer written with its legs flipped",
    near_miss="a combo trades 0.05 inside a complex offer written with its legs flipped",
)
def flipped_offer(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    offer = ticket.net + (-NICKEL if breach else NICKEL)
    _rest_complex(stage, ticket, stage.own(MARKET_MAKERS), -offer, flipped=True)
    return stage.execute(ticket)
