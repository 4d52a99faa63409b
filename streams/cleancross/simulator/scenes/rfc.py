"""Scenes for an RFC's combo and its futures."""

from dataclasses import replace
from datetime import time, timedelta
from itertools import islice

from cleancross.model.prices import CENT
from cleancross.model.times import SECOND, new_york_time
from cleancross.simulator.dates import (
    MINI_VIX_FROM,
    expiries_trading,
    futures_expiries,
    hedging_future,
)
from cleancross.simulator.pricing import CALL, PUT
from cleancross.simulator.products import (
    BROKERS,
    BROKERS_WITHOUT_LINKS,
    MARKET_MAKERS,
    SPIKE,
    SPX,
    VIX,
    Product,
)
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours
from cleancross.simulator.tickets import Ticket, TicketParty, combo_legs

SCENES = Scenes(when=lambda day: day.has_rfc)

_HOUR = 3600


def _unlinked_rfc(stage: Stage, product: Product = SPX) -> Ticket:
    """Its contra trades nothing else, so its futures fit no other scene's cross."""
    rfc = stage.rfc(product)
    rfc.contras[0].firm, rfc.link_id = stage.fresh_firm(), None
    return rfc


@SCENES.add(
    "combo",
    breach="the call and the put have different strikes",
    near_miss="the call and the put both have a ratio of 2",
)
def shape(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    if breach:
        other = stage.strike_beside(rfc.strike)
        rfc.legs[PUT] = combo_legs(other, stage.quote(other), long=True)[PUT]
    else:
        rfc.legs[CALL].ratio = rfc.legs[PUT].ratio = 2
    return stage.execute(rfc)


@SCENES.add(
    "futures_present",
    breach="no futures trade at all",
    near_miss="the futures carry no link, but name both parties",
)
def missing_futures(stage: Stage, breach: bool) -> str:
    return stage.script.cross(stage.rfc()) if breach else stage.execute(_unlinked_rfc(stage))


@SCENES.add(
    "futures_present",
    breach="the only futures trade has no link and names no firm",
    near_miss="beside the cross's own futures is a larger trade with no link and no firm",
)
def anonymous_futures(stage: Stage, breach: bool) -> str:
    rfc = _unlinked_rfc(stage)
    anonymous = replace(stage.hedge(rfc), buyer=None, seller=None)
    if breach:
        return stage.execute(rfc, anonymous)
    return stage.execute(rfc, replace(anonymous, quantity=2_000), stage.hedge(rfc))


@SCENES.add(
    "futures_present",
    breach="the only futures trade is busted",
    near_miss="a futures trade is busted and another replaces it",
)
def busted_futures(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc(VIX)
    stage.script.futures(stage.hedge(rfc), busted=True)
    return stage.script.cross(rfc) if breach else stage.execute(rfc)


@SCENES.add(
    "futures_present",
    breach="a second RFC leans on the futures that back the first",
    near_miss="one futures trade is large enough to back two RFCs",
)
def claimed_twice(stage: Stage, breach: bool) -> str:
    rfc = _unlinked_rfc(stage)
    hedge = stage.hedge(rfc)
    hedge.quantity *= 1 if breach else 2
    stage.execute(rfc, hedge)
    return stage.script.cross(replace(rfc, ts=rfc.ts + 2 * SECOND))


@SCENES.add(
    "futures_present",
    breach="of two RFCs 50 s apart, the first can reach only the futures that the second needs",
    near_miss="two RFCs 50 s apart both have futures, if the first takes those further from it",
)
def shared_out(stage: Stage, breach: bool) -> str:
    first = _unlinked_rfc(stage)
    between = replace(stage.hedge(first), ts=first.ts + 20 * SECOND)
    stage.execute(first, replace(between, ts=first.ts - (61 if breach else 30) * SECOND), between)
    stage.move_to(stage.second + 50)
    second = replace(stage.rfc(), origin=first.origin, contras=first.contras, link_id=None)
    return stage.script.cross(second)


@SCENES.add(
    "futures_present",
    when=lambda day: day.date >= MINI_VIX_FROM,
    breach="a VIX combo is exchanged for ES",
    near_miss="a VIX combo is exchanged for mini VIX futures",
)
def unrelated_futures(stage: Stage, breach: bool) -> str:
    rfc = _unlinked_rfc(stage, VIX)
    hedge = stage.hedge(rfc, "ES" if breach else "VXM")
    if breach:
        hedge.product, hedge.expires = SPX, hedging_future("SPX", stage.day.date, rfc.strike.expiry)
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_timing",
    breach="the futures trade 61 s after the cross",
    near_miss="the futures trade exactly 60 s after the cross",
)
def late_futures(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    hedge.ts = rfc.ts + (61 if breach else 60) * SECOND
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_sides",
    breach="the buyer of the combo also buys the futures",
    near_miss="the futures name only their seller, who bought the combo",
)
def direction(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    hedge.buyer, hedge.seller = (hedge.seller, hedge.buyer) if breach else (None, hedge.seller)
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_quantity",
    breach="179 ES against 100 combos, 10.5% short",
    near_miss="180 ES against 100 combos, exactly 10% short",
)
def short_futures(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    hedge.quantity = 179 if breach else 180
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_quantity",
    breach="200 ES and 201 MES against 100 combos, just over 10% too many",
    near_miss="200 ES and 200 MES against 100 combos, exactly 10% too many",
)
def mixed_futures(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    stage.script.futures(replace(stage.hedge(rfc), root="MES", quantity=201 if breach else 200))
    return stage.execute(rfc)


@SCENES.add(
    "futures_quantity",
    breach="the one unlinked futures trade is ten times too large",
    near_miss="the one unlinked futures trade is exactly 10% too large",
)
def oversized_unlinked(stage: Stage, breach: bool) -> str:
    rfc = _unlinked_rfc(stage)
    return stage.execute(rfc, replace(stage.hedge(rfc), quantity=2_000 if breach else 220))


@SCENES.add(
    "futures_quantity",
    member_sees=False,
    breach="a contra with 90 of the 100 combos takes none of the futures",
    near_miss="a contra with 90 of the 100 combos takes 90% of the futures",
)
def large_contra(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.contras = [TicketParty(stage.other(), "M", 10), TicketParty(stage.fresh_firm(), "M", 90)]
    small, large = stage.hedges(rfc)
    return stage.execute(rfc, *[replace(small, quantity=200)] if breach else [small, large])


@SCENES.add(
    "futures_quantity",
    breach="a contra with 10 of the 100 combos takes 24 of the 200 ES",
    near_miss="a contra with 10 of the 100 combos takes 22 of the 200 ES",
)
def small_contra(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.origin.firm = stage.other(BROKERS)
    firms = stage.own(MARKET_MAKERS), stage.fresh_firm()
    rfc.contras = [TicketParty(firms[0], "M", 10), TicketParty(firms[1], "M", 90)]
    small, large = stage.hedges(rfc)
    small.quantity, large.quantity = (24, 176) if breach else (22, 178)
    return stage.execute(rfc, small, large)


@SCENES.add(
    "futures_report",
    breach="the VX trade is reported to CFE after 30 minutes and a second",
    near_miss="the VX trade is reported to CFE after exactly 30 minutes",
)
def late_report_to_cfe(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc(VIX)
    hedge = stage.hedge(rfc)
    hedge.reported_at = hedge.ts + (1_801 if breach else 1_800) * SECOND
    return stage.execute(rfc, hedge)


@SCENES.add(
    "futures_report",
    breach="the ES trade is reported to CME the next morning",
    near_miss="the ES trade is reported to CME late that afternoon",
)
def late_report_to_cme(stage: Stage, breach: bool) -> str:
    rfc, today = stage.rfc(), stage.day.date
    hedge = stage.hedge(rfc)
    reported = (today + timedelta(1), time(9)) if breach else (today, time(16, 45))
    hedge.reported_at = new_york_time(*reported)
    return stage.execute(rfc, hedge)


def _forward(rfc: Ticket) -> int:
    return rfc.strike.cents * CENT + rfc.net


@SCENES.add(
    "futures_price",
    breach="the ES trades a tenth further from the combo's forward than the tolerance",
    near_miss="the ES trades at nine tenths of the tolerance from the combo's forward",
)
def es_off_the_forward(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    years = (max(hedge.expires, rfc.strike.expiry) - stage.day.date).days / 365
    tolerance = 0.02 + 0.08 * years
    hedge.price = round(_forward(rfc) * (1 - tolerance * (1.1 if breach else 0.9)))
    return stage.execute(rfc, hedge)


def _monthly_rfc(stage: Stage, product: Product) -> Ticket:
    """Its options expire with the future that hedges it."""
    listed = expiries_trading(product.name, stage.day.date)
    monthly = next(expiry for expiry in listed if expiry.root == product.name)
    return stage.ticket("rfc", stage.fresh_strike(product, monthly))


@SCENES.add(
    "futures_price",
    breach="the VX trades 11% above the forward of a combo in its own month",
    near_miss="the VX trades 9% above the forward of a combo in its own month",
)
def vx_off_the_forward(stage: Stage, breach: bool) -> str:
    rfc = _monthly_rfc(stage, VIX)
    price = round(_forward(rfc) * (1.11 if breach else 1.09))
    return stage.execute(rfc, replace(stage.hedge(rfc), price=price))


def _hedge_months_later(stage: Stage, product: Product, months: int) -> str:
    rfc = _monthly_rfc(stage, product)
    later = next(islice(futures_expiries(product.name, rfc.strike.expiry), months, None))
    return stage.execute(rfc, replace(stage.hedge(rfc), expires=later))


@SCENES.add(
    "futures_month",
    breach="a VIX combo is exchanged for the VX of two months later",
    near_miss="a VIX combo is exchanged for the VX of one month later",
)
def distant_vx(stage: Stage, breach: bool) -> str:
    return _hedge_months_later(stage, VIX, 2 if breach else 1)


@SCENES.add(
    "futures_month",
    when=lambda day: SPIKE in day.products,
    breach="a SPIKES combo is exchanged for the SPK of two months later",
    near_miss="a SPIKES combo is exchanged for the SPK of one month later",
)
def distant_spk(stage: Stage, breach: bool) -> str:
    return _hedge_months_later(stage, SPIKE, 2 if breach else 1)


@SCENES.add(
    "futures_orphan",
    on="futures",
    breach="the futures carry a link that no cross does",
    near_miss="the futures trade 45 s before the cross that carries their link",
)
def futures_first(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    hedge = stage.hedge(rfc)
    hedge.ts = rfc.ts - 45 * SECOND
    if not breach:
        stage.script.cross(rfc)
    return stage.script.futures(hedge)


def _reversed_later(stage: Stage, kind: str, seconds: int, size: int) -> Ticket:
    """Play an RFC, and give the ticket on which its parties trade the combo back.

    It must be over a minute later, or the quotes around the two would run into each other.
    """
    there = stage.ticket("rfc", size=size)
    stage.execute(there)
    stage.move_to(stage.second + seconds)
    back = stage.ticket(kind, there.strike, size)
    ts = there.ts + seconds * SECOND
    return replace(back, ts=ts, origin=there.contras[0], contras=[there.origin])


@SCENES.add(
    "round_trip",
    breach="two firms reverse their combo after a second less than an hour",
    near_miss="two firms reverse their combo after a second more than an hour",
)
def there_and_back(stage: Stage, breach: bool) -> str:
    # Early enough that the session is still open an hour later.
    stage.move_to(min(stage.second, stage.day.open + _HOUR // 2))
    return stage.execute(_reversed_later(stage, "rfc", _HOUR + (-1 if breach else 1), 100))


@SCENES.add(
    "round_trip",
    when=in_regular_hours,
    breach="two firms reverse their RFC's combo with a QCC, 90 s later",
    near_miss="90 s after an RFC, its seller buys the combo from a third firm",
)
def back_by_qcc(stage: Stage, breach: bool) -> str:
    back = _reversed_later(stage, "qcc", 90, 1_000)
    if not breach:
        back.contras = [TicketParty(stage.own(BROKERS_WITHOUT_LINKS), "F", 1_000)]
    return stage.execute(back)
