"""Scenes for the checks that every kind of cross gets, played on RFCs."""

from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND
from cleancross.simulator.day import OPEN
from cleancross.simulator.pricing import CALL, PUT, Top
from cleancross.simulator.products import MARKET_MAKERS, SPX, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage
from cleancross.simulator.tickets import TicketParty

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


@SCENES.add(
    "nbbo",
    breach="a call's price is corrected to 0.10 above the offer",
    near_miss="a call is reported 0.10 above the offer, and corrected to the offer",
)
def corrected_price(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    call = rfc.legs[CALL]
    call.price = call.top.ask + (0 if breach else 10 * CENT)
    cross_id = stage.execute(rfc)
    call.price = call.top.ask + (10 * CENT if breach else 0)
    return stage.script.cross(rfc, corrects=cross_id)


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
