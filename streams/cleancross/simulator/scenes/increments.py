"""Scenes for minimum increments, on crosses and on orders."""

from dataclasses import replace

from cleancross.model.prices import CENT
from cleancross.model.times import SECOND
from cleancross.simulator.pricing import CALL, PUT, Strike
from cleancross.simulator.products import ACME, BROKERS, SPX, SPY, ZENO
from cleancross.simulator.scenes.compression import listed_compression
from cleancross.simulator.scenes.stage import Scenes, Stage
from cleancross.simulator.tickets import combo_legs

SCENES = Scenes()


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
    "increment",
    breach="four SPX legs that are not a box trade at a net 0.01 off the nickel",
    near_miss="an SPX box trades at a net 0.01 off the nickel",
)
def box(stage: Stage, breach: bool) -> str:
    ticket, other = stage.ticket("qcc", size=1_000), stage.fresh_strike()
    ticket.legs += combo_legs(other, stage.quote(other), long=breach)
    ticket.legs[CALL].price += CENT
    return stage.script.cross(ticket)


@SCENES.add(
    "increment",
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
        firm=stage.random.choice(BROKERS),
        capacity="F",
        series=strike.symbol(CALL),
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
    return _offer(stage, stage.fresh_strike(ACME), 301 if breach else 299)


@SCENES.add(
    "increment",
    on="order",
    breach="an order at 3.05 in a class outside the Penny Program",
    near_miss="an order at 2.95 in a class outside the Penny Program",
)
def standard_class(stage: Stage, breach: bool) -> str:
    return _offer(stage, stage.fresh_strike(ZENO), 305 if breach else 295)


@SCENES.add(
    "increment",
    on="order",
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
