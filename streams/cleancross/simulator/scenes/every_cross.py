"""Scenes for the checks that every kind of cross gets: its venue, sizes, prices and owners."""

from dataclasses import replace

from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.pricing import CALL, PUT, Top
from cleancross.simulator.products import OWNERS, SPIKE, SPX, SPY, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours
from cleancross.simulator.tickets import Ticket, TicketLeg, TicketParty

SCENES = Scenes()


@SCENES.add(
    "eligible",
    when=lambda day: day.has_permanent_rfc and day.has_floor,
    breach="an RFC entered through the Clearing Editor, which only the temporary rule allowed",
    near_miss="an RFC on the floor",
)
def channel(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.channel = "clearing_editor" if breach else "floor"
    return stage.execute(rfc)


@SCENES.add(
    "eligible",
    when=lambda day: not day.has_rfc,
    breach="an RFC on a day when no rule allowed one",
    near_miss="the same combo crossed as a QCC",
)
def before_the_rule(stage: Stage, breach: bool) -> str:
    return stage.execute(stage.ticket("rfc" if breach else "qcc", size=1_000))


@SCENES.add(
    "eligible",
    when=lambda day: SPIKE in day.products,
    breach="an RFC in VIX on MIAX",
    near_miss="an RFC in SPIKES on MIAX",
)
def class_on_miax(stage: Stage, breach: bool) -> str:
    strike = stage.fresh_strike(VIX if breach else SPIKE)
    return stage.execute(stage.ticket("rfc", strike, venue="MIAX"))


@SCENES.add(
    "eligible",
    when=lambda day: day.has_floor,
    breach="a floor QCC on EDGX",
    near_miss="a floor QCC on Phlx",
)
def floor_qcc(stage: Stage, breach: bool) -> str:
    qcc = stage.ticket("qcc", stage.fresh_strike(SPY), 1_000, "EDGX" if breach else "PHLX")
    qcc.channel = "floor"
    return stage.execute(qcc)


@SCENES.add(
    "contra_quantity",
    breach="two contras are together one short of the order",
    near_miss="two contras together match the order",
)
def two_contras(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    ticket.origin.quantity, ticket.contras[0].quantity = 1_100, 600
    ticket.contras.append(TicketParty(stage.fresh_firm(), "M", 499 if breach else 500))
    return stage.execute(ticket)


def _widen_book(stage: Stage, ticket: Ticket, leg: TicketLeg) -> None:
    """The venue's own market is wider than the NBBO, so that only the NBBO is traded through."""
    wider = Top(max(leg.top.bid - 50 * CENT, 0), leg.top.ask + 50 * CENT)
    stage.script.book(ticket.ts - 2 * SECOND, ticket.venue, leg.series, wider)


@SCENES.add(
    "nbbo",
    breach="an SPX call trades 0.40 above the offer",
    near_miss="an SPX call trades at the offer",
)
def through_the_offer(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    call = ticket.legs[CALL]
    call.price = call.top.ask + (40 * CENT if breach else 0)
    _widen_book(stage, ticket, call)
    return stage.execute(ticket)


@SCENES.add(
    "nbbo",
    breach="a VIX leg trades 0.01 below the bid",
    near_miss="a VIX leg trades at the bid",
)
def through_the_bid(stage: Stage, breach: bool) -> str:
    ticket = stage.combo(stage.fresh_strike(VIX))
    leg = max(ticket.legs, key=lambda leg: leg.top.bid)
    leg.price = leg.top.bid - (CENT if breach else 0)
    _widen_book(stage, ticket, leg)
    return stage.execute(ticket)


@SCENES.add(
    "nbbo",
    breach="a call trades at an offer that fell 20 ms earlier, which is marginal",
    near_miss="a call trades at an offer that falls 20 ms later",
)
def offer_falls(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    call = ticket.legs[CALL]
    call.price = call.top.ask
    falls_at = ticket.ts + (-20 if breach else 20) * MILLISECOND
    stage.script.nbbo(falls_at, call.series, Top(call.top.bid, call.top.ask - 10 * CENT))
    return stage.execute(ticket)


@SCENES.add(
    "nbbo",
    breach="a call trades 0.10 above an offer sampled 3 s earlier, which is marginal",
    near_miss="a call trades at an offer sampled 3 s earlier",
)
def sampled_offer(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    call = ticket.legs[CALL]
    stage.script.nbbo(ticket.ts - 3 * SECOND, call.series, call.top, sampled=True)
    call.price = call.top.ask + (10 * CENT if breach else 0)
    _widen_book(stage, ticket, call)
    return stage.execute(ticket)


@SCENES.add(
    "nbbo",
    breach="a call's price is corrected to 0.10 above the offer",
    near_miss="a call is reported 0.10 above the offer, and corrected to the offer",
)
def corrected_price(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    call = ticket.legs[CALL]
    _widen_book(stage, ticket, call)
    call.price = call.top.ask + (0 if breach else 10 * CENT)
    cross_id = stage.execute(ticket)
    call.price = call.top.ask + (10 * CENT if breach else 0)
    return stage.script.cross(ticket, corrects=cross_id)


@SCENES.add(
    "leg_price",
    breach="a call with no bid trades at zero",
    near_miss="a call with no bid trades at 0.01",
)
def worthless_call(stage: Stage, breach: bool) -> str:
    near = stage.fresh_strike()
    far_above = stage.day.nearest_strike(SPX) // (2 * SPX.strike_step) * SPX.strike_step
    ticket = stage.combo(replace(near, cents=near.cents + far_above))
    ticket.legs[CALL].price = 0 if breach else CENT
    ticket.legs[PUT].price += ticket.legs[CALL].price  # keeps the net on a nickel
    return stage.execute(ticket)


@SCENES.add(
    "same_owner",
    breach="one account of one firm is on both sides",
    near_miss="two accounts of one firm trade with each other",
)
def firm_on_both_sides(stage: Stage, breach: bool) -> str:
    ticket = stage.combo()
    ticket.origin.account = "ACC-17"
    ticket.contras = [replace(ticket.origin, account="ACC-17" if breach else "ACC-42")]
    return stage.execute(ticket)


def _with_the_group(stage: Stage, ticket: Ticket, firm: str, account: str | None) -> str:
    (group,) = OWNERS.values()
    ticket.origin.firm, ticket.origin.account = group[0].split(":")
    ticket.contras[0].firm, ticket.contras[0].account = firm, account
    return stage.execute(ticket)


@SCENES.add(
    "same_owner",
    needs_owners=True,
    breach="two firms of one owner trade with each other",
    near_miss="a firm of a listed owner trades with an outsider",
)
def two_firms_of_one_owner(stage: Stage, breach: bool) -> str:
    return _with_the_group(stage, stage.combo(), "LIMA" if breach else stage.fresh_firm(), None)


@SCENES.add(
    "same_owner",
    needs_owners=True,
    when=in_regular_hours,
    breach="a QCC's contra is the origin's owner's account at another firm",
    near_miss="a QCC's contra is another account at that firm",
)
def account_at_another_firm(stage: Stage, breach: bool) -> str:
    qcc = stage.ticket("qcc", stage.fresh_strike(SPY), 1_000)
    return _with_the_group(stage, qcc, "MIKE", "A7" if breach else "A8")
