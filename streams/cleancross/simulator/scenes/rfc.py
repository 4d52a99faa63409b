"""Scenes for an RFC's combo and its futures."""

from dataclasses import replace

from cleancross.model.times import SECOND
from cleancross.simulator.pricing import CALL, PUT
from cleancross.simulator.products import SPX, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage
from cleancross.simulator.tickets import combo_legs

SCENES = Scenes()


@SCENES.add(
    "combo",
    breach="the call and the put have different strikes",
    near_miss="the call and the put both have a ratio of 2",
)
def shape(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    if breach:
        other = stage.fresh_strike()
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
    rfc = stage.rfc()
    if breach:
        return stage.script.cross(rfc)
    rfc.origin.firm, rfc.link_id = stage.fresh_firm(), None
    return stage.execute(rfc)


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
    rfc = stage.rfc()
    rfc.origin.firm, rfc.link_id = stage.fresh_firm(), None
    hedge = stage.hedge(rfc)
    hedge.quantity *= 1 if breach else 2
    stage.execute(rfc, hedge)
    return stage.script.cross(replace(rfc, ts=rfc.ts + 2 * SECOND))


@SCENES.add(
    "futures_present",
    breach="a VIX combo is exchanged for ES",
    near_miss="a VIX combo is exchanged for mini VIX futures",
)
def unrelated_futures(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc(VIX)
    rfc.origin.firm, rfc.link_id = stage.fresh_firm(), None
    hedge = stage.hedge(rfc)
    hedge.product, hedge.root, hedge.quantity = (SPX, "ES", 200) if breach else (VIX, "VXM", 100)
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


@SCENES.add(
    "round_trip",
    breach="two firms reverse their combo after 2 minutes",
    near_miss="two firms reverse their combo after just over 5 minutes",
)
def there_and_back(stage: Stage, breach: bool) -> str:
    strike = stage.fresh_strike()
    there = stage.ticket("rfc", strike)
    stage.execute(there)
    stage.move_to(stage.second + (120 if breach else 301))
    back = stage.ticket("rfc", strike)
    back.origin, back.contras = there.contras[0], [there.origin]
    return stage.execute(back)
