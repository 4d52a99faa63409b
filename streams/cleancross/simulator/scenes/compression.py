"""Scenes for Compression and QCC crosses."""

from dataclasses import replace

from cleancross.model.times import SECOND
from cleancross.simulator.pricing import PUT, Strike
from cleancross.simulator.products import SPY
from cleancross.simulator.scenes.stage import Scenes, Stage
from cleancross.simulator.tickets import Ticket, TicketParty

SCENES = Scenes()


def listed_compression(
    stage: Stage, origin_lists: int = -100, strike: Strike | None = None
) -> Ticket:
    """Both firms close 100 combos. A firm has one list, so each play needs firms of its own."""
    ticket = stage.ticket("compression", strike)
    ticket.origin, *ticket.contras = (TicketParty(stage.fresh_firm(), "M", 100) for _ in range(2))
    ticket.mark_closing()
    for party, held in ((ticket.origin, origin_lists), (ticket.contras[0], 200)):
        stage.script.position_list(party.firm, {leg.series: leg.sign * held for leg in ticket.legs})
    return ticket


@SCENES.add(
    "net_closing",
    breach="the contra opens both legs of a Compression cross",
    near_miss="the contra closes one leg of a Compression cross and opens the other",
)
def contra_opens(stage: Stage, breach: bool) -> str:
    ticket = listed_compression(stage)
    ticket.contras[0].effects = ["open" if breach else "close", "open"]
    return stage.script.cross(ticket)


@SCENES.add(
    "compression_list",
    breach="a firm closes 100 combos, having listed 99",
    near_miss="a firm closes all 100 combos that it listed",
)
def more_than_listed(stage: Stage, breach: bool) -> str:
    return stage.script.cross(listed_compression(stage, -99 if breach else -100))


@SCENES.add(
    "compression_list",
    breach="a firm closes 100 combos twice, having listed 199",
    near_miss="a firm closes 100 combos twice, having listed 200",
)
def list_used_up(stage: Stage, breach: bool) -> str:
    ticket = listed_compression(stage, -199 if breach else -200)
    stage.script.cross(ticket)
    return stage.script.cross(replace(ticket, ts=ticket.ts + 2 * SECOND))


@SCENES.add(
    "eligible",
    breach="an RFC in FLEX series",
    near_miss="a Compression cross in FLEX series",
)
def flex(stage: Stage, breach: bool) -> str:
    strike = replace(stage.fresh_strike(), root="4SPX")
    if breach:
        return stage.execute(stage.ticket("rfc", strike))
    return stage.script.cross(listed_compression(stage, strike=strike))


def _qcc(stage: Stage, size: int, root: str = "SPY") -> Ticket:
    return stage.ticket("qcc", replace(stage.fresh_strike(SPY), root=root), size)


@SCENES.add(
    "minimum_size",
    breach="a QCC for 999 contracts",
    near_miss="a QCC for exactly 1,000 contracts",
)
def small_qcc(stage: Stage, breach: bool) -> str:
    ticket = _qcc(stage, 999 if breach else 1_000)
    del ticket.legs[PUT]
    return stage.script.cross(ticket)


@SCENES.add(
    "minimum_size",
    breach="a QCC for 9,999 minis",
    near_miss="a QCC for exactly 10,000 minis",
)
def small_qcc_in_minis(stage: Stage, breach: bool) -> str:
    ticket = _qcc(stage, 9_999 if breach else 10_000, "SPY7")
    del ticket.legs[PUT]
    return stage.script.cross(ticket)


@SCENES.add(
    "minimum_size",
    breach="a QCC for 500 units of 1:3, so one leg is 500 contracts",
    near_miss="a QCC for 500 units of 2:3, so the smaller leg is 1,000 contracts",
)
def small_leg(stage: Stage, breach: bool) -> str:
    ticket = _qcc(stage, 500)
    for leg, ratio in zip(ticket.legs, (1 if breach else 2, 3), strict=True):
        leg.ratio = ratio
    return stage.script.cross(ticket)
