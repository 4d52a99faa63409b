"""Scenes for minimum increments, on crosses and on orders."""

from dataclasses import replace
from datetime import timedelta

from cleancross.model.prices import CENT
from cleancross.model.times import SECOND
from cleancross.simulator.dates import expiries
from cleancross.simulator.pricing import CALL, PUT, Strike
from cleancross.simulator.products import ACME, SPX, SPY, VIX, ZENO
from cleancross.simulator.scenes.compression import (
    floor_forum,
    has_compression,
    has_floor_forum,
    listed_compression,
)
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours
from cleancross.simulator.tickets import Ticket, combo_legs

SCENES = Scenes()


@SCENES.add(
    "increment",
    breach="an SPX combo's net is 0.02 off the nickel",
    near_miss="an SPX combo's legs are in pennies and its net is on the nickel",
)
def penny_legs(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    for leg in ticket.legs[:1] if breach else ticket.legs:
        leg.price += 2 * CENT
    return stage.execute(ticket)


@SCENES.add(
    "increment",
    when=in_regular_hours,
    breach="four SPX legs that are not a box trade at a net 0.01 off the nickel",
    near_miss="an SPX box trades at a net 0.01 off the nickel",
)
def box(stage: Stage, breach: bool) -> str:
    ticket = stage.ticket("qcc", size=1_000)
    return _two_combos(stage, ticket, stage.strike_beside(ticket.strike), opposite=not breach)


@SCENES.add(
    "increment",
    when=in_regular_hours,
    breach="two SPX combos in different expiries, both bought, trade at a net 0.01 off the nickel",
    near_miss="an SPX roll trades at a net 0.01 off the nickel",
)
def roll(stage: Stage, breach: bool) -> str:
    ticket = stage.ticket("qcc", size=1_000)
    # Each play has a later expiry to itself, since the strike may be the same in both.
    since = stage.day.date + timedelta(60 if breach else 120)
    expires = next(expires for root, expires in expiries("SPX", since) if root == "SPX")
    later = replace(ticket.strike, root="SPX", expiry=expires)
    return _two_combos(stage, ticket, later, opposite=not breach)


def _two_combos(stage: Stage, ticket: Ticket, other: Strike, *, opposite: bool) -> str:
    ticket.legs += combo_legs(other, stage.quote(other), long=not opposite)
    ticket.legs[CALL].price += CENT
    return stage.script.cross(ticket)


@SCENES.add(
    "increment",
    when=has_floor_forum,
    breach="in the floor forum, a combo that opens for one side trades 0.01 off the nickel",
    near_miss="in the floor forum, a combo that closes for both sides trades 0.01 off the nickel",
)
def pennies_in_the_forum(stage: Stage, breach: bool) -> str:
    ticket = floor_forum(stage)
    ticket.legs[CALL].price += CENT
    if breach:
        ticket.origin.effects = ["open", "open"]
    return stage.script.cross(ticket)


@SCENES.add(
    "increment",
    when=has_compression,
    breach="one SPX leg is compressed at half a cent",
    near_miss="one SPX leg is compressed at a penny off its tick",
)
def compression_in_pennies(stage: Stage, breach: bool) -> str:
    ticket = listed_compression(stage)
    del ticket.legs[PUT]
    ticket.mark_closing()
    ticket.legs[CALL].price += CENT // 2 if breach else CENT
    return stage.script.cross(ticket)


def _offer(stage: Stage, strike: Strike, cents: int, venue: str = "EDGX") -> str:
    return stage.script.order(
        stage.ts,
        cancel_at=stage.ts + 30 * SECOND,
        venue=venue,
        firm=stage.own(),
        capacity="F",
        series=strike.symbol(CALL),
        side="sell",
        price=cents * CENT,
        quantity=5,
    )


@SCENES.add(
    "increment",
    on="order",
    when=in_regular_hours,
    breach="an order at 3.01 in a Penny class",
    near_miss="an order at 2.99 in a Penny class",
)
def penny_class(stage: Stage, breach: bool) -> str:
    return _offer(stage, stage.fresh_strike(ACME), 301 if breach else 299)


@SCENES.add(
    "increment",
    on="order",
    when=in_regular_hours,
    breach="an order at 3.05 in a class outside the Penny Program",
    near_miss="an order at 2.95 in a class outside the Penny Program",
)
def standard_class(stage: Stage, breach: bool) -> str:
    return _offer(stage, stage.fresh_strike(ZENO), 305 if breach else 295)


@SCENES.add(
    "increment",
    on="order",
    when=in_regular_hours,
    breach="an order at 3.01 in the minis of a Penny class",
    near_miss="an order at 3.01 in the minis of SPY",
)
def minis(stage: Stage, breach: bool) -> str:
    strike = stage.fresh_strike(ACME if breach else SPY)
    return _offer(stage, replace(strike, root=f"{strike.root}7"), 301)


@SCENES.add(
    "increment",
    on="order",
    breach="an SPX order at 2.99",
    near_miss="an SPX order at 2.95",
)
def never_penny(stage: Stage, breach: bool) -> str:
    return _offer(stage, stage.fresh_strike(SPX), 299 if breach else 295, "CBOE")


@SCENES.add(
    "increment",
    on="order",
    breach="a complex SPX order's net is 0.01 off the nickel",
    near_miss="a complex VIX order's net is 0.01 off the nickel",
)
def complex_net(stage: Stage, breach: bool) -> str:
    strike = stage.fresh_strike(SPX if breach else VIX)
    call, put = legs = combo_legs(strike, stage.quote(strike), long=True)
    return stage.script.order(
        stage.ts,
        cancel_at=stage.ts + 4 * SECOND,
        venue="CBOE",
        firm=stage.own(),
        capacity="F",
        legs=[{"series": leg.series, "side": leg.side} for leg in legs],
        price=call.top.bid - put.top.ask + CENT,
        quantity=5,
    )
